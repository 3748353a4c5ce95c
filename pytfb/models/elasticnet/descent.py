"""Coordinate descent with covariance updates and an active set (Friedman, Hastie and Tibshirani, 2010)."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import compiled


@compiled
def descend(
    gram: Array, gradient: Array, factors: Array, alpha: float, steps: Array, adaptive: bool, thresh: float, maxit: int
) -> tuple[Array, Array, bool]:
    """The penalties reached, a row of slopes for each, and whether ``maxit`` sufficed. Overwrites its vectors.

    A pass over all columns alternates with passes over those that have entered, in their order of entry.
    With glmnet's stopping rule, that ends at the very iterate at which glmnet ends. An ``adaptive`` path
    reads ``steps`` as fractions of the least penalty that keeps every penalised slope at 0, and ends early
    once the fit stops improving.
    """
    columns = len(gradient)
    slopes, entered, order = np.zeros(columns), np.zeros(columns, np.bool_), np.zeros(columns, np.int64)
    path, active, passes, explained, warm = np.zeros((len(steps), columns)), 0, 0, 0.0, False
    for m in range(len(steps)):
        strength, before, everything = 1e35 if adaptive and m == 0 else steps[m], explained, not warm
        while True:
            passes += 1
            if passes > maxit:
                return steps[:m], path[:m], False
            largest = 0.0
            for position in range(columns if everything else active):
                j = position if everything else order[position]
                pull, penalty = gradient[j] + slopes[j] * gram[j, j], strength * factors[j]
                excess = abs(pull) - penalty * alpha
                new = np.copysign(excess, pull) / (gram[j, j] + penalty * (1 - alpha)) if excess > 0 else 0.0
                step = new - slopes[j]
                if step == 0:
                    continue
                if not entered[j]:
                    entered[j], order[active] = True, j
                    active += 1
                slopes[j] = new
                explained += step * (2 * gradient[j] - step * gram[j, j])
                largest = max(largest, gram[j, j] * step * step)
                for k in range(columns):
                    gradient[k] -= gram[j, k] * step
            if everything and largest < thresh:
                break
            everything = largest < thresh
            warm = warm or not everything
        for j in range(columns):
            path[m, j] = slopes[j]
        if adaptive and m == 0:
            top = 0.0
            for j in range(columns):
                top = max(top, abs(gradient[j]) / factors[j]) if factors[j] > 0 else top
            for later in range(len(steps)):
                steps[later] *= top / max(alpha, 1e-3)
        if adaptive and m >= 4 and (explained - before < 1e-5 * explained or explained > 0.999):
            return steps[: m + 1], path[: m + 1], True
    return steps, path, True
