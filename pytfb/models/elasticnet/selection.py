"""The penalty that cv.glmnet chooses, and the fit there (Friedman, Hastie and Tibshirani, 2010).

Each fold's own path is interpolated onto the full path's penalties. The loss is the held-out rows' weighted mean
error, and its SE comes from the folds' means, each counted by its total weight.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...core.sampling import Sampling
from ...errors import InputError, OptionError, listing
from ...runtime.arrays import Array
from ...runtime.rrandom import RStream
from .path import fit_path
from .problem import Path, Penalty
from .refit import Refit

RULES: checks.Rules = {
    "alpha": checks.fraction,
    "nfolds": checks.at_least(3),
    "foldid": checks.non_negative_vector,
    "penalty_factor": checks.non_negative_vector,
    "lambda_": checks.non_negative_vector,
    "nlambda": checks.at_least(3),
    "lambda_min_ratio": checks.probability,
    "standardize": checks.flag,
    "intercept": checks.flag,
    "thresh": checks.positive,
    "maxit": checks.at_least(1),
    "type_measure": checks.one_of("default", "mse", "deviance", "mae"),
    "family": checks.one_of("gaussian"),
}
# With more rows than this for each column, the smallest penalties lose too little to be ruled out early.
_OVERFITS_UP_TO = 4


class Selection(NamedTuple):
    """The full path, its cross-validated loss with that loss's SE (None for one fixed penalty), and the choice."""

    path: Path
    loss: Array | None
    loss_se: Array | None
    best: int

    @property
    def lambda_(self) -> float:
        return float(self.path.lambdas[self.best])

    @property
    def lambda_1se(self) -> float:
        if self.loss is None or self.loss_se is None:
            return self.lambda_
        return float(self.path.lambdas[np.argmax(self.loss <= (self.loss + self.loss_se)[self.best])])

    @property
    def intercept(self) -> float:
        return float(self.path.intercepts[self.best])

    @property
    def slopes(self) -> Array:
        return self.path.slopes[:, self.best].copy()


@dataclass(frozen=True)
class Search:
    """cv.glmnet's options.

    With ``stops_at_best``, the path on all rows ends at the chosen penalty. Smaller ones take most of its time.
    """

    penalty: Penalty
    lambdas: Array | None = None
    nfolds: int = 10
    foldid: Array | None = None
    absolute_loss: bool = False
    stops_at_best: bool = False

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Search":
        penalty = Penalty(**{field.name: options[field.name] for field in fields(Penalty) if field.name in options})
        lambdas = np.unique(options["lambda_"])[::-1].copy() if "lambda_" in options else None
        absolute = options.get("type_measure") == "mae"
        return cls(penalty, lambdas, options.get("nfolds", 10), options.get("foldid"), absolute)

    @property
    def is_fixed(self) -> bool:
        return self.lambdas is not None and len(self.lambdas) == 1

    def check(self, train: Sampling, names: tuple[str, ...]) -> None:
        factors, rows = self.penalty.penalty_factor, train.rows
        if factors is not None and (len(factors) != len(names) or not factors.any()):
            raise OptionError(
                f"penalty_factor needs one value, not all 0, for each of the {len(names)} columns that are "
                f"fitted ({listing(names)}); got {len(factors)}."
            )
        if rows < 3:
            raise InputError(f"The elastic net needs at least 3 training rows, and has {rows}.")
        if train.units < 2 and not self.is_fixed:
            raise InputError("The elastic net cannot cross-validate on one training cluster. Use fewer folds.")
        if self.foldid is not None and (len(self.foldid) != rows or len(np.unique(self.foldid)) < 3):
            raise OptionError(
                f"foldid needs one label for each of the {rows} training rows, and at least 3 distinct labels."
            )

    def draw_labels(self, stream: RStream, train: Sampling) -> Array | None:
        if self.is_fixed:
            return None
        return train.folds(self.nfolds, stream) if self.foldid is None else self.foldid

    def run(self, refit: Refit, stream: RStream) -> Selection:
        labels = self.draw_labels(stream, refit.sampling)
        if labels is None:
            return Selection(
                fit_path(refit.X, refit.y, self.penalty, self.lambdas, refit.sampling_weights), None, None, 0
            )
        validation, penalty = _Validation(refit, labels, self.absolute_loss), self.penalty
        if self.stops_at_best and self.lambdas is None:
            shape = refit.X.shape
            largest = fit_path(refit.X, refit.y, penalty.first(3, *shape), None, refit.sampling_weights).lambdas[0]
            parts, lambdas = validation.while_they_matter(largest * penalty.steps(*shape))
            penalty = penalty.first(_least(validation.losses(parts, lambdas)[0]) + 1, *shape)
        else:
            parts = validation.paths(self.lambdas)
        path = fit_path(refit.X, refit.y, penalty, self.lambdas, refit.sampling_weights)
        loss, se = validation.losses(parts, path.lambdas)
        return Selection(path, loss, se, _least(loss))


class _Validation:
    """A fold's ``part`` is the path without its rows."""

    def __init__(self, refit: Refit, labels: Array, absolute_loss: bool) -> None:
        self.refit, self.absolute_loss = refit, absolute_loss
        self.folds = [labels == label for label in np.unique(labels)]
        self.sizes = np.array([refit.sampling_weights[held_out].sum() for held_out in self.folds])

    def paths(self, lambdas: Array | None, least: float = 0.0) -> list[Path]:
        return [self.refit.path(np.flatnonzero(~held_out), lambdas, least) for held_out in self.folds]

    def while_they_matter(self, lambdas: Array) -> tuple[list[Path], Array]:
        """The parts, and the first penalties, among which is the best of all.

        The smallest penalties take most of the time, and overfit. Once the folds so far have lost more at one than
        all of them do at a larger one, it cannot be the best, and the other folds need not reach it.
        """
        rows, columns = self.refit.X.shape
        if rows > _OVERFITS_UP_TO * columns:
            return self.paths(None), lambdas
        early = lambdas[: max(len(lambdas) // 3, 3)]
        parts = self.paths(None, early[-1])
        lost_early = self.sizes[:, None] * self._each_loss(parts, early)
        enough, lost = lost_early.sum(axis=0).min() * (1 + 1e-9), np.zeros(len(lambdas))
        # The folds that lose most go first, and so rule out most.
        for fold in np.argsort(-lost_early[:, -1]):
            if len(lambdas) == len(early):
                break
            parts[fold] = self.refit.path(np.flatnonzero(~self.folds[fold]), None, lambdas[-1])
            lost = lost + self.sizes[fold] * self._loss(self.folds[fold], parts[fold], lambdas)
            reach = max(len(early), np.flatnonzero(lost <= enough).max(initial=0) + 1)
            lambdas, lost = lambdas[:reach], lost[:reach]
        return parts, lambdas

    def losses(self, parts: list[Path], lambdas: Array) -> tuple[Array, Array]:
        """The loss at each penalty, and its SE."""
        each = self._each_loss(parts, lambdas)
        loss = np.average(each, axis=0, weights=self.sizes)
        return loss, np.sqrt(np.average((each - loss) ** 2, axis=0, weights=self.sizes) / (len(parts) - 1))

    def _each_loss(self, parts: list[Path], lambdas: Array) -> Array:
        return np.array([self._loss(held_out, part, lambdas) for held_out, part in zip(self.folds, parts, strict=True)])

    def _loss(self, held_out: Array, part: Path, lambdas: Array) -> Array:
        predictions, weights = (
            part.intercepts + self.refit.X[held_out] @ part.slopes,
            self.refit.sampling_weights[held_out],
        )
        errors = self.refit.y[held_out, None] - _interpolated(predictions, part.lambdas, lambdas)
        return weights @ (np.abs(errors) if self.absolute_loss else errors**2) / weights.sum()


def _least(loss: Array) -> int:
    """Ties go to the largest penalty. A flat stretch of the curve is tied up to rounding."""
    return int(np.argmax(loss <= loss.min() * (1 + 1e-14)))


def _interpolated(table: Array, known: Array, lambdas: Array) -> Array:
    """From columns for the known penalties to those for ``lambdas``: linear in between, constant past the ends."""
    position = np.interp(-lambdas, -known, np.arange(len(known)))
    left, right = np.floor(position).astype(int), np.ceil(position).astype(int)
    return table[:, left] + (position - left) * (table[:, right] - table[:, left])
