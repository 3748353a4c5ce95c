"""Coordinate descent with covariance updates and an active set (Friedman, Hastie and Tibshirani, 2010)."""

import numpy as np

from ...arrays import Array
from ..jit import compiled


@compiled
def descend(gram: Array, gradient: Array, lasso: Array, ridge: Array, thresh: float, maxit: int) -> tuple[Array, bool]:
    """Slopes from a start at zero, and whether they converged. ``gradient`` is overwritten.

    A pass over all columns alternates with passes over those that have entered, in their order of entry.
    With glmnet's stopping rule, that ends at the very iterate at which glmnet ends.
    """
    columns = len(gradient)
    slopes, entered, order = np.zeros(columns), np.zeros(columns, np.bool_), np.zeros(columns, np.int64)
    active, everything = 0, True
    for _ in range(maxit):
        largest = 0.0
        for position in range(columns if everything else active):
            j = position if everything else order[position]
            pull = gradient[j] + slopes[j] * gram[j, j]
            excess = abs(pull) - lasso[j]
            step = (np.copysign(excess, pull) / (gram[j, j] + ridge[j]) if excess > 0 else 0.0) - slopes[j]
            if step == 0:
                continue
            if not entered[j]:
                entered[j], order[active] = True, j
                active += 1
            slopes[j] += step
            largest = max(largest, gram[j, j] * step * step)
            for k in range(columns):
                gradient[k] -= gram[j, k] * step
        if everything and largest < thresh:
            return slopes, True
        everything = largest < thresh
    return slopes, False
