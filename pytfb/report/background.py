"""What a report says of a study besides its estimates and its balance. It holds no row of the data."""

import functools
import platform
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata

import numpy as np
import pandas as pd

from ..inference.report_data import ReportData
from ..runtime.arrays import Array
from ..storage import schema
from .description import Description
from .table import Table


@dataclass(frozen=True, kw_only=True)
class Background:
    """``spread`` is by level and by split, or by imputation if there are any: an estimate, its variance and its df."""

    about: Description
    groups: pd.DataFrame
    profile: pd.DataFrame
    spread: Array
    seeds: list[int | None]
    versions: dict[str, str]


schema.register_fields(
    "background",
    Background,
    about="about",
    groups="groups",
    profile="profile",
    spread="spread",
    seeds="seeds",
    versions="versions",
)


@functools.cache
def versions_in_use() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "scikit-learn", "numba")}
    return {"pytfb": sys.modules["pytfb"].__version__, "Python": platform.python_version(), **libraries}


def mean_of_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Row by row, matched by name. A row that some tables lack is the mean of those that have it."""
    return drop_repeat_number(stack_tables(tables).groupby(level=[0, 1], sort=False).mean(numeric_only=True))


def stack_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One below the other. A second level of the index tells apart the rows of one table that share a name."""
    return pd.concat(
        [pd.DataFrame(table).set_index(table.groupby(level=0).cumcount().to_numpy(), append=True) for table in tables]
    )


def drop_repeat_number(table: pd.DataFrame) -> Table:
    return Table(table.droplevel(1))


def group_sizes(found: ReportData) -> pd.DataFrame:
    """For each arm: its rows, those with an outcome, their effective number, and the share that has no weight."""
    rows = []
    for arm in found.question.arms:
        observed = found.question.observed(arm)
        at_zero = float(np.mean([w[observed] < 1e-6 for w in found.weights]))
        rows.append((int((found.study.d == arm).sum()), int(observed.sum()), found.effective_size(arm), at_zero))
    return Table(rows, index=list(found.question.names), columns=["rows", "observed", "ess", "at_zero"])


def target_profile(found: ReportData) -> pd.DataFrame:
    """Each covariate's mean in the target, and then in each arm before balancing."""
    design, question = found.study.covariates.with_first_levels(), found.question
    shares = [question.target, *(found.study.sampling.shares(question.observed(arm)) for arm in question.arms)]
    means = Table((np.array(shares) @ design.values).T, index=list(design.names), columns=["target", *question.names])
    # A factor's first level was added last, and belongs before its others.
    family = pd.factorize(pd.Index(design.variables(), tupleize_cols=False))[0]
    return means.iloc[np.lexsort((np.arange(len(family)) < len(found.study.covariates.names), family))]
