"""The fits that are repeated many times: cross-validation's paths, and the bootstrap's refits.

glmnet's Fortran takes its inner products one at a time. Taken from BLAS at once (and only once when
residuals are resampled), they give the same slopes several times sooner.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...inputs.sampling import Sampling
from ...runtime.arrays import BLOCK, Array, varying
from ..bootstrap import resampled_residuals
from .path import WIDE, Path, Penalty, fit_path


class _Columns(NamedTuple):
    """The scale that glmnet divides each column by, and the scaled columns' covariance."""

    scale: Array
    gram: Array


@dataclass(frozen=True)
class Refit:
    X: Array
    y: Array
    penalty: Penalty
    sampling: Sampling

    def ridge(self, lambda_: float) -> Array:
        """What the penalty's squared part adds to each centred column's sum of squares."""
        factors = self.penalty.factors(self.X.shape[1])
        units = self.X.var(axis=0) if self.penalty.standardize else 1
        return len(self.y) * lambda_ / (self.y.std() or 1) * (1 - self.penalty.alpha) * factors / factors.mean() * units

    def path(self, rows: Array, lambdas: Array | None) -> Path:
        """As ``fit_path`` on these rows, which may repeat."""
        if not self._needs_glmnet:
            mean, covariance = _moments(self._table, np.bincount(rows, minlength=len(self.y)))
            found = self._descend(self._scaled(covariance[:-1, :-1]), covariance[-1], lambdas, len(rows))
            if found is not None:
                mean += self._centre
                return Path(found[0], mean[-1] - mean[:-1] @ found[1], found[1])
        return fit_path(self.X[rows], self.y[rows], self.penalty, lambdas)

    def pairs(self, at: Array, rows: Array) -> Array:
        return self.path(rows, at).slopes[:, 0]

    def residuals(self, at: Array, fitted: Array, rows: Array) -> Array:
        residuals = self.y - fitted
        y = fitted + resampled_residuals(residuals - residuals.mean(), rows, self.sampling)
        if not self._needs_glmnet:
            with_y = (y - y.mean()) @ self._table / len(y)
            with_y[-1] = y.var() * varying(y)
            if (found := self._descend(self._columns, with_y, at, len(y))) is not None:
                return found[1][:, 0]
        return fit_path(self.X, y, self.penalty, at).slopes[:, 0]

    @property
    def _needs_glmnet(self) -> bool:
        """Where glmnet takes another route to its answer."""
        return self.X.shape[1] >= WIDE or not self.penalty.intercept

    @cached_property
    def _centre(self) -> Array:
        return np.append(self.X.mean(axis=0), self.y.mean())

    @cached_property
    def _table(self) -> Array:
        table = np.column_stack([self.X, self.y])
        return (table - self._centre) * varying(table)

    @cached_property
    def _columns(self) -> _Columns:
        return self._scaled(_moments(self._table, np.ones(len(self.y)))[1][:-1, :-1])

    def _scaled(self, covariance: Array) -> _Columns:
        sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
        # An infinite scale silences a constant column.
        scale = np.where(sd > 0, sd if self.penalty.standardize else 1, np.inf)
        return _Columns(scale, covariance / np.outer(scale, scale))

    def _descend(
        self, columns: _Columns, with_y: Array, lambdas: Array | None, rows: int
    ) -> tuple[Array, Array] | None:
        """Penalties and slopes from y's covariance with X and itself; None in odd cases, left to ``fit_path``."""
        from .descent import descend

        if not with_y[-1] > 0:
            return None
        penalty, y_sd, factors = self.penalty, np.sqrt(with_y[-1]), self.penalty.factors(len(columns.scale))
        gradient, ratio = with_y[:-1] / columns.scale / y_sd, penalty.least_ratio(rows, len(factors))
        steps = ratio ** np.linspace(0, 1, penalty.nlambda) if lambdas is None else lambdas / y_sd
        options = penalty.alpha, steps, lambdas is None, penalty.thresh, penalty.maxit
        steps, slopes, converged = descend(columns.gram, gradient, factors / factors.mean(), *options)
        if not converged or (lambdas is None and steps[0] == 0):
            return None
        return steps * y_sd, (slopes * y_sd / columns.scale).T


def _moments(table: Array, counts: Array) -> tuple[Array, Array]:
    """The mean and covariance of the rows, each counted so often. A column that they hold constant gets exactly 0."""
    rows, shares = np.flatnonzero(counts), counts / counts.sum()
    total, products = np.zeros(table.shape[1]), np.zeros((table.shape[1], table.shape[1]))
    for start in range(0, len(rows), BLOCK):
        some = rows[start : start + BLOCK]
        root, block = np.sqrt(shares[some]), table[some]
        block -= table[rows[0]]
        block *= root[:, None]
        total += root @ block
        products += block.T @ block
    return table[rows[0]] + total, products - np.outer(total, total)
