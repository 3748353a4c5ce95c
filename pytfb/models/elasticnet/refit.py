"""The fits that are repeated many times: cross-validation's paths, and the bootstrap's refits.

They always use our own descent, which reaches glmnet's slopes several times sooner. The pairs bootstrap refits rows
with their sampling weights, and the residual bootstrap refits new outcomes on the same columns (Efron and
Tibshirani, 1993, chapter 9).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.sampling import Sampling
from ...runtime.arrays import Array
from ..bootstrap import resampled_residuals
from .columns import Columns
from .path import variance
from .problem import Path, Penalty


@dataclass(frozen=True)
class Refit:
    X: Array
    y: Array
    penalty: Penalty
    sampling: Sampling

    @cached_property
    def sampling_weights(self) -> Array:
        return self.sampling.row_weights()

    def ridge(self, lambda_: float) -> Array:
        """What the penalty's squared part adds to each centred column's weighted sum of squares."""
        units = variance(self.X, self.sampling_weights) if self.penalty.standardize else 1
        strength = self.sampling_weights.sum() * lambda_ / (np.sqrt(variance(self.y, self.sampling_weights)) or 1)
        return strength * (1 - self.penalty.alpha) * self.penalty.factors(self.X.shape[1]) * units

    def path(self, rows: Array, lambdas: Array | None, least: float = 0.0) -> Path:
        """As ``fit_path`` on these rows, which may repeat."""
        once = lambdas is not None and len(lambdas) == 1
        return Columns(self._by_row, rows, self.sampling_weights, self.penalty, once).path(self.y, lambdas, least)

    def pairs(self, at: Array, rows: Array) -> Array:
        return self.path(rows, at).slopes[:, 0]

    def residuals(self, at: Array, fitted: Array, rows: Array) -> Array:
        residuals = self.y - fitted
        residuals -= np.average(residuals, weights=self.sampling.uneven_weights)
        return self._columns.path(fitted + resampled_residuals(residuals, rows, self.sampling), at).slopes[:, 0]

    @cached_property
    def _by_row(self) -> Array:
        return np.ascontiguousarray(self.X, dtype=float)

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._by_row, np.arange(len(self.y)), self.sampling_weights, self.penalty)
