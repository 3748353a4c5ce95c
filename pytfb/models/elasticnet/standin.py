"""glmnet's problem and penalty sequence on scikit-learn's coordinate descent, where glmnet has no wheel."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from ...errors import ModelWarning, note
from ...runtime.arrays import Array, varying

if TYPE_CHECKING:
    from .path import Penalty

# glmnet takes ridge as this much lasso when it picks the largest penalty.
_LEAST_ALPHA = 1e-3


def solve_with_sklearn(
    X: Array, y: Array, penalty: "Penalty", lambdas: Array | None, ratio: float
) -> tuple[Array, Array, Array]:
    """Penalties, intercepts and slopes."""
    live = varying(X)
    factors = penalty.factors(X.shape[1])
    factors = (factors / factors.mean())[live]
    x_mean, y_mean = X.mean(axis=0), y.mean()
    x_scale = X.std(axis=0)[live] if penalty.standardize else np.ones(live.sum())
    y_scale = y.std()
    Z, target = (X - x_mean)[:, live] / x_scale, (y - y_mean) / y_scale
    problem = _Problem(Z, target, factors, penalty)
    if lambdas is None:
        steps = problem.largest_penalty() * ratio ** np.linspace(0, 1, penalty.nlambda)
    else:
        steps = lambdas / y_scale
    solutions: list[Array] = []
    explained = [0.0]
    for step in steps[steps > 0] if lambdas is None else steps:
        solutions.append(problem.solve(np.inf if lambdas is None and not solutions else step))
        explained.append(1 - np.mean((target - Z @ solutions[-1]) ** 2))
        exhausted = explained[-1] - explained[-2] < 1e-5 * explained[-1] or explained[-1] > 0.999
        if lambdas is None and len(solutions) >= 5 and exhausted:
            break
    slopes = np.zeros((X.shape[1], len(solutions)))
    slopes[live] = np.reshape(solutions, (-1, live.sum())).T * y_scale / x_scale[:, None]
    return steps[: len(solutions)] * y_scale, y_mean - x_mean @ slopes, slopes


class _Problem:
    """The standardised fit as a plain lasso: unpenalised columns are regressed out, the others are divided
    by their penalty factors, and the ridge part is added to the Gram matrix."""

    def __init__(self, Z: Array, target: Array, factors: Array, penalty: "Penalty") -> None:
        self.penalty, self.free, self.factors = penalty, factors == 0, factors[factors > 0]
        both = np.column_stack([Z[:, ~self.free], target])
        self.on_free = np.linalg.lstsq(Z[:, self.free], both)[0]
        both -= Z[:, self.free] @ self.on_free
        self.X, self.y = np.asfortranarray(both[:, :-1] / self.factors), both[:, -1].copy()
        self.gram, self.Xy = self.X.T @ self.X, self.X.T @ self.y
        self.latest = np.zeros(len(self.factors))

    def largest_penalty(self) -> float:
        return float(np.abs(self.Xy).max(initial=0) / len(self.y) / max(self.penalty.alpha, _LEAST_ALPHA))

    def solve(self, step: float) -> Array:
        if np.isfinite(step) and len(self.factors):
            ridge = np.diag(len(self.y) * step * (1 - self.penalty.alpha) / self.factors)
            self.latest = self._lasso(self.gram + ridge, step * self.penalty.alpha)
        slopes = np.empty(len(self.free))
        slopes[~self.free] = self.latest / self.factors
        slopes[self.free] = self.on_free[:, -1] - self.on_free[:, :-1] @ slopes[~self.free]
        return slopes

    def _lasso(self, gram: Array, strength: float) -> Array:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import lasso_path

        if strength == 0:
            return np.linalg.lstsq(gram, self.Xy)[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            _, slopes, _, passes = lasso_path(
                self.X,
                self.y,
                alphas=[strength],
                precompute=gram,
                Xy=self.Xy,
                coef_init=self.latest.copy(),
                tol=self.penalty.thresh**0.5 / 30,
                max_iter=self.penalty.maxit,
                return_n_iter=True,
                check_input=False,
            )
        if passes[0] >= self.penalty.maxit:
            note(ModelWarning, "The elastic net did not converge at some penalties. Raise maxit.")
        return slopes[:, 0]
