"""The variance of ``gradient @ means`` from the scores, by each of the rules in use."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, is_binary
from .intervals import Inference
from .scores import Scores, Weighted

# Agresti and Coull (1998) add two events and two non-events.
_PSEUDO_EVENTS = 2
# A studentised mean of skewness g needs a two-sided quantile longer by z(z⁴ + 2z² - 3)g²/18 (Hall, 1992, section 2.6),
# and t's is longer by z(z² + 1)/(4 df). This is the 1/df that stands for g² = 1, at the 95% level.
_Z = 1.959964
_SKEW_TO_DF = (_Z**4 + 2 * _Z**2 - 3) / 18 / ((_Z**2 + 1) / 4)
# The expansion is one in small skewness. Past this it grows without limit, where the true quantile does not.
_LARGEST_SKEW = 0.4


def classic_terms(scores: Scores, gradient: Array) -> Array:
    """Each row's part of the variance of Wainstein and Bai (2025), which is R's."""
    return (gradient @ scores.target) ** 2 + (gradient @ scores.noise) ** 2


def classic(scores: Scores, gradient: Array) -> Inference:
    return Inference(float(gradient @ scores.means), float(classic_terms(scores, gradient).sum()))


def sandwich(scores: Scores, gradient: Array) -> Inference:
    """As ``classic``, with the covariance of its two parts, which vanishes only if the model is right."""
    return Inference(float(gradient @ scores.means), float(np.sum(scores.of_rows(gradient) ** 2)))


def median_of(splits: Sequence[Inference], rows: int, middle: float | None = None) -> Inference:
    """The median estimate, or the ``middle`` one given, with the paper's variance for it."""
    estimates, variances, _ = np.array(splits).T
    middle = float(np.median(estimates)) if middle is None else middle
    return Inference(middle, float(np.median(variances + (estimates - middle) ** 2 / rows)))


class RobustVariance(NamedTuple):
    """A robust variance, as that of the row scores plus a ``fixed`` part, and what the model adds to it."""

    of_scores: float
    fixed: float
    df: float
    without_model: float

    @property
    def total(self) -> float:
        return self.of_scores + self.fixed

    @property
    def model_share(self) -> float:
        return max(1 - self.without_model / self.total, 0.0) if self.total > 0 else 0.0


def robust_variance(scores: Scores, rows: Weighted, gradient: Array) -> RobustVariance:
    sampling, each = rows.study.sampling, scores.of_rows(gradient)
    covariance = sampling.covariance(each[:, None], rows.among)
    of_scores, rare = float(covariance.matrix[0, 0]), float(gradient**2 @ _rare_event_variances(rows))
    between = float(gradient @ scores.between_splits @ gradient)
    # The two arms' smoothing errors point opposite ways, as their imbalances do, and so add up.
    bias = float((gradient @ scores.imbalance) ** 2 + (np.abs(gradient) @ scores.unseen_sd) ** 2)
    without_model = sampling.variance(gradient @ (scores.target + scores.noise)) + between + rare
    df = _satterthwaite(scores, rows, gradient)
    if (estimated := of_scores + between) > 0:
        df *= (1 + (bias + rare) / estimated) ** 2
        if not rare:
            df = 1 / (1 / df + _SKEW_TO_DF * min(_squared_skewness(scores, rows, gradient), _LARGEST_SKEW**2))
    return RobustVariance(of_scores, between + bias + rare, float(min(df, covariance.df)), without_model)


def robust(scores: Scores, rows: Weighted, gradient: Array) -> Inference:
    variance = robust_variance(scores, rows, gradient)
    return Inference(float(gradient @ scores.means), variance.total, variance.df)


def _satterthwaite(scores: Scores, rows: Weighted, gradient: Array) -> float:
    """Degrees of freedom of the scores' sum of squares (Satterthwaite, 1946).

    An arm whose units have coefficients a counts as (Σa²)² / Σa⁴ of them, less 1 if its scores are centred on
    their own mean. Arms that share clusters share those degrees of freedom.
    """
    sampling, each = rows.study.sampling, scores.of_rows(gradient)
    expected, total = np.zeros(sampling.units), 0.0
    for arm in (0, 1):
        own = rows.study.d == arm
        variance = sampling.variance(each * own)
        sizes = np.abs(gradient @ scores.coefficients) * own
        if in_target := (arm not in rows.fitted or not gradient[arm]):
            sizes = np.maximum(sizes, np.abs(gradient).max() * rows.target * own)
        if variance > 0 and sizes.any():
            parts = sampling.totals(sizes / sizes.max()) ** 2
            parts /= parts.sum()
            count = 1 / (parts @ parts)
            expected += variance * parts * np.sqrt(count / max(count - in_target, 1))
            total += variance
    return float(1 / np.sum((expected / total) ** 2)) if total > 0 else math.inf


def _squared_skewness(scores: Scores, rows: Weighted, gradient: Array) -> float:
    """The estimate's, from its coefficients and the third moment of all of each arm's units.

    A skewed outcome's interval is short just when the heavy units drew no large value, so they cannot show it.
    """
    totals, predictions = rows.study.sampling.totals, rows.held_out or rows.fitted
    second = third = by_chance = 0.0
    for arm in (0, 1):
        own = rows.study.d == arm
        sizes, fhat = totals(own * 1.0), predictions.get(arm, predictions.get(1 - arm, 0.0))
        residuals = totals(own * (rows.study.y - fhat))[sizes > 0] / sizes[sizes > 0]
        residuals -= residuals.mean()
        coefficients, variance = totals(own * (gradient @ scores.coefficients)), np.mean(residuals**2)
        second += np.sum(coefficients**2) * variance
        third += np.sum(coefficients**3) * np.mean(residuals**3)
        # The variance of a third moment of normal values.
        by_chance += np.sum(coefficients**3) ** 2 * 6 * variance**3 / len(residuals)
    return float(max(third**2 - by_chance, 0) / second**3) if second**3 > 0 else 0.0


def _rare_event_variances(rows: Weighted) -> Array:
    """What Agresti and Coull's pseudo-events add to each arm's variance, which otherwise vanishes with the events.

    An event is a row above y's floor. Unless y is binary, this concerns only an arm that lies mostly on the floor.
    """
    y, out = rows.study.y - rows.study.y.min(), np.zeros(2)
    events, binary = y > 0, is_binary(y)
    for arm in (0, 1):
        shares = rows.arm_shares(arm)
        rate, size = shares @ events, 1 / (shares @ shares)
        if events.any() and (binary or (rate < 0.5 and events.mean() < 0.5)):
            padded = (size * rate + _PSEUDO_EVENTS) / (size + 2 * _PSEUDO_EVENTS)
            out[arm] = np.mean(y[events] ** 2) * (padded * (1 - padded) - rate * (1 - rate)) / size
    return out
