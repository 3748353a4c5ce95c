"""Bootstrap refits at one penalty.

glmnet spends most of a refit on inner products, one at a time. Taken from BLAS at once (and only once
when residuals are resampled), they give the same slopes several times sooner.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import BLOCK, Array, varying
from ...errors import ModelWarning, note
from .path import WIDE, Penalty, fit_path


class _Columns(NamedTuple):
    """The scale that glmnet divides each column by, and the scaled columns' covariance."""

    scale: Array
    gram: Array


@dataclass(frozen=True)
class Refit:
    """``fitted`` holds the full fit's predictions."""

    X: Array
    y: Array
    fitted: Array
    penalty: Penalty
    lambda_: float

    def pairs(self, rows: Array) -> Array:
        if self._needs_glmnet:
            return self._by_glmnet(self.X[rows], self.y[rows])
        covariance = _covariance(self._table, np.bincount(rows, minlength=len(rows)))
        return self._slopes(self._scaled(covariance[:-1, :-1]), covariance[-1, :-1], covariance[-1, -1])

    def residuals(self, rows: Array) -> Array:
        residuals = self.y - self.fitted
        y = self.fitted + (residuals - residuals.mean())[rows]
        if self._needs_glmnet:
            return self._by_glmnet(self.X, y)
        y -= y.mean()
        return self._slopes(self._columns, (y @ self._table)[:-1] / len(y), y.var() * varying(y))

    @property
    def _needs_glmnet(self) -> bool:
        """Where glmnet takes another route to its answer."""
        return self.X.shape[1] >= WIDE or not self.penalty.intercept

    def _by_glmnet(self, X: Array, y: Array) -> Array:
        return fit_path(X, y, self.penalty, np.array([self.lambda_])).slopes[:, 0]

    @cached_property
    def _table(self) -> Array:
        table = np.column_stack([self.X, self.y])
        return (table - table.mean(axis=0)) * varying(table)

    @cached_property
    def _columns(self) -> _Columns:
        return self._scaled(_covariance(self._table, np.ones(len(self.y)))[:-1, :-1])

    def _scaled(self, covariance: Array) -> _Columns:
        sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
        # An infinite scale silences a constant column.
        scale = np.where(sd > 0, sd if self.penalty.standardize else 1, np.inf)
        return _Columns(scale, covariance / np.outer(scale, scale))

    def _slopes(self, columns: _Columns, with_y: Array, y_variance: float) -> Array:
        from .descent import descend

        if not y_variance > 0:
            return np.zeros(len(with_y))
        penalty, y_sd, factors = self.penalty, np.sqrt(y_variance), self.penalty.factors(len(with_y))
        strength = self.lambda_ / y_sd * factors / factors.mean()
        lasso, ridge = strength * penalty.alpha, strength * (1 - penalty.alpha)
        slopes, converged = descend(
            columns.gram, with_y / columns.scale / y_sd, lasso, ridge, penalty.thresh, penalty.maxit
        )
        if not converged:
            note(ModelWarning, "The elastic net did not converge on some resamples. Raise maxit.")
        return slopes * y_sd / columns.scale


def _covariance(table: Array, counts: Array) -> Array:
    """The covariance of the rows, each counted so often. It is exactly 0 for a column that they hold constant."""
    rows = np.flatnonzero(counts)
    total, products = np.zeros(table.shape[1]), np.zeros((table.shape[1], table.shape[1]))
    for start in range(0, len(rows), BLOCK):
        some = rows[start : start + BLOCK]
        root, block = np.sqrt(counts[some] / len(table)), table[some]
        block -= table[rows[0]]
        block *= root[:, None]
        total += root @ block
        products += block.T @ block
    return products - np.outer(total, total)
