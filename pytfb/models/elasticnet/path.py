"""One elastic net path, by glmnet's Fortran where python-glmnet is installed."""

import functools
import importlib.util
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array, varying
from ...errors import ModelWarning, note
from .standin import solve_with_sklearn

_BLOCK = 1024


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


def fit_path(
    X: Array, y: Array, penalty: Penalty, lambdas: Array | None = None, rows: Array | None = None
) -> Path:
    """The fit to ``X[rows]`` and ``y[rows]`` at ``lambdas``, or along glmnet's own sequence."""
    rows = np.arange(len(y)) if rows is None else rows
    ratio = penalty.lambda_min_ratio or (1e-2 if len(rows) < X.shape[1] else 1e-4)
    if len(rows) > max(_BLOCK, 8 * X.shape[1]):
        X, y = _condensed(X, y, rows)
        rows = np.arange(len(y))
    # A resample's repeated rows become counts, which saves a third of the work.
    rows, counts = np.unique(rows, return_counts=True)
    X, y = X[rows], y[rows]
    if varying(y) and ((X[0] != X[-1]).any() or varying(X).any()):
        solve = _solve_with_glmnet if has_glmnet() else solve_with_sklearn
        path = Path(*solve(X, y, counts, penalty, lambdas, ratio))
        if len(path.lambdas) and np.isfinite(path.lambdas).all():
            return path
    # Nothing to fit, where R stops with an error.
    lambdas = np.ones(1) if lambdas is None else lambdas
    return Path(
        lambdas, np.full(len(lambdas), np.average(y, weights=counts) * penalty.intercept), np.zeros((X.shape[1], len(lambdas)))
    )


def _solve_with_glmnet(
    X: Array, y: Array, counts: Array, penalty: Penalty, lambdas: Array | None, ratio: float
) -> tuple[Array, Array, Array]:
    # The package's estimator class spends longer on checks than on a bootstrap refit.
    from glmnet._glmnet import elnet

    columns = X.shape[1]
    count, intercepts, packed, order, active, _, found, _, status = elnet(
        1 if columns < 500 else 2,
        penalty.alpha,
        np.asfortranarray(X),
        y.copy(),
        counts.astype(float),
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
        intr=int(penalty.intercept),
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


def _condensed(X: Array, y: Array, rows: Array) -> tuple[Array, Array]:
    """A few rows with the same means and covariances, which are all that the fit depends on."""
    origin = np.append(X[rows[0]], y[rows[0]])
    total, products = np.zeros(len(origin)), np.zeros((len(origin), len(origin)))
    for start in range(0, len(rows), _BLOCK):
        some = rows[start : start + _BLOCK]
        block = np.column_stack([X[some], y[some]])
        block -= origin
        total += block.sum(axis=0)
        products += block.T @ block
    mean = total / len(rows)
    covariance = products / len(rows) - np.outer(mean, mean)
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisor = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sd
    table = origin + mean + np.sqrt(len(origin) + 1) * scipy.linalg.helmert(len(origin) + 1).T @ root
    return table[:, :-1], table[:, -1].copy()
