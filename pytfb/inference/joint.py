"""Tests and intervals that hold for several estimates at once."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..runtime.arrays import Array
from .intervals import Inference

_DRAWS = 200_000


def wald_statistic(estimates: Array, covariance: Array) -> float:
    return float(estimates @ np.linalg.pinv(covariance, hermitian=True) @ estimates)


def hotelling_p(wald: float, count: int, dfs: Sequence[float] | Array) -> float:
    """The p-value of a Wald statistic of ``count`` estimates, whose variances have these degrees of freedom.

    The reference is Hotelling's, as in Tipton and Pustejovsky (2015). For one estimate it is Student's.
    """
    if np.isinf(dfs).all():
        return float(scipy.special.chdtrc(count, wald))
    df = max(len(dfs) / np.sum(1 / np.asarray(dfs)), count)
    return float(scipy.special.fdtrc(count, df - count + 1, wald * (df - count + 1) / (df * count)))


def simultaneous(each: Sequence[Inference], covariance: Array, confidence: float) -> tuple[float, list[float]]:
    """The level at which all the intervals hold together with this ``confidence``, and the p-values to match.

    Both come from the distribution of the largest |z| (Hothorn, Bretz and Westfall, 2008), which is simulated with a
    fixed seed. Each interval then keeps its own degrees of freedom. Neither can pass Bonferroni's.
    """
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(*[np.where(sd > 0, sd, 1)] * 2))
    root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-10]
    draws = np.random.default_rng(0).normal(size=(_DRAWS, root.shape[1]))
    blocks = np.split(draws, _DRAWS // 1000)
    largest = np.concatenate([np.abs(root @ block.T).max(axis=0, initial=0) for block in blocks])
    least_p, alpha = 2 * scipy.special.ndtr(-largest), 1 - confidence
    level = 1 - np.clip(np.quantile(least_p, alpha), alpha / len(each), alpha)
    own = [found.p_value for found in each]
    return float(level), [float(np.clip(np.mean(least_p <= p), p, min(len(each) * p, 1))) for p in own]
