"""All that a result says without its rows. Summaries, tables, reports, pooling and ``rows=False`` read only this."""

import functools
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from ..core.contrasts import Contrasts
from ..core.events import range_of_a_mean
from ..core.study import ARM_NAMES, Study
from ..fitting.analysis import FittedAnalysis
from ..inference.weighted_rows import WeightedRows
from ..notes import Note
from ..runtime.arrays import Array, is_binary
from ..storage import schema
from .description import Description, describe, labelled_description
from .digits import number
from .figures import tidy_row
from .naming import with_given
from .renaming import Renaming
from .table import Table

Lines = list[tuple[str, str]]


@dataclass(frozen=True, kw_only=True)
class Reported:
    """``levels`` label the arms. A mean of this outcome lies in ``possible``, which a ``binary`` one's values span.

    ``figures`` are the rows of ``tidy()``, and ``sampling`` the summary's lines on clusters, strata and weights.
    ``spread`` is by level and by split, or by imputation if there are any: an estimate, its variance and its df.

    The last three fields are costly, and are filled only for a report or a file: the numbers of ``table_one``, the
    balance table under each denominator, and the result's further attributes.
    """

    about: Description
    levels: list[Any]
    possible: tuple[float, float]
    binary: bool
    contrasts: Contrasts
    spread: Array
    figures: list[dict[str, Any]]
    groups: pd.DataFrame
    sampling: Lines
    notes: tuple[Note, ...]
    seeds: list[int | None]
    versions: dict[str, str]
    characteristics: pd.DataFrame | None = None
    balance: Mapping[str, Any] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        rows: WeightedRows,
        contrasts: Contrasts,
        spread: Array,
        notes: tuple[Note, ...],
        analysis: FittedAnalysis | None = None,
    ) -> "Reported":
        study, details = rows.study, rows.details[0]
        return cls(
            about=describe(rows, not np.isnan(contrasts.difference.variance), analysis),
            levels=list(study.levels or ARM_NAMES),
            possible=range_of_a_mean(study.outcomes),
            binary=is_binary(study.outcomes),
            contrasts=contrasts,
            spread=spread,
            figures=[tidy_row(rows, contrasts, arm, splits[:, 0]) for arm, splits in enumerate(spread, 1)],
            groups=_group_sizes(rows),
            sampling=_sampling_lines(rows),
            notes=notes,
            seeds=[details["seed"]] if "seed" in details else [],
            versions=versions_in_use(),
        )

    @property
    def confidence(self) -> float:
        return self.about["options"]["confidence"]

    @property
    def has_one_effect(self) -> bool:
        return len(self.levels) == 2

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(entry.message for entry in self.notes)

    def without_values(self) -> "Reported":
        return replace(self, notes=tuple(entry.without_values() for entry in self.notes))

    def renamed(self, rename: Renaming) -> "Reported":
        return replace(
            self,
            balance={denominator: rename.table(table) for denominator, table in self.balance.items()},
            notes=tuple(map(rename.note, self.notes)),
            characteristics=None if self.characteristics is None else rename.levels(self.characteristics),
        )

    def labelled(self, given: Any = None) -> "Reported":
        """As it is shown, with the labels of the data and these in place of the variables' names."""
        labels = with_given(self.about.get("labels", {}), given)
        balance = {denominator: table._labelled(labels) for denominator, table in self.balance.items()}
        return replace(self, about=labelled_description(self.about, labels), balance=balance)


def _write(reported: Reported) -> dict[str, Any]:
    # Most columns do not depend on the denominator.
    cobalt, paper = reported.balance["cobalt"], reported.balance["paper"]
    differing = [name for name in paper if not paper[name].equals(cobalt[name])]
    return vars(reported) | {"balance": cobalt, "paper_balance": paper[differing]}


def _read(balance: pd.DataFrame, paper_balance: pd.DataFrame, **fields: Any) -> Reported:
    paper = balance.assign(**{name: column.array for name, column in paper_balance.items()})
    paper.attrs = paper_balance.attrs
    return Reported(balance={"cobalt": balance, "paper": paper}, **fields)


schema.register("reported", Reported, _write, _read)


@functools.cache
def versions_in_use() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "scikit-learn", "numba")}
    return {"pytfb": sys.modules["pytfb"].__version__, "Python": platform.python_version(), **libraries}


def _group_sizes(found: WeightedRows) -> pd.DataFrame:
    """For each arm: its rows, those with an outcome, their effective number, and the share that has no weight."""
    rows = []
    for arm in found.question.arms:
        observed = found.question.observed(arm)
        at_zero = float(np.mean([w[observed] < 1e-6 for w in found.weights]))
        rows.append((int((found.study.d == arm).sum()), int(observed.sum()), found.effective_size(arm), at_zero))
    return Table(rows, index=list(found.question.names), columns=["rows", "observed", "ess", "at_zero"])


def covariate_means(study: Study, shares: Sequence[Array], columns: Sequence[str]) -> pd.DataFrame:
    """A column for each set of shares."""
    design = study.covariates.with_first_levels()
    means = Table((np.array(shares) @ design.values).T, index=list(design.names), columns=list(columns))
    # A factor's first level was added last, and belongs before its others.
    family = pd.factorize(pd.Index(design.variables(), tupleize_cols=False))[0]
    return means.iloc[np.lexsort((np.arange(len(family)) < len(study.covariates.names), family))]


def _sampling_lines(found: WeightedRows) -> Lines:
    study, question, sampling, lines = found.study, found.question, found.study.sampling, []
    if sampling.clusters is not None:
        counts = [sampling.count_units(study.d == arm) for arm in question.arms]
        each = ", ".join(f"{count:,} with {name}" for count, name in zip(counts, question.names, strict=True))
        if len(counts) == 2:
            each = f"{counts[1]:,} with treated rows, {counts[0]:,} with controls"
        lines.append(("Clusters", f"{sampling.count_units(study.in_study):,}: {each}"))
    if sampling.strata is not None and sampling.drawn is not None:
        drawn = sampling.drawn[np.unique(sampling.strata[study.in_study])]
        span = " to ".join(f"{size:,}" for size in sorted({drawn.min(), drawn.max()}))
        lines.append(("Strata", f"{len(drawn):,}, of {span} {'rows' if sampling.clusters is None else 'clusters'}"))
    if sampling.weights is not None:
        own = sampling.weights[study.in_study]
        # Their range is two rows' own values. A result of an earlier release shows it still, as it first did.
        spread = f"from {number(own.min())} to {number(own.max())}"
        spread = f"SD {own.std() / own.mean():.2g}" if study.as_asked else spread
        lines.append(("Sampling weights", f"{spread} times their mean"))
    return lines
