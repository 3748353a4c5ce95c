"""The balance table: where imbalance is left, and whether the outcome cares."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import checks
from ..core.design import Design
from ..core.question import Question
from ..core.study import NO_ARM, Study, level_label
from ..errors import InputError, listing
from ..notes import warns_once
from ..reading.request import Data
from ..reading.weights import read_weighted
from ..runtime import memory
from ..runtime.arrays import Array, effective_size
from ..settings import Denominator, Estimand, NaAction
from . import plots
from .digits import number
from .factors import factors_of
from .groups import Groups
from .lettering import plotted_as_typed
from .naming import Labels, labelled, with_given
from .relevance import links_to_outcome
from .table import PrintedTable, Table, storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THRESHOLD = 0.1
_KS_AT_ONE_PERCENT, _LARGE_KS = 1.63, 0.3
_MOST_FLAGGED_LEVELS = 10
_HEADINGS = {
    "partial_correlation": ("Partial", "corr."),
    "mean_sample": ("Mean", "Sample"),
    "mean_target": ("Mean", "Target"),
    **{
        f"{statistic}_{stage}": (heading, stage.capitalize())
        for statistic, heading in {"smd": "SMD", "variance_ratio": "Variance ratio", "ks": "KS distance"}.items()
        for stage in ("before", "after", "worst")
    },
    "worst": ("", "Worst pair"),
    "relevance": ("", "Relevance"),
    "verdict": ("", "Verdict"),
}


class BalanceTable(PrintedTable):
    """A DataFrame with a row per fitted outcome and covariate, the most relevant to the outcome first.

    Its columns are ``partial_correlation``; ``smd``, ``variance_ratio`` and ``ks``, each with ``_before``
    and ``_after``; ``relevance``; and ``verdict``. It prints with a note of how they were computed.

    With three or more levels, the ATO, another population or missing outcomes, each statistic is the worst between
    any two of the groups and the target. ``worst`` then names the two behind ``smd_after``, and ``mean_sample`` and
    ``mean_target`` say who is in the target.
    """

    def _cells(self, row: dict[Any, Any]) -> list[str]:
        def cell(name: Any, value: Any) -> str:
            if not isinstance(value, float) or np.isnan(value):
                return number(value)
            return f"{value:.5g}" if str(name).startswith("mean_") else f"{value:z.3f}"

        return [cell(name, value) for name, value in row.items()]

    def _over(self) -> list[str]:
        return ["", *(_HEADINGS.get(name, ("", ""))[0] for name in self.columns)]

    def _text_rows(self) -> list[list[str]]:
        header = ["", *(_HEADINGS.get(name, ("", str(name)))[1] for name in self.columns)]
        return [header, *Table._text_rows(self._as_shown())[1:]]

    def _as_shown(self, labels: Any = None) -> "BalanceTable":
        """With labels for names. Of fixed effects, a few flagged levels keep their lines, and the rest share one."""
        labels, names = with_given(self.attrs.get("labels", {}), labels), self.index.to_numpy(dtype=object, copy=True)
        shown, kept = np.array([labelled(name, labels) for name in names], dtype=object), np.ones(len(self), dtype=bool)
        for factor, members in self.attrs.get("factors", {}).items():
            rows = np.flatnonzero(self.index.isin(members))
            if (label := labelled(factor, labels)) != factor:
                shown[rows] = [f"{label}: {name.removeprefix(factor).removeprefix('_')}" for name in names[rows]]
            if factor in self.attrs["fixed_effects"] and {"smd_after", "verdict"} <= set(self) and len(rows) > 1:
                rows = rows[np.argsort(-self["smd_after"].abs().to_numpy()[rows], kind="stable")]
                rest = rows[~np.isin(rows, rows[is_flagged(self)[rows]][:_MOST_FLAGGED_LEVELS])]
                if len(rest) > 1:
                    kept[rest[1:]], shown[rest[0]] = False, f"{label}: worst of {len(rest):,} levels"
        return self.set_axis(shown)[kept]

    @plotted_as_typed
    def plot_balance(self, ax: "Axes | None" = None, *, top: int = 25, labels: Labels | None = None) -> "Axes":
        """Draw the table as a Love plot, with the flagged covariates first.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        top : int
            How many covariates get a line each. The others share the last line.
        labels : dict, optional
            Texts to show in place of columns' names.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np, pytfb
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> ax = pytfb.balance_table(df[["x1", "x2"]], df.d, np.ones(1000)).plot_balance()
        """
        if self.empty:
            raise InputError("There are no covariates, and so no balance to draw. Add some to the formula.")
        shown = self._as_shown(labels)
        is_outcome, flagged = np.arange(len(shown)) < len(self.attrs["outcomes"]), is_flagged(shown)
        order = np.lexsort((~flagged & ~is_outcome, ~is_outcome))
        return plots.love(shown.iloc[order], flagged[order], THRESHOLD, checks.at_least(1)("top", top), ax)


storable("balance_table", BalanceTable)


def is_flagged(table: pd.DataFrame) -> Array:
    return table["verdict"].str.startswith("CHECK").to_numpy(dtype=bool)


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
    design, groups = study.covariates.with_first_levels(), Groups(study, question, denominator)
    cells = 5 * design.values.size + 10 * min(design.values.shape) ** 2
    memory.require(8 * cells, "The balance table", "Free some memory, or use balance_table() with fewer columns.")
    table, borrowed = groups.statistics(design.values, weights)
    table.index = list(design.names)
    links = links_to_outcome(study, design, question)
    table.insert(0, "partial_correlation", links.partial)
    table["relevance"] = links.relevance
    order = (-np.nan_to_num(np.abs(links.partial), nan=-1), -np.nan_to_num(links.relevance, nan=-1).round(6))
    outcomes = _fitted_outcomes(groups, weights, fitted) if design.names else []
    table = pd.concat([*outcomes, table.iloc[np.lexsort(order)]])[table.columns]
    largest_ks = _largest_ks(question, weights)
    table["verdict"] = _verdicts(table, np.arange(len(table)) < len(outcomes), largest_ks)
    sd = "unweighted SD" if study.sampling.uneven_weights is None else "SD, under the sampling weights,"
    notes = [f"smd: {groups.difference}, over the {sd} of the {groups.sd_of} (denominator={denominator!r})."]
    if not groups.is_one_pair:
        notes.append("mean_sample: that of all the study's rows. mean_target: that of those whom the estimate is for.")
    if borrowed.any():
        notes.append(f"Constant in that group, so over the whole sample's SD: {listing(design.named(borrowed))}.")
    if len(weights) > 1:
        notes.append(f"Averaged over {len(weights)} splits.")
    notes.append(links.note)
    if len(study.y):
        flagged = listing(table.index[is_flagged(table)]) or "none"
        notes.append(
            f"With an smd above {THRESHOLD} or a ks above {largest_ks:.2f}, and a relevance of {THRESHOLD} or more: "
            f"{flagged}.{exact_balance_advice(table.iloc[len(outcomes) :])}"
        )
    if not design.names:
        notes = ["There are no covariates, so nothing was balanced. To compare the groups, see pytfb.balance_table()."]
    out = BalanceTable(table)
    out.attrs.update(
        notes=notes, denominator=denominator, sd_of=groups.sd_of, outcomes=list(table.index[: len(outcomes)])
    )
    out.attrs.update(_factors(study, design), labels=study.as_asked.get("variable_labels", {}))
    return out


def _factors(study: Study, design: Design) -> dict[str, Any]:
    """Each factor's rows, and which are fixed effects. The ``design`` has their first levels last."""
    factors, firsts = factors_of(study), design.names[len(study.covariates.names) :]
    rows = {
        own.name: [
            *design.names[own.start : own.start + len(own.levels) - 1],
            *(name for name in firsts if name.removeprefix(own.name).removeprefix("_") == level_label(own.levels[0])),
        ]
        for own in factors
    }
    return {"factors": rows, "fixed_effects": [own.name for own in factors if own.takes_one_line]}


def exact_balance_advice(covariates: pd.DataFrame) -> str:
    """For the flagged rows whose means differ. Equal means would not mend one that is flagged for its shape."""
    off = is_flagged(covariates) & (covariates["smd_after"].abs() > THRESHOLD)
    if not off.any():
        return ""
    names = listing(map(repr, covariates.index[off]))
    return f" To match the means exactly, add {names} to exact_balance=[...] in estimate() or tfb()."


def _fitted_outcomes(groups: Groups, weights: list[Array], fitted: list[dict[int, Array]]) -> list[pd.DataFrame]:
    """A row for each model: under each split's own weights, or the splits' mean prediction under the one set."""
    rows = []
    for arm in fitted[0]:
        each = [own[arm] for own in fitted]
        predictions = each if len(weights) == len(each) else [np.mean(each, axis=0)]
        tables = [groups.statistics(fhat[:, None], [w], arm)[0] for fhat, w in zip(predictions, weights, strict=True)]
        means = pd.concat(tables).mean(numeric_only=True)
        rows.append(tables[0].assign(**means).set_axis([f"fitted outcome ({groups.question.names[arm]})"]))
    return rows


def _verdicts(table: pd.DataFrame, is_outcome: Array, largest_ks: float) -> Array:
    # Only the mean of a fitted outcome enters the bias, and it always matters.
    off = (table["smd_after"].abs() > THRESHOLD) | ((table["ks_after"] > largest_ks) & ~is_outcome)
    relevance = np.where(is_outcome, 1, table["relevance"])
    return np.select(
        [~off, relevance >= THRESHOLD, relevance < THRESHOLD],
        ["balanced", "CHECK: matters for y", "off, weak link to y"],
        "off",
    )


def _largest_ks(question: Question, weights: list[Array]) -> float:
    """The KS distance that counts as imbalance: beyond chance for these effective sizes, unless that is too lax."""
    is_a_sample = question.target @ (question.observed_by == NO_ARM) and not question.target_exact
    of_target = [1 / effective_size(question.target)] if is_a_sample else []
    by_set = [[1 / effective_size(w[question.observed(arm)]) for arm in question.arms] + of_target for w in weights]
    spread = np.mean([sum(sorted(groups)[-2:]) for groups in by_set])
    return float(np.clip(_KS_AT_ONE_PERCENT * np.sqrt(spread), THRESHOLD, _LARGE_KS))
