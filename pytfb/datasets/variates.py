"""The two further distributions that R's second sample data set draws from, by the algorithms that R cites."""

import math

from ..runtime.rrandom import RStream


def _uniform(stream: RStream) -> float:
    return float(stream.runif(1)[0])


def _exponential(stream: RStream) -> float:
    """Algorithm SA of Ahrens and Dieter (1972)."""
    log2 = math.log(2)
    whole = 0.0
    u = 2 * _uniform(stream)
    while u <= 1:
        whole, u = whole + log2, 2 * u
    u -= 1
    if u <= log2:
        return whole + u
    count, term, total = 1, log2, log2
    while u > total:
        count += 1
        term *= log2 / count
        total += term
    return whole + float(stream.runif(count).min()) * log2


def gamma(stream: RStream, shape: float) -> float:
    """Algorithm GD of Ahrens and Dieter (1982), with its constants for shapes from 1 to 3.686."""
    s2 = shape - 0.5
    s = math.sqrt(s2)

    def log_quotient(t: float) -> float:
        at_zero = math.log(2 * math.pi) / 2 - math.lgamma(shape) - s2 + s2 * math.log(s2)
        return at_zero - s * t + t * t / 4 + 2 * s2 * math.log1p(t / (2 * s))

    t = float(stream.rnorm(1)[0])
    accepted = t >= 0
    if not accepted:
        u = _uniform(stream)
        accepted = t > -2 * s and math.log1p(-u) <= log_quotient(t)
    while not accepted:
        e, u = _exponential(stream), 2 * _uniform(stream) - 1
        t = 0.463 + s + 0.178 * s2 + math.copysign(1.235 * e, u)
        hat = (0.195 / s - 0.079 + 0.16 * s) * abs(u)
        accepted = t >= -0.71874483771719 and hat <= math.expm1(log_quotient(t)) * math.exp(e - t * t / 2)
    return (s + t / 2) * (s + t / 2)


def symmetric_beta(stream: RStream, shape: float) -> float:
    """Cheng's (1978) rejection from the log-logistic, for two equal shapes of at most 1."""
    while True:
        first, second = stream.runif(2).tolist()
        v = math.log(first / (1 - first)) / shape
        w = shape * math.exp(v)
        if 2 * shape * (math.log(2 * shape / (shape + w)) + v) - math.log(4) >= math.log(first * first * second):
            return shape / (shape + w)
