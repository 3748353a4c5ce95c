"""The default fit as a result keeps it. The posterior follows from it and the rows, so nothing is kept by row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.calibration import needless_share
from ...runtime.arrays import Array, evenly_spaced, in_blocks, is_binary, mean_of
from ..base import ArmFit, Cells, FoldData, Form, Size
from ..basis.coding import MOST_TRAINING_ROWS
from ..basis.regression import Block, Regression
from ..basis.whitening import Whitening
from ..influence import Influence, leave_out, less_model_error, unseen_sd
from .features import Basis, Found, Plain, Rows

# In a very large fold only the leading features are balanced, so that the spread stays within this many cells. The
# others are then known so well that balancing their fitted sum is enough.
SPREAD_CELLS = 25_000_000
# The bias that the curves take out is the best guide to what finer ones would. In simulations it is about this share.
_MISSED = 0.4


class Training:
    """The rows that a fold's model learns from, with y standardised. A constant y has a ``unit`` of 0.

    A row's weight is its sampling weight, cut off at ``heaviest``, times its arm's ``precision``.
    """

    def __init__(self, data: FoldData, heaviest: float, precision: Array, most_rows: int = MOST_TRAINING_ROWS) -> None:
        self.used = _thinned(data.train_arms, most_rows)
        self.numbers, self.arms = data.train[self.used], data.train_arms[self.used]
        self.sampling, y = data.train_sampling.take(self.used), data.train_y[self.used]
        weights = np.minimum(self.sampling.row_weights(), heaviest) * precision[self.arms]
        self.weights = weights / weights.mean()
        self.level = mean_of(y, self.weights)
        self.unit = float(np.sqrt(np.average((y - self.level) ** 2, weights=self.weights)))
        self.y = (y - self.level) / (self.unit or 1)


def _thinned(arms: Array, room: int) -> Array:
    """The training rows that are used. The large arms are thinned, so that a small one keeps all that it has."""
    members, used = sorted((np.flatnonzero(arms == arm) for arm in np.unique(arms)), key=len), []
    for number, rows in enumerate(members):
        used.append(rows[evenly_spaced(len(rows), room // (len(members) - number))])
        room -= len(used[-1])
    return np.sort(np.concatenate(used))


def posterior_cells(size: Size, width: int) -> Cells:
    """For ``width`` features. The arms share the posterior, and each has its own spread."""
    train, spread = min(size.train, MOST_TRAINING_ROWS), min(size.rows * width, SPREAD_CELLS)
    shared = 2.5 * train * width + 8 * train * size.columns + 5 * width**2
    return Cells(shared + 2 * spread, kept=width, shared=shared)


class Prediction(NamedTuple):
    """For the fold's rows, in y's units. ``variances`` are each row's posterior variance, as far as the spread goes."""

    fhat: Array
    spread: Array
    variances: Array


@dataclass(frozen=True)
class AutoForm(Form):
    """X is the identity. ``variances`` are the coefficients' under the prior, and like ``noise`` for a standardised y.

    The spread is the posterior's, and one column more: the fit's part along the directions of confounding, times the
    arm's overlap. So that part is balanced by itself where balance is cheap, and not where it is dear.
    ``shares`` say how the effective number of coefficients divides among the kinds of feature.
    ``heaviest`` and ``precision`` weigh the training rows.
    """

    flexible = True
    basis: Basis
    variances: Array
    noise: float
    shares: dict[str, float]
    heaviest: float
    precision: Array

    def composition(self) -> dict[str, float]:
        return self.shares

    def training(self, data: FoldData) -> Training:
        return Training(data, self.heaviest, self.precision)

    def overlap(self, arm: int) -> float:
        return self.basis.groundwork.overlap[arm]

    def width(self, data: FoldData) -> int:
        return min(len(self.variances), SPREAD_CELLS // len(data.rows)) + 1

    def cells(self, data: FoldData) -> Cells:
        return posterior_cells(Size(len(data.train), len(data.rows), len(data.names)), len(self.variances))

    def X(self, data: FoldData) -> Array:
        return np.eye(len(data.rows))

    def factor(self, data: FoldData) -> Array:
        return self.spread(data)

    def spread(self, data: FoldData) -> Array:
        return self.prediction(data).spread

    def posterior(self, data: FoldData, known: Regression | None = None) -> tuple[Training, Regression]:
        """``known`` is the regression, if the caller has it already."""

        def build() -> tuple[Training, Regression]:
            training = self.training(data)
            if known is not None:
                return training, known
            rows = Rows(data, self.basis.groundwork, training.numbers, training.arms)
            parts = [*rows.plain, *self.basis.found(data, rows)]
            blocks = list(map(Block, parts, np.split(self.variances, np.cumsum([len(part) for part in parts[:-1]]))))
            return training, Regression(blocks, training.y, self.noise, Whitening(training.sampling, training.weights))

        return data.for_all_arms(f"posterior {id(self)}", build)

    def _fold_features(self, data: FoldData, rows: Array, arms: Array) -> Iterator[tuple[slice, Plain, Found]]:
        for some in in_blocks(len(rows)):
            block = Rows(data, self.basis.groundwork, rows[some], arms[some])
            yield some, block.plain, self.basis.found(data, block)

    def prediction(self, data: FoldData) -> Prediction:
        return data.once(f"prediction {id(self)}", lambda: self._predict(data))

    def _predict(self, data: FoldData) -> Prediction:
        training, posterior = self.posterior(data)
        coefficients, rows = training.unit * posterior.coefficients, len(data.rows)
        # The root is triangular, so its leading rows concern only the leading features.
        width = min(len(coefficients), SPREAD_CELLS // rows)
        root = training.unit * posterior.root[:width, :width]
        fhat, overlap = np.empty(rows), self.overlap(data.arm)
        spread = np.empty((rows, width + 1))
        for some, plain, found in self._fold_features(data, data.rows, np.full(rows, data.arm)):
            features = np.vstack([*plain, *found])
            fhat[some] = training.level + coefficients @ features
            spread[some, :-1] = features[:width].T @ root.T
            spread[some, -1] = overlap * coefficients[plain.directions] @ features[plain.directions]
        if is_binary(data.train_y):
            fhat = np.clip(fhat, data.train_y.min(), data.train_y.max())
        return Prediction(fhat, spread, np.einsum("ij,ij->i", spread[:, :-1], spread[:, :-1]))

    def influence(self, data: FoldData, fit: ArmFit, contrast: Array) -> Influence:
        (training, posterior), (_, spread, variances) = self.posterior(data), self.prediction(data)
        coefficients = np.zeros(len(data.train))
        if not training.unit:
            return Influence(coefficients)
        along = contrast @ spread[:, :-1] / training.unit
        if len(along) < len(posterior.root):
            blocks = self._fold_features(data, data.rows, np.full(len(data.rows), data.arm))
            along = posterior.root @ sum(np.vstack([*plain, *found]) @ contrast[some] for some, plain, found in blocks)
        whitened = along @ posterior.root @ posterior.features / self.noise
        coefficients[training.used] = np.sqrt(training.weights) * whitened
        whole, from_noise = training.unit**2 * along @ along, training.unit**2 * self.noise * whitened @ whitened
        return Influence(coefficients, self.unseen(data, whole, from_noise, contrast**2 * variances))

    def unseen(self, data: FoldData, whole: float, from_noise: float, by_row: Array) -> float:
        """The SD of what the posterior holds and the scores do not, and of what no feature holds."""
        (training, posterior), groundwork = self.posterior(data), self.basis.groundwork
        first = 1 + data.arm_columns + len(groundwork.indexes)
        slopes = training.unit * posterior.coefficients[first : first + len(groundwork.refinements)]
        missed = _MISSED * groundwork.curve_gaps[data.arm] @ slopes
        # The arm's own residuals have their part of the model's error taken off, and the other rows' keep it.
        in_residuals = by_row[~data.question.observed(data.arm)[data.rows]].sum()
        return float(np.hypot(unseen_sd(whole, from_noise, in_residuals), missed))

    def overreach(self, data: FoldData, fit: ArmFit) -> Array:
        own = data.question.observed(data.arm)[data.rows]
        fhat, sampling = fit.fhat[own], data.sampling.take(data.rows[own])
        share = needless_share(fhat, data.y[data.rows[own]], sampling)
        return share * (fit.fhat - np.average(fhat, weights=sampling.row_weights()))

    def less_model_error(self, data: FoldData, own: Array, residuals: Array) -> Array:
        training, spread = self.posterior(data)[0], self.prediction(data).spread
        noise = training.unit**2 * self.noise
        sampling = data.sampling.take(data.rows[own])
        return less_model_error(residuals, spread[own, :-1] / np.sqrt(noise or 1), np.ones(len(residuals)), sampling)

    def training_residuals(self, data: FoldData, fit: ArmFit) -> Array:
        (training, posterior), fitted = self.posterior(data), np.empty(len(data.train))
        for some, plain, found in self._fold_features(data, data.train, data.train_arms):
            fitted[some] = training.level + training.unit * posterior.coefficients @ np.vstack([*plain, *found])
        return data.centred(data.train_y - fitted)

    def held_out(self, data: FoldData, fit: ArmFit, residuals: Array) -> Array:
        (training, posterior), held_out = self.posterior(data), residuals.copy()
        root = posterior.features.T @ posterior.root.T / np.sqrt(self.noise)
        held_out[training.used] = leave_out(
            residuals[training.used], root, np.sqrt(training.weights), training.sampling
        )
        return held_out
