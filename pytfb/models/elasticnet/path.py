"""One elastic net path, by glmnet's Fortran where python-glmnet is installed."""

import functools
import importlib.util
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import ModelWarning, note
from ...runtime.arrays import Array, varying
from .standin import solve_with_sklearn

# From this many columns on, glmnet updates residuals in place of covariances.
WIDE = 500


@dataclass(frozen=True)
class Penalty:
    """glmnet's options, with its defaults."""

    alpha: float = 1.0
    penalty_factor: Array | None = None
    nlambda: int = 100
    lambda_min_ratio: float | None = None
    standardize: bool = True
    intercept: bool = True
    thresh: float = 1e-7
    maxit: int = 100_000

    def least_ratio(self, rows: int, columns: int) -> float:
        return self.lambda_min_ratio or (1e-2 if rows < columns else 1e-4)

    def factors(self, columns: int) -> Array:
        return np.ones(columns) if self.penalty_factor is None else self.penalty_factor.copy()


class Path(NamedTuple):
    """Falling penalties, with an intercept and a column of slopes for each."""

    lambdas: Array
    intercepts: Array
    slopes: Array


@functools.cache
def has_glmnet() -> bool:
    return importlib.util.find_spec("glmnet") is not None


def fit_path(X: Array, y: Array, penalty: Penalty, lambdas: Array | None = None) -> Path:
    """The fit at ``lambdas``, or along glmnet's own sequence."""
    ratio = penalty.least_ratio(*X.shape)
    if not penalty.intercept:
        # With their mirror image the data have mean 0, and y is scaled as R's glmnet scales it.
        scale = np.where(varying(X), X.std(axis=0) if penalty.standardize else 1, np.inf)
        mirrored = replace(penalty, intercept=True, standardize=False, lambda_min_ratio=ratio)
        path = fit_path(np.vstack([X, -X]) / scale, np.concatenate([y, -y]), mirrored, lambdas)
        return Path(path.lambdas, np.zeros(len(path.lambdas)), path.slopes / scale[:, None])
    if varying(y) and varying(X).any():
        solve = _solve_with_glmnet if has_glmnet() else solve_with_sklearn
        path = Path(*solve(X, y, penalty, lambdas, ratio))
        if len(path.lambdas) and np.isfinite(path.lambdas).all():
            return path
    # Nothing to fit, where R stops with an error.
    lambdas = np.ones(1) if lambdas is None else lambdas
    return Path(lambdas, np.full(len(lambdas), y.mean()), np.zeros((X.shape[1], len(lambdas))))


def _solve_with_glmnet(
    X: Array, y: Array, penalty: Penalty, lambdas: Array | None, ratio: float
) -> tuple[Array, Array, Array]:
    # The package's estimator class picks its algorithm by another rule than R's, and so stops at other iterates.
    from glmnet._glmnet import elnet

    columns = X.shape[1]
    count, intercepts, packed, order, active, _, found, _, status = elnet(
        1 if columns < WIDE else 2,
        penalty.alpha,
        np.array(X, order="F"),
        y.copy(),
        np.ones(len(y)),
        0,
        penalty.factors(columns),
        np.array([[-9.9e35, 9.9e35]]).repeat(columns, axis=0).T,
        columns,
        ratio if lambdas is None else 1.0,
        np.zeros(1) if lambdas is None else lambdas,
        penalty.thresh,
        ne=columns + 1,
        nlam=penalty.nlambda if lambdas is None else len(lambdas),
        isd=int(penalty.standardize),
        maxit=penalty.maxit,
    )
    if status > 0 or count == 0:
        raise RuntimeError(f"glmnet found no solution (its error code is {status}). Try a larger maxit.")
    if status < 0:
        note(
            ModelWarning,
            "glmnet did not converge at the smallest penalties, which were left out. Raise maxit.",
        )
    used = active[:count].max()
    slopes = np.zeros((columns, count))
    slopes[order[:used] - 1] = packed[:used, :count]
    found = found[:count]
    if lambdas is None and count > 2:
        # The first penalty comes back as infinity; it is the next step up the geometric sequence.
        found[0] = found[1] ** 2 / found[2] if found[2] > 0 else np.nan
    return found, intercepts[:count], slopes
