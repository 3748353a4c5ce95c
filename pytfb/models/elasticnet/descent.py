"""Coordinate descent with an active set (Friedman, Hastie and Tibshirani, 2010), for the problem of ``problem.py``.

Each step sets bⱼ to S(gⱼ + vⱼbⱼ, λαfⱼ) / (vⱼ + λ(1 - α)fⱼ), where g is the gradient, v the columns' mean squares and
S the soft threshold. Wide data are screened by the sequential strong rule (Tibshirani and others, 2012): a column is
tried once |gⱼ| > αfⱼ(2λ - λ'), with λ' the penalty before, or once it breaks its optimality condition.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import compiled, compiled_sum

# Steps wait until this many can share one sweep of the gradient.
_AT_ONCE = 4


class Rules(NamedTuple):
    """How to descend.

    An ``adaptive`` path reads its steps as fractions of the least penalty that keeps every penalised slope at 0, and
    ends early once the fit stops improving, or past the least penalty asked for. ``by_residuals``, the matrix is Z' and
    the state is the residuals. Otherwise they are Z'Z and the gradient. Rows of the matrix and the state may end in 0.
    """

    alpha: float
    thresh: float
    maxit: int
    adaptive: bool
    screens: bool
    by_residuals: bool


@compiled
def descend(
    matrix: Array, state: Array, squares: Array, factors: Array, steps: Array, least: float, rules: Rules
) -> tuple[Array, Array, bool]:
    """The penalties reached, a row of slopes for each, and whether ``maxit`` sufficed. Overwrites state and steps.

    A pass over all columns that are tried alternates with passes over those that have entered, in their order of
    entry. With glmnet's stopping rule, that ends at the very iterate at which glmnet ends.
    """
    columns, alpha = len(squares), rules.alpha
    slopes = np.zeros(columns)
    entered = np.zeros(columns, np.bool_)
    order = np.zeros(columns, np.int64)
    tried, path = np.full(columns, not rules.screens), np.zeros((len(steps), columns))
    waiting = np.zeros(_AT_ONCE, np.uint64)
    waiting_steps = np.zeros(_AT_ONCE)
    waits = 0
    active, passes, explained, warm = 0, 0, 0.0, False
    gradient = _gradient(matrix, state, rules) if rules.screens else state
    first_gradient = gradient.copy()
    for m in range(len(steps)):
        strength, before, everything = 1e35 if rules.adaptive and m == 0 else steps[m], explained, not warm
        if rules.screens:
            _admit(tried, gradient, factors, alpha * (2 * strength - (steps[m - 1] if m else 0.0)))
        while True:
            passes += 1
            largest = 0.0
            for position in range(columns if everything else active):
                # An unsigned index needs no check for wrapping round.
                j = np.uint64(position if everything else order[position])
                if not tried[j]:
                    continue
                slope = _row_product(matrix, j, state) if rules.by_residuals else state[j]
                for i in range(waits):
                    slope -= matrix[waiting[i], j] * waiting_steps[i]
                pull, penalty = slope + slopes[j] * squares[j], strength * factors[j]
                excess = abs(pull) - penalty * alpha
                new = np.copysign(excess, pull) / (squares[j] + penalty * (1 - alpha)) if excess > 0 else 0.0
                step = new - slopes[j]
                if step == 0:
                    continue
                if not entered[j]:
                    entered[j], order[active] = True, j
                    active += 1
                slopes[j] = new
                explained += step * (2 * slope - step * squares[j])
                largest = max(largest, squares[j] * step * step)
                if rules.by_residuals:
                    for k in range(len(state)):
                        state[k] -= matrix[j, k] * step
                    continue
                waiting[waits], waiting_steps[waits] = j, step
                waits += 1
                if waits == _AT_ONCE:
                    _take_four_steps(state, matrix, waiting, waiting_steps)
                    waits = 0
            for i in range(waits):
                for k in range(len(state)):
                    state[k] -= matrix[waiting[i], k] * waiting_steps[i]
            waits = 0
            if largest >= rules.thresh:
                if passes > rules.maxit:
                    return steps[:m], path[:m], False
                everything, warm = False, True
            elif not everything:
                everything = True
            elif not rules.screens:
                break
            else:
                gradient = _gradient(matrix, state, rules)
                if not _admit(tried, gradient, factors, alpha * strength):
                    break
        for column in range(columns):
            path[m, column] = slopes[column]
        if rules.adaptive and m == 0:
            # For a wide ridge, glmnet's largest penalty is as if the unpenalised columns had not been fitted.
            gradient = first_gradient if rules.screens and alpha == 0 else _gradient(matrix, state, rules)
            top = _least_silencing(gradient, factors) / max(alpha, 1e-3)
            for later in range(len(steps)):
                steps[later] *= top
        is_done = explained - before < 1e-5 * explained or explained > 0.999 or steps[m] < least
        if rules.adaptive and m >= 4 and is_done:
            return steps[: m + 1], path[: m + 1], True
    return steps, path, True


@compiled_sum
def _row_product(matrix: Array, j: np.uint64, state: Array) -> float:
    """``matrix[j] @ state``. On short rows, calling BLAS costs more than the sum."""
    total = 0.0
    for k in range(len(state)):
        total += matrix[j, k] * state[k]
    return total


@compiled
def _take_four_steps(state: Array, matrix: Array, columns: Array, steps: Array) -> None:
    """As four single steps, to the last bit."""
    a, b, c, d = columns[0], columns[1], columns[2], columns[3]
    of_a, of_b, of_c, of_d = steps[0], steps[1], steps[2], steps[3]
    for k in range(len(state)):
        state[k] = state[k] - matrix[a, k] * of_a - matrix[b, k] * of_b - matrix[c, k] * of_c - matrix[d, k] * of_d


@compiled
def _gradient(matrix: Array, state: Array, rules: Rules) -> Array:
    return np.dot(matrix, state) if rules.by_residuals else state


@compiled
def _admit(tried: Array, gradient: Array, factors: Array, bar: float) -> bool:
    """Mark the columns whose gradient passes the bar, and say whether any is new."""
    found = False
    for j in range(len(tried)):
        if not tried[j] and abs(gradient[j]) > bar * factors[j]:
            tried[j] = found = True
    return found


@compiled
def _least_silencing(gradient: Array, factors: Array) -> float:
    """The least lasso penalty that keeps every penalised slope at 0."""
    top = 0.0
    for j in range(len(factors)):
        if factors[j] > 0:
            top = max(top, abs(gradient[j]) / factors[j])
    return top
