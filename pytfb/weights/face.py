"""One group's exact optimum on a face of the simplex: chosen rows, with weights of any sign.

For a given θ, the weights are uniform plus a ridge fit.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from . import budget
from .problem import Group, Multiplier
from .ridge import Factorise, Ridge

# Most often the fitted outcome is balanced exactly, so its term needs no share of the budget.
EXACT_FIT = 36.0


class Point(NamedTuple):
    """The optimum on the face of ``rows``."""

    rows: Array
    u: Array
    multiplier: Multiplier
    log_odds: float
    value: float


def solve_face(group: Group, rows: Array, log_odds: float, factorise: Factorise) -> Point:
    """The best weights on ``rows``, searching for θ from ``log_odds``."""
    c, sigma2 = group.a[rows], group.sigma2
    a_mean = c.mean()
    c -= a_mean
    b, combine, ridge = factorise(rows, c)

    @functools.lru_cache(maxsize=2)
    def at(log_odds: float) -> tuple[Ridge, Multiplier]:
        theta, rest = budget.shares(log_odds)
        fit = ridge(sigma2 * theta)
        curvature = fit.residual @ fit.residual / sigma2 + theta * (fit.q @ fit.q)
        s = float((a_mean - fit.q @ b) / (curvature + rest))
        return fit, Multiplier(sigma2 * fit.p - s * fit.q, s)

    def sizes(log_odds: float) -> tuple[float, float]:
        z, s = at(log_odds)[1]
        return float(np.linalg.norm(z)), abs(s)

    first, second = sizes(log_odds)
    if log_odds == EXACT_FIT and first < second:
        log_odds = 0.0
    log_odds = budget.equalise(sizes, log_odds, highest=EXACT_FIT)
    fit, multiplier = at(log_odds)
    step = -fit.Cp - multiplier.s / sigma2 * fit.residual
    step -= step.mean()
    u = 1 / len(rows) + step
    imbalance = np.linalg.norm(b + combine(step)) + abs(a_mean + step @ c)
    return Point(rows, u, multiplier, log_odds, float(imbalance**2 + sigma2 * (u @ u)))
