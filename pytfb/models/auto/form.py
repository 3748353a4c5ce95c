"""The default fit as a result keeps it. The posterior follows from it and the rows, so nothing is kept by row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, evenly_spaced, in_blocks, is_binary, mean_of
from ..base import ArmFit, FoldData, Form
from ..basis.regression import Block, Regression
from ..basis.whitening import Whitening
from ..influence import Influence, leave_out, unseen_sd
from .features import Basis, Found, Plain, Rows

# More rows than this would not make the fit better, since the kernel's features are limited.
MOST_TRAINING_ROWS = 120_000
# In a very large fold only the leading features are balanced, so that the spread stays within this many cells. The
# others are then known so well that balancing their fitted sum is enough.
SPREAD_CELLS = 25_000_000
# The fit's part along the directions counts as this uncertain, so that where it is large it is balanced by itself.
_DOUBT = 1.0


class Training:
    """The rows that a fold's model learns from, with y standardised. A constant y has a ``unit`` of 0."""

    def __init__(self, data: FoldData) -> None:
        self.used = _thinned(data.train_arms)
        self.numbers, self.arms = data.train[self.used], data.train_arms[self.used]
        self.sampling, y = data.train_sampling.take(self.used), data.train_y[self.used]
        self.sampling_weights = self.sampling.row_weights()
        self.level = mean_of(y, self.sampling_weights)
        self.unit = float(np.sqrt(np.average((y - self.level) ** 2, weights=self.sampling_weights)))
        self.y = (y - self.level) / (self.unit or 1)


def _thinned(arms: Array) -> Array:
    """The training rows that are used. The large arms are thinned, so that a small one keeps all that it has."""
    members, room, used = (
        sorted((np.flatnonzero(arms == arm) for arm in np.unique(arms)), key=len),
        MOST_TRAINING_ROWS,
        [],
    )
    for number, rows in enumerate(members):
        used.append(rows[evenly_spaced(len(rows), room // (len(members) - number))])
        room -= len(used[-1])
    return np.sort(np.concatenate(used))


class Prediction(NamedTuple):
    """For the fold's rows, in y's units. ``variances`` are each row's posterior variance, as far as the spread goes."""

    fhat: Array
    spread: Array
    variances: Array


@dataclass(frozen=True)
class AutoForm(Form):
    """X is the identity. ``variances`` are the coefficients' under the prior, and like ``noise`` for a standardised y.

    The spread is the posterior's, and then one column of doubt about the directions of confounding.
    ``shares`` say how the effective number of coefficients divides among the kinds of feature.
    """

    flexible = True
    basis: Basis
    variances: Array
    noise: float
    shares: dict[str, float]

    def composition(self) -> dict[str, float]:
        return self.shares

    def X(self, data: FoldData) -> Array:
        return np.eye(len(data.rows))

    def factor(self, data: FoldData) -> Array:
        return self.spread(data)

    def spread(self, data: FoldData) -> Array:
        return self.prediction(data).spread

    def posterior(self, data: FoldData, known: Regression | None = None) -> tuple[Training, Regression]:
        """``known`` is the regression, if the caller has it already."""

        def build() -> tuple[Training, Regression]:
            training = Training(data)
            if known is not None:
                return training, known
            rows = Rows(data, self.basis.groundwork, training.numbers, training.arms)
            parts = [*rows.plain, *self.basis.found(data, rows)]
            blocks = list(map(Block, parts, np.split(self.variances, np.cumsum([len(part) for part in parts[:-1]]))))
            return training, Regression(
                blocks, training.y, self.noise, Whitening(training.sampling, training.sampling_weights)
            )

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
        fhat = np.empty(rows)
        spread = np.empty((rows, width + 1))
        for some, plain, found in self._fold_features(data, data.rows, np.full(rows, data.arm)):
            features = np.vstack([*plain, *found])
            fhat[some] = training.level + coefficients @ features
            spread[some, :-1] = features[:width].T @ root.T
            spread[some, -1] = _DOUBT * coefficients[plain.directions] @ features[plain.directions]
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
        coefficients[training.used] = np.sqrt(training.sampling_weights) * whitened
        whole, from_noise = training.unit**2 * along @ along, training.unit**2 * self.noise * whitened @ whitened
        return Influence(coefficients, unseen_sd(whole, from_noise, contrast**2 @ variances))

    def training_residuals(self, data: FoldData, fit: ArmFit) -> Array:
        (training, posterior), fitted = self.posterior(data), np.empty(len(data.train))
        for some, plain, found in self._fold_features(data, data.train, data.train_arms):
            fitted[some] = training.level + training.unit * posterior.coefficients @ np.vstack([*plain, *found])
        return data.centred(data.train_y - fitted)

    def held_out(self, data: FoldData, fit: ArmFit, residuals: Array) -> Array:
        (training, posterior), held_out = self.posterior(data), residuals.copy()
        root = posterior.features.T @ posterior.root.T / np.sqrt(self.noise)
        held_out[training.used] = leave_out(
            residuals[training.used], root, np.sqrt(training.sampling_weights), training.sampling
        )
        return held_out
