"""From the data's units to the descent's, and back. Compiled, as calls from Python would slow each refit."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import compiled
from .descent import Rules, descend
from .moments import Scaling, padded, products, scaled_outcome, scaling, standardised

# The penalties reached, an intercept and a row of slopes for each, and whether ``maxit`` sufficed.
Found = tuple[Array, Array, Array, bool]


@compiled
def fit(own: Scaling, matrix: Array, y: Array, factors: Array, steps: Array, least: float, rules: Rules) -> Found:
    """``steps`` are penalties, or on an adaptive path fractions of the first."""
    level, sd, target = scaled_outcome(own, y)
    if sd == 0 or not own.squares.any():
        return _flat(level, len(factors), steps, rules)
    state = np.sqrt(own.shares) * target if rules.by_residuals else products(own, target)
    state, scaled_steps = padded(state.reshape(1, -1))[0], steps / (1.0 if rules.adaptive else sd)
    reached, slopes, converged = descend(matrix, state, own.squares, factors, scaled_steps, least / sd, rules)
    if rules.adaptive and len(reached) and reached[0] == 0:
        return _flat(level, len(factors), steps, rules)
    intercepts = np.full(len(reached), level)
    for m in range(len(reached)):
        reached[m] *= sd
        for j in range(len(factors)):
            slopes[m, j] *= sd * own.inverse_scale[j]
            intercepts[m] -= slopes[m, j] * own.centre[j]
    return reached, intercepts, slopes, converged


@compiled
def fit_rows(
    X: Array,
    rows: Array,
    sampling_weights: Array,
    intercept: bool,
    standardize: bool,
    y: Array,
    factors: Array,
    steps: Array,
    least: float,
    rules: Rules,
) -> Found:
    """``fit`` by residuals."""
    own = scaling(X, rows, sampling_weights, intercept, standardize)
    return fit(own, standardised(own), y, factors, steps, least, rules)


@compiled
def _flat(level: float, columns: int, steps: Array, rules: Rules) -> Found:
    """As ``Path.flat``."""
    lambdas = np.ones(1) if rules.adaptive else steps.copy()
    return lambdas, np.full(len(lambdas), level), np.zeros((len(lambdas), columns)), True
