"""What an outcome model receives for one fold, and what it hands back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..inputs.checks import Rules
from ..inputs.design import Design
from ..runtime.arrays import Array
from ..runtime.rrandom import RStream
from ..settings import Settings
from .bootstrap import skip_resamples


@dataclass(frozen=True)
class FoldData:
    """One arm's model in one fold: the row numbers to train on, and those to predict."""

    design: Design
    d: Array
    y: Array
    arm: int
    reg_d: bool
    train: Array
    rows: Array

    @cached_property
    def train_X(self) -> Array:
        return self._columns(self.train, self.d[self.train])

    @cached_property
    def X(self) -> Array:
        return self._columns(self.rows, np.full(len(self.rows), self.arm))

    @cached_property
    def train_y(self) -> Array:
        return self.y[self.train]

    @cached_property
    def own(self) -> Array:
        """Which training rows belong to this arm."""
        return self.d[self.train] == self.arm

    @property
    def names(self) -> tuple[str, ...]:
        return ("d",) * self.reg_d + self.design.names

    def sigma2(self, fitted: Array) -> float:
        """The mean squared residual of this arm's training rows."""
        return float(np.mean((self.train_y - fitted)[self.own] ** 2))

    def _columns(self, rows: Array, d: Array) -> Array:
        values = self.design.values[rows]
        return np.column_stack([d, values]) if self.reg_d else values


class Form(ABC):
    """A compact record from which a fit's X and V can be rebuilt without fitting again."""

    @abstractmethod
    def X(self, data: FoldData) -> Array:
        """The matrix whose columns are balanced, as a new array."""

    @abstractmethod
    def factor(self, data: FoldData) -> Array:
        """F with FF' = V."""

    def spread(self, data: FoldData) -> Array:
        """XF, up to a constant in each column."""
        X = self.X(data)
        X -= X.mean(axis=0)
        return X @ self.factor(data)


@dataclass(frozen=True)
class PredictionForm(Form):
    """The paper's form for non-linear models: X is the identity, and V the predictions' covariance."""

    deviations: Array
    scale: float = 1.0

    def X(self, data: FoldData) -> Array:
        return np.eye(len(self.deviations))

    def factor(self, data: FoldData) -> Array:
        return np.multiply(self.deviations, self.scale, dtype=float, order="C")

    def spread(self, data: FoldData) -> Array:
        return self.factor(data)


@dataclass(frozen=True)
class ArmFit:
    """A fitted model, as the result keeps it."""

    fhat: Array
    beta: Array
    sigma2: float
    df: int
    form: Form


class Fitted(NamedTuple):
    """A fit and its spread S, one row per row of the fold, with SS' the predictions' covariance."""

    fit: ArmFit
    spread: Array


def from_predictions(fhat: Array, form: PredictionForm, sigma2: float, data: FoldData) -> Fitted:
    return Fitted(ArmFit(fhat, fhat, sigma2, len(fhat), form), form.spread(data))


def from_draws(fhat: Array, draws: Array, sigma2: float, data: FoldData, unit: float = 1.0) -> Fitted:
    """A fit whose spread is that of ``draws`` (draws by rows, in multiples of ``unit``)."""
    centred = draws - draws.mean(axis=0, dtype=float).astype(draws.dtype)
    return from_predictions(fhat, PredictionForm(centred.T, unit / (len(draws) - 1) ** 0.5), sigma2, data)


class Size(NamedTuple):
    """Training rows, rows to predict, and columns."""

    train: int
    rows: int
    columns: int


class Cells(NamedTuple):
    """Eight-byte cells: needed while a fold is fitted and balanced, and kept on the result."""

    peak: float
    kept: float


class Model(ABC):
    """An outcome model with its checked options."""

    name: str
    rules: ClassVar[Rules] = {}
    can_bootstrap = True
    always_bootstraps = False
    # Whether the paper's variant keeps collinear columns for this model.
    copes_with_collinearity = True
    # Whether R has this fit, so that R's variant drops columns for it as R does.
    is_in_r = True
    memory_remedy = "Use fewer rows, columns or splits, or a smaller n_jobs."

    def __init__(self, options: dict[str, Any], settings: Settings) -> None:
        self.options, self.settings = options, settings

    @property
    def bootstraps(self) -> bool:
        return self.always_bootstraps or (self.can_bootstrap and self.settings.bstrap_cov)

    @property
    def pools_arms_by_default(self) -> bool:
        return False

    @property
    def uses_own_columns(self) -> bool:
        """Whether the model wants the user's columns with none dropped."""
        return False

    def check_outcome(self, y: Array) -> None:  # noqa: B027
        """Refuse, or warn about, an outcome that this model handles badly."""

    def check_fold(self, data: FoldData) -> None:  # noqa: B027
        """Refuse a fold that cannot be fitted. Runs on every fold before any is fitted."""

    def extend(self, design: Design, d: Array, seed: int, n_jobs: int | None) -> Design:
        """The design with any columns of the model's own making."""
        return design

    def skip(self, stream: RStream, n_train: int) -> None:
        """Draw what ``fit`` draws, so that later folds can start before this one is fitted."""
        if self.bootstraps:
            skip_resamples(stream, n_train, self.settings.bstrap_reps)

    def cells(self, size: Size) -> Cells:
        return Cells(peak=(4 * size.train + 5 * size.rows + 4 * size.columns) * size.columns, kept=size.columns**2)

    @abstractmethod
    def fit(self, data: FoldData, stream: RStream, n_jobs: int | None) -> Fitted:
        """Train on ``data.train`` and predict ``data.rows``."""
