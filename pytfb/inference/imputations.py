"""Rubin's (1987) rules for one quantity that was estimated in each of m imputed data sets.

    estimate = the mean of the estimates         U = the mean of their variances
    variance = U + (1 + 1/m) B                   B = the variance among the estimates

The degrees of freedom are those of Barnard and Rubin (1999).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..runtime.arrays import Array
from .contrasts import Comparison, Contrasts
from .intervals import Inference


class Pooled(NamedTuple):
    """``within`` is U, ``between`` is B, and ``fmi`` the fraction of missing information."""

    inference: Inference
    within: float
    between: float
    fmi: float


def rubins_rules(each: Sequence[Inference] | Array) -> Pooled:
    """The degrees of freedom that complete data would have are the mean of the imputations' own."""
    estimates, variances, dfs = np.array(each, dtype=float).T
    m = len(each)
    within = float(variances.mean())
    between = float(estimates.var(ddof=1))
    total = within + (1 + 1 / m) * between
    missing_share = (1 + 1 / m) * between / total if total else 0.0
    df = barnard_rubin_df(missing_share**2 / (m - 1), missing_share, float(dfs.mean()))
    fmi = missing_share + (1 - missing_share) * 2 / (df + 3)
    return Pooled(Inference(float(estimates.mean()), total, df), within, between, fmi)


def total_covariance(estimates: Array, covariances: Array) -> Array:
    """U + (1 + 1/m) B for several quantities. Each row is one imputation's."""
    return covariances.mean(axis=0) + (1 + 1 / len(estimates)) * np.cov(estimates, rowvar=False)


def pooled_contrasts(each: Sequence[Contrasts]) -> Contrasts:
    """Every mean and comparison pooled by itself, so that a ratio is pooled on the log scale."""

    def pooled(by_imputation: Iterable[Sequence[Inference]]) -> list[Inference]:
        return [rubins_rules(quantity).inference for quantity in zip(*by_imputation, strict=True)]

    pairs = {pair: Comparison(*pooled(own.pairs[pair] for own in each)) for pair in each[0].pairs}
    covariance = None
    if each[0].covariance is not None:
        means = np.array([[mean.estimate for mean in own.means] for own in each])
        covariance = total_covariance(means, np.array([own.covariance for own in each]))
    return Contrasts(pooled(own.means for own in each), pairs, covariance)


def barnard_rubin_df(large_sample_inverse: float, missing_share: float, complete_df: float) -> float:
    """1/df is a large sample's 1/df plus the observed data's. ``missing_share`` is λ = (1 + 1/m) B / variance."""
    observed_df = complete_df * (1 - missing_share) * (1 - 2 / (complete_df + 3)) if missing_share < 1 else np.inf
    inverse = large_sample_inverse + 1 / observed_df
    # Past this, Student's distribution is the normal to every digit.
    return np.inf if inverse < 1e-15 else 1 / inverse


def p_all_zero(estimates: Array, covariances: Array, complete_df: float) -> float:
    """The test D₁ that k quantities are all 0 (Li, Raghunathan and Rubin, 1991). Each row is one imputation's.

    Their degrees of freedom suppose large samples, so they are cut as Barnard and Rubin's are.
    """
    (m, k), mean = estimates.shape, estimates.mean(axis=0)
    precision = np.linalg.pinv(covariances.mean(axis=0), hermitian=True)
    increase = float((1 + 1 / m) * np.trace(np.atleast_2d(np.cov(estimates.T)) @ precision) / k)
    statistic, t = mean @ precision @ mean / (k * (1 + increase)), k * (m - 1)
    if t > 4:
        large_sample_inverse = increase**2 / (4 * increase**2 + (t - 4) * (increase + 1 - 2 / t) ** 2)
    else:
        large_sample_inverse = 2 * increase**2 / (t * (1 + 1 / k) * (1 + increase) ** 2)
    df = barnard_rubin_df(large_sample_inverse, increase / (1 + increase), complete_df)
    return float(scipy.special.chdtrc(k, k * statistic) if np.isinf(df) else scipy.special.fdtrc(k, df, statistic))
