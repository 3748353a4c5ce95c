"""The checked data of one analysis."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.arrays import Array
from .design import Design
from .sampling import Sampling

CONTROL, TREATED = 0, 1
ARM_NAMES = ("control", "treated")
ARM_LETTERS = ("c", "t")
WEIGHTED_ARMS = {"att": (CONTROL,), "atc": (TREATED,), "ate": (CONTROL, TREATED)}


def target_rows(d: Array, estimand: str) -> Array:
    """The rows whose means the weights aim at."""
    return np.ones(len(d), dtype=bool) if estimand == "ate" else d == (estimand == "att")


@dataclass(frozen=True)
class Study:
    """Private copies of the complete rows. ``kept`` marks them among the rows that were passed."""

    covariates: Design
    d: Array
    y: Array
    kept: Array
    sampling: Sampling
    index: pd.Index | None = None
    treated_level: str = "1"
    other_designs: dict[str, Design] = field(default_factory=dict)

    def take(self, mask: Array) -> "Study":
        """The study with only these of its rows, as if the others had been omitted."""
        kept = self.kept.copy()
        kept[kept] = mask
        return replace(
            self,
            covariates=replace(self.covariates, values=self.covariates.values[mask]),
            d=self.d[mask],
            y=self.y[mask],
            kept=kept,
            sampling=self.sampling.take(mask),
            other_designs={name: replace(own, values=own.values[mask]) for name, own in self.other_designs.items()},
        )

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
        padded[self.kept] = values
        return padded if self.index is None else pd.Series(padded, index=self.index, name=name)
