"""The checked data of one analysis."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ..runtime.arrays import Array
from .design import Design
from .nested_factors import Nested, find_nested
from .sampling import Sampling

CONTROL, TREATED, NO_ARM = 0, 1, -1
ARM_NAMES = ("control", "treated")
ARM_LETTERS = ("c", "t")


def level_label(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) and float(f"{level:g}") == level else str(level)


class AsAsked(TypedDict, total=False):
    """What the call said and the rows no longer show, in plain data. Releases before 0.4.0 did not keep it.

    ``terms`` are each covariate argument's, and ``options`` those of the fit. ``target`` has the mean and SD of
    each of its numeric columns, before any formula. ``bands`` has a neutral name for each column of a ``cut()`` whose
    breaks came from the data. ``variable_labels`` are those that the frame has for the columns in use.
    """

    terms: dict[str, list[str]]
    options: dict[str, Any]
    target: dict[str, list[float]]
    bands: dict[str, str]
    variable_labels: dict[str, str]


@dataclass(frozen=True)
class Study:
    """Private copies of the rows in use. ``kept`` marks them among the rows that were passed.

    ``d`` is each row's arm, from 0, and ``y`` is NaN where it was not observed. The rows of another population, given
    as the target, come last and have ``NO_ARM``; ``target_kept`` marks them among those passed, and
    ``target_exact`` says that they are that population and no sample of it. If a reference was named, ``levels`` has
    the user's value for each arm.
    ``tilt``, if any, multiplies each row's sampling weight in the target. ``labels`` has the user's "cluster" and
    "strata" for the study's own rows, by which two results are joined. ``coefficients`` name each arm's contrast with
    the first in a table of regressions. ``untransformed`` has the study's own values of the numeric variables that a
    formula uses only inside terms such as splines.
    """

    covariates: Design
    d: Array
    y: Array
    kept: Array
    sampling: Sampling
    index: pd.Index | None = None
    treated_level: str = "1"
    levels: tuple[Any, ...] = ()
    tilt: Array | None = None
    target_kept: Array | None = None
    target_exact: bool = False
    treatment_name: str = "d"
    outcome_name: str = "y"
    labels: dict[str, pd.CategoricalIndex] = field(default_factory=dict)
    untransformed: dict[str, Array] = field(default_factory=dict)
    as_asked: AsAsked = field(default_factory=AsAsked)
    other_designs: dict[str, Design] = field(default_factory=dict)
    coefficients: tuple[str, ...] = ()

    @property
    def arm_names(self) -> tuple[str, ...]:
        return tuple(map(level_label, self.levels)) if len(self.levels) > 2 else ARM_NAMES

    @property
    def in_study(self) -> Array:
        """Which rows are the study's own, and not another population's."""
        return self.d != NO_ARM

    def nested_in(self, design: Design) -> Nested | None:
        """The design's fixed effects, if any. Another population's rows lie in no cluster, and so allow none."""
        return find_nested(design.values, self.sampling, self.d) if self.target_kept is None else None

    def take(self, mask: Array) -> "Study":
        """The study with only these of its rows, as if the others had been omitted."""
        kept = self.kept.copy()
        kept[kept] = mask[self.in_study]
        return replace(
            self,
            covariates=replace(self.covariates, values=self.covariates.values[mask]),
            d=self.d[mask],
            y=self.y[mask],
            kept=kept,
            sampling=self.sampling.take(mask),
            tilt=None if self.tilt is None else self.tilt[mask],
            labels={name: own[mask[self.in_study]] for name, own in self.labels.items()},
            untransformed={name: own[mask[self.in_study]] for name, own in self.untransformed.items()},
            other_designs={name: replace(own, values=own.values[mask]) for name, own in self.other_designs.items()},
        )

    def without_target(self) -> "Study":
        if self.target_kept is None:
            return self
        return replace(self.take(self.in_study), tilt=None, target_kept=None, target_exact=False)

    def with_target_in_each(self, folds: int) -> "Study":
        """With a copy of a small, exact target for each fold. Dealt out, a few cells would leave most rows unused."""
        own, cells = np.flatnonzero(self.in_study), np.flatnonzero(~self.in_study)
        if not self.target_exact or len(cells) > len(own) or folds == 1:
            return self
        rows = np.append(own, np.repeat(cells, folds))
        return replace(
            self,
            covariates=replace(self.covariates, values=self.covariates.values[rows]),
            d=self.d[rows],
            y=self.y[rows],
            sampling=self.sampling.with_rows(len(rows) - len(self.d)),
            tilt=None if self.tilt is None else self.tilt[rows],
            other_designs={name: replace(each, values=each.values[rows]) for name, each in self.other_designs.items()},
        )

    @property
    def target_copies(self) -> int:
        """How many times in a row each of the target's rows stands here."""
        return 1 if self.target_kept is None else int((~self.in_study).sum() // self.target_kept.sum())

    @property
    def target_positions(self) -> Array | None:
        """Where each of the target's rows stood among those passed."""
        return None if self.target_kept is None else np.repeat(np.flatnonzero(self.target_kept), self.target_copies)

    @property
    def outcomes(self) -> Array:
        """The values of y that were observed."""
        return self.y[~np.isnan(self.y)]

    @cached_property
    def origin(self) -> float:
        """An outcome that is taken off all before they are summed, so that a large offset costs no digits."""
        return float(self.outcomes[0])

    def aligned(self, values: Array, name: str) -> Any:
        """One value per row passed, NaN where omitted, under the user's index if there is one."""
        padded = np.full(len(self.kept), np.nan)
        padded[self.kept] = values[self.in_study]
        return padded if self.index is None else pd.Series(padded, index=self.index, name=name)
