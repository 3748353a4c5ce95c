"""Marginal effects of a Gaussian-kernel fit, on the standardised scale (Hainmueller and Hazlett, 2014).

The slope along a column x at row j is -2/σ Σᵢ cᵢKⱼᵢ(xⱼ - xᵢ). Its mean is linear in c, which gives its variance.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array


class MarginalEffect(NamedTuple):
    """One column's effect at each row, and the variance of their mean."""

    pointwise: Array
    variance: float


def derivative(K: Array, column: Array, sigma: float, coefficients: Array, factor: Array) -> MarginalEffect:
    """The slope of the fitted surface along ``column``. FF' is the coefficients' covariance."""
    slope = K * (-2 / sigma * (column[:, None] - column))
    return MarginalEffect(slope @ coefficients, float(np.sum((slope.mean(axis=0) @ factor) ** 2)))


def first_difference(K: Array, column: Array, sigma: float, coefficients: Array, factor: Array) -> MarginalEffect:
    """The change in the fit as a binary column goes from its low value to its high one."""
    across = np.exp(-(np.ptp(column) ** 2) / sigma)
    high = column == column.max()
    # The kernel is a product over columns, so this column's term can be taken out and put back.
    own = np.where(high[:, None] == high, 1, across)
    change = np.divide(K, own, out=np.zeros_like(K), where=own > 0) * np.where(high, 1 - across, across - 1)
    # R's KRLS reports twice the variance of this linear function of the coefficients.
    return MarginalEffect(change @ coefficients, 2 * float(np.sum((change.mean(axis=0) @ factor) ** 2)))
