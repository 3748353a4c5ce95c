"""The balance table: where imbalance is left, and whether the outcome cares."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import listing, warns_once
from ..inputs import checks
from ..inputs.study import ARM_NAMES, WEIGHTED_ARMS, Study
from ..inputs.weights import read_weighted
from ..runtime.arrays import Array
from . import measures, plots
from .table import Table, html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THRESHOLD = 0.1
_GROUPS = {"att": "treated group", "atc": "control group", "ate": "two groups, pooled"}
_STATISTICS = ("smd", "variance_ratio", "ks")


class BalanceTable(Table):
    """A DataFrame with a row per fitted outcome and covariate, the most relevant to the outcome first.

    Its columns are ``partial_correlation``; ``smd``, ``variance_ratio`` and ``ks``, each with ``_before``
    and ``_after``; and ``verdict``. It prints with a note of how they were computed.
    """

    def _notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    def _cell(self, value: Any) -> str:
        return (
            f"{round(value, 3) + 0:.3f}" if isinstance(value, float) and not np.isnan(value) else super()._cell(value)
        )

    def __repr__(self) -> str:
        header, *body = self._text_rows()
        # Two header lines keep the table inside a terminal's width.
        parts = [name.rpartition("_") for name in header]
        rows = [
            [first.replace("variance_", "var ") for first, _, _ in parts],
            [last for _, _, last in parts],
            *body,
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = [str.ljust if name in ("", "verdict") else str.rjust for name in header]
        lines = [
            "  ".join(side(cell, width) for side, cell, width in zip(sides, row, widths, strict=True)).rstrip()
            for row in rows
        ]
        return "\n".join([*lines, *(textwrap.fill(text, 100) for text in self._notes())])

    def _repr_html_(self) -> str:
        return html_table(self._text_rows(), True, self._notes())

    def plot_balance(self, ax: "Axes | None" = None, *, top: int = 25) -> "Axes":
        """Draw the table as a Love plot.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        top : int
            How many covariates get a line each. The others share the last line.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np, pytfb
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> ax = pytfb.balance_table(df[["x1", "x2"]], df.d, np.ones(1000)).plot_balance()
        """
        return plots.love(self, THRESHOLD, checks.at_least(1)("top", top), ax)


@warns_once
def balance_table(
    X: Any,
    d: Any,
    w: Any,
    y: Any = None,
    estimand: str = "att",
    *,
    denominator: str = "cobalt",
    data: Any = None,
    treated: Any = None,
    na_action: str = "error",
) -> BalanceTable:
    """Tabulate the balance that anyone's weights achieve.

    Parameters
    ----------
    X, d
        Covariates and treatment, in any form that :func:`pytfb.tfb` takes.
    w : array-like, str or result
        One weight per row, on any scale; a column of ``data``; or a result of ``tfb`` or of a baseline.
    y : array-like or str, optional
        The outcome, which gives each covariate's relevance.
    estimand : {"att", "atc", "ate"}
        Which groups are weighted, and which is the target.
    denominator : {"cobalt", "paper"}
        Standardise by the unweighted SD of the target group (pooled for the ATE), or of the whole sample.
    data, treated, na_action : optional
        As in :func:`pytfb.tfb`.

    Returns
    -------
    BalanceTable

    Examples
    --------
    >>> import numpy as np, pytfb
    >>> df = pytfb.datasets.nsw()
    >>> table = pytfb.balance_table(df[["age", "married"]], df.treat, np.ones(len(df)), denominator="paper")
    >>> table.smd_before.round(2).to_dict()
    {'age': -0.86, 'married': -1.76}
    """
    estimand = checks.choice("estimand", estimand, checks.ESTIMANDS)
    study, weights = read_weighted(
        X, d, ... if y is None else y, w, estimand, data=data, treated=treated, na_action=na_action
    )
    return tabulate_balance(study, estimand, [weights], [{}], denominator)


def tabulate_balance(
    study: Study, estimand: str, weights: list[Array], fitted: list[dict[int, Array]], denominator: str
) -> BalanceTable:
    """``weights`` and ``fitted`` have one entry per split, and the statistics are their means."""
    denominator = checks.choice("denominator", denominator, ("cobalt", "paper"))
    design, d = study.covariates.with_first_levels(), study.d
    table, borrowed = _statistics(design.values, d, weights, estimand, denominator)
    table.index = list(design.names)
    relevance, how = _relevance(study, design.values, estimand)
    table.insert(0, "partial_correlation", relevance)
    table = table.iloc[np.argsort(-np.nan_to_num(np.abs(relevance), nan=-1), kind="stable")]
    outcomes = {}
    for arm in fitted[0]:
        each = [
            _statistics(own[arm][:, None], d, [w], estimand, denominator)[0].iloc[0]
            for own, w in zip(fitted, weights, strict=True)
        ]
        outcomes[f"fitted outcome ({ARM_NAMES[arm]})"] = pd.DataFrame(each).mean()
    if outcomes:
        table = pd.concat([pd.DataFrame(outcomes).T, table])[table.columns]
    size = table["partial_correlation"].abs().to_numpy(copy=True)
    size[: len(outcomes)] = 1
    table["verdict"] = np.select(
        [~(table["smd_after"].abs() > THRESHOLD), size >= THRESHOLD, size < THRESHOLD],
        ["balanced", "CHECK: matters for y", "off, weak link to y"],
        "off",
    )
    group = "whole sample" if denominator == "paper" else _GROUPS[estimand]
    notes = [f"smd: treated minus control mean, over the unweighted SD of the {group} (denominator={denominator!r})."]
    if borrowed.any():
        notes.append(f"Constant in that group, so over the whole sample's SD: {listing(design.named(borrowed))}.")
    notes += [f"Averaged over {len(weights)} splits."] * (len(weights) > 1)
    notes.append(how)
    if len(study.y):
        flagged = table.index[table["verdict"].str.startswith("CHECK")]
        notes.append(
            f"Imbalance above {THRESHOLD} with a correlation of {THRESHOLD} or more: {listing(flagged) or 'none'}."
        )
    out = BalanceTable(table)
    out.attrs.update(notes=notes, denominator=denominator, sd_of=group, outcomes=list(outcomes))
    return out


def _statistics(
    values: Array, d: Array, weights: list[Array], estimand: str, denominator: str
) -> tuple[pd.DataFrame, Array]:
    sd, borrowed = measures.standard_deviations(values, d, estimand, denominator)
    found = measures.compare_groups(values, d, [np.ones(len(d)), *weights])
    found[:, 0] /= np.where(sd > 0, sd, 1)
    before, after = found[0], found[1:].mean(axis=0)
    columns: dict[str, Array] = {}
    for k, name in enumerate(_STATISTICS):
        columns |= {f"{name}_before": before[k], f"{name}_after": after[k]}
    return pd.DataFrame(columns), borrowed


def _relevance(study: Study, values: Array, estimand: str) -> tuple[Array, str]:
    """Each column's partial correlation with y in the rows that the outcome models learn from, and a note."""
    if not len(study.y):
        return np.full(values.shape[1], np.nan), "Pass y to see which of the imbalances matter for the outcome."
    arms = WEIGHTED_ARMS[estimand]
    rows = np.isin(study.d, arms)
    where = f"among the {ARM_NAMES[arms[0]]} rows" if len(arms) == 1 else "and the treatment"
    columns = np.column_stack([study.d[rows], values[rows]])
    partial = measures.partial_correlations(columns, study.y[rows])
    if partial is None:
        note = (
            "partial_correlation: with too few rows to hold the other covariates fixed, the plain correlation with y."
        )
        return measures.correlations(values[rows], study.y[rows]), note
    note = f"partial_correlation: with y, given the other covariates {where}."
    return partial[1:], note + " Blank where earlier columns determine it (a factor's first level)." * bool(
        np.isnan(partial[1:]).any()
    )
