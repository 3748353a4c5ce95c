"""The balance table: where imbalance is left, and whether the outcome cares."""

import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import listing, warns_once
from ..inputs import checks
from ..inputs.question import Question
from ..inputs.request import Data
from ..inputs.study import CONTROL, TREATED, Study
from ..inputs.weights import read_weighted
from ..runtime.arrays import Array, effective_size
from ..settings import Denominator, Estimand, NaAction
from ..storage import labels, schema
from . import measures, plots
from .relevance import links_to_outcome
from .table import Table, html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THRESHOLD = 0.1
_KS_AT_ONE_PERCENT, _LARGE_KS = 1.63, 0.3
_STATISTICS = ("smd", "variance_ratio", "ks")


class BalanceTable(Table):
    """A DataFrame with a row per fitted outcome and covariate, the most relevant to the outcome first.

    Its columns are ``partial_correlation``; ``smd``, ``variance_ratio`` and ``ks``, each with ``_before``
    and ``_after``; ``relevance``; and ``verdict``. It prints with a note of how they were computed.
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
        header, *body = self._text_rows()
        # With spaces the headings wrap, which keeps the verdict inside a notebook's width.
        return html_table([[name.replace("_", " ") for name in header], *body], True, self._notes())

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


schema.register("balance_table", BalanceTable, labels.frame_parts, partial(labels.build_frame, BalanceTable))


@warns_once
def balance_table(
    X: Any,
    d: Any,
    w: Any,
    y: Any = None,
    estimand: Estimand = "att",
    *,
    denominator: Denominator = "cobalt",
    data: Any = None,
    treated: Any = None,
    na_action: NaAction = "error",
    sampling_weights: Any = None,
) -> BalanceTable:
    """Tabulate the balance that anyone's weights achieve.

    Parameters
    ----------
    X, d
        Covariates and treatment, in any form that ``pytfb.tfb`` takes.
    w : array-like, str or result
        One weight per row, on any scale; a column of ``data``; or a result of ``tfb`` or of a baseline. With
        ``sampling_weights``, these are the final weights, which already include them.
    y : array-like or str, optional
        The outcome, which gives each covariate's relevance.
    estimand : {"att", "atc", "ate"}
        Which groups are weighted, and which is the target.
    denominator : {"cobalt", "paper"}
        Standardise by the unweighted SD of the target group (pooled for the ATE), or of the whole sample.
    data, treated, na_action, sampling_weights : optional
        As in ``pytfb.tfb``.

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
    asked = checks.choice("estimand", estimand, checks.ESTIMANDS)
    outcome = ... if y is None else y
    given = Data(X, d, outcome, frame=data, treated=treated, na_action=na_action, sampling_weights=sampling_weights)
    study, question, weights = read_weighted(given, w, asked)
    return tabulate_balance(study, question, [weights], [{}], denominator)


def tabulate_balance(
    study: Study, question: Question, weights: list[Array], fitted: list[dict[int, Array]], denominator: str
) -> BalanceTable:
    """The statistics are means over the sets of ``weights``. ``fitted`` has one entry per split."""
    denominator = checks.choice("denominator", denominator, ("cobalt", "paper"))
    design, (group, groups) = study.covariates.with_first_levels(), _standardising_groups(study, question, denominator)
    table, borrowed = _statistics(design.values, study, question, weights, groups)
    table.index = list(design.names)
    links = links_to_outcome(study, design, question)
    table.insert(0, "partial_correlation", links.partial)
    table["relevance"] = links.relevance
    order = (-np.nan_to_num(np.abs(links.partial), nan=-1), -np.nan_to_num(links.relevance, nan=-1).round(6))
    table = table.iloc[np.lexsort(order)]
    if len(weights) < len(fitted):
        fitted = [{arm: np.mean([own[arm] for own in fitted], axis=0) for arm in fitted[0]}]
    outcomes = {}
    for arm in fitted[0]:
        each = [
            _statistics(own[arm][:, None], study, question, [w], groups)[0].iloc[0]
            for own, w in zip(fitted, weights, strict=True)
        ]
        outcomes[f"fitted outcome ({question.names[arm]})"] = pd.DataFrame(each).mean()
    if outcomes:
        table = pd.concat([pd.DataFrame(outcomes).T, table])[table.columns]
    relevance, largest_ks = table["relevance"].to_numpy(copy=True), _largest_ks(question, weights)
    relevance[: len(outcomes)] = 1
    off = (table["smd_after"].abs() > THRESHOLD) | (table["ks_after"] > largest_ks)
    if outcomes:
        # Only the mean of the fitted outcome enters the bias.
        off.iloc[: len(outcomes)] = table["smd_after"].iloc[: len(outcomes)].abs() > THRESHOLD
    table["verdict"] = np.select(
        [~off, relevance >= THRESHOLD, relevance < THRESHOLD],
        ["balanced", "CHECK: matters for y", "off, weak link to y"],
        "off",
    )
    sd = "unweighted SD" if study.sampling.uneven_weights is None else "SD, under the sampling weights,"
    notes = [f"smd: treated minus control mean, over the {sd} of the {group} (denominator={denominator!r})."]
    if borrowed.any():
        notes.append(f"Constant in that group, so over the whole sample's SD: {listing(design.named(borrowed))}.")
    if len(weights) > 1:
        notes.append(f"Averaged over {len(weights)} splits.")
    notes.append(links.note)
    if len(study.y):
        flagged = listing(table.index[table["verdict"].str.startswith("CHECK")]) or "none"
        notes.append(
            f"With an smd above {THRESHOLD} or a ks above {largest_ks:.2f}, and a relevance of {THRESHOLD} or more: "
            f"{flagged}."
        )
    out = BalanceTable(table)
    out.attrs.update(notes=notes, denominator=denominator, sd_of=group, outcomes=list(outcomes))
    return out


def _standardising_groups(study: Study, question: Question, denominator: str) -> tuple[str, list[Array]]:
    """Whose SD divides the differences: in words, and as the shares of each group that is pooled."""
    if denominator == "paper":
        return "whole sample", []
    if len(question.weighted) < len(question.arms):
        return f"{question.names[study.d[question.target.argmax()] * 1]} group", [question.target]
    return "two groups, pooled", [study.sampling.shares(study.d == arm) for arm in question.arms]


def _largest_ks(question: Question, weights: list[Array]) -> float:
    """The KS distance that counts as imbalance: beyond chance for these effective sizes, unless that is too lax."""
    spread = np.mean([sum(1 / effective_size(w[question.observed(arm)]) for arm in question.arms) for w in weights])
    return float(np.clip(_KS_AT_ONE_PERCENT * np.sqrt(spread), THRESHOLD, _LARGE_KS))


def _statistics(
    values: Array, study: Study, question: Question, weights: list[Array], groups: list[Array]
) -> tuple[pd.DataFrame, Array]:
    def shares(w: Array, arm: int) -> Array:
        return w * question.observed(arm) / (w @ question.observed(arm))

    sampled = study.sampling.row_weights()
    sd, borrowed = measures.standard_deviations(values, sampled / sampled.sum(), groups)
    found = measures.compare_groups(values, [(shares(w, TREATED), shares(w, CONTROL)) for w in (sampled, *weights)])
    found[:, 0] /= np.where(sd > 0, sd, 1)
    before, after = found[0], found[1:].mean(axis=0)
    columns: dict[str, Array] = {}
    for k, name in enumerate(_STATISTICS):
        columns |= {f"{name}_before": before[k], f"{name}_after": after[k]}
    return pd.DataFrame(columns), borrowed
