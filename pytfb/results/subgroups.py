"""The effect by subgroup."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, OverlapWarning, note
from ..fitting.analysis import FittedAnalysis
from ..followup.subgroups import LEAST_ROWS, SubgroupEffect, p_equal, subgroup_effects
from ..inputs.groups import read_groups
from ..inputs.study import CONTROL
from ..report import plots
from ..report.table import Table, html_table
from ..storage import schema
from .answer import Answer
from .records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 10


class Subgroups(Record):
    """What ``pytfb.TFBResult.subgroups`` returns.

    Attributes
    ----------
    table : DataFrame
        One row per subgroup, in sorted or category order: ``estimate``, ``se``, ``lower``, ``upper``, ``rows``, and
        ``ess``, the effective sample size of the weighted group (of both together for the ATE). A subgroup without
        enough of each group has NaN. With three or more levels of treatment, each subgroup has a row for each level
        against the reference.
    p_equal : float
        The p-value of the test that every estimated subgroup has the same effects.
    overall, estimand, confidence
        The result's own estimate (a Series, with three or more levels), estimand and confidence.
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1()
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=df, inference="robust")
        >>> ax = out.subgroups(df.x1 > df.x1.median()).plot()
        """
        label = f"{self['estimand'].upper()} with its {100 * self['confidence']:g}% interval. {self._verdict()}"
        return plots.forest(self["table"], self["overall"], label, ax)

    def _verdict(self) -> str:
        return (
            "No test of equal effects." if np.isnan(self["p_equal"]) else f"Equal effects: p = {self['p_equal']:.2g}."
        )

    def __repr__(self) -> str:
        return f"{self['table'].to_string(float_format='{:.4g}'.format)}\n{self._verdict()}"

    def _repr_html_(self) -> str:
        return html_table(self["table"]._text_rows(), True, [self._verdict()])


schema.register("subgroups", Subgroups, Record._parts)


def subgroups(analysis: FittedAnalysis, answer: Answer, g: Any, data: Any, original: Any, target: Any) -> Subgroups:
    setup = analysis.setup
    (groups, name), settings = read_groups(g, setup.study, data, original, target), setup.settings
    if unlabelled := int(groups.isna().sum()):
        note(DataWarning, f"{unlabelled} of {len(groups)} rows have no value of g, and are in no subgroup.")
    masks = [groups.codes == k for k in range(len(groups.categories))]
    effects, rows = subgroup_effects(analysis, masks), []
    for label, mask, effect in zip(groups.categories, masks, effects, strict=True):
        _warn_if_thin(effect, str(label))
        count = int(mask[setup.study.in_study].sum())
        for arm in setup.question.arms[1:]:
            if effect is None:
                rows.append((*[np.nan] * 4, count, np.nan))
                continue
            found = effect.contrasts.pairs[CONTROL, arm].difference
            size = sum(effect.sizes[own] for own in (CONTROL, arm) if own in setup.question.weighted)
            rows.append((found.estimate, found.se, *found.interval(settings.confidence), count, size))
    index, overall = groups.categories.rename(name), pd.Series(answer.table()["estimate"])
    if not answer.has_one_effect:
        index = pd.MultiIndex.from_product([index, overall.index])
    return Subgroups(
        {
            "table": Table(rows, index=index, columns=["estimate", "se", "lower", "upper", "rows", "ess"]),
            "p_equal": p_equal([effect for effect in effects if effect], setup.study.sampling),
            "overall": float(overall.iloc[0]) if answer.has_one_effect else overall,
            "estimand": settings.estimand,
            "confidence": settings.confidence,
        }
    )


def _warn_if_thin(effect: SubgroupEffect | None, label: str) -> None:
    if effect is None:
        text = (
            f"Left NaN for too few rows: {{}}. A subgroup needs {LEAST_ROWS} rows of each group, in two clusters if "
            "there are any, some of the target, and every group in each fold. Merge small subgroups."
        )
        note(OverlapWarning, text, [label])
        return
    if min(effect.sizes) < _FEW * (1 - 1e-9):
        note(OverlapWarning, f"A group's effective sample size is under {_FEW} in: {{}}.", [label])
    for arm in range(1, len(effect.sizes)):
        gap = effect.imbalance[arm] - effect.imbalance[CONTROL]
        if gap**2 > 0.25 * effect.contrasts.pairs[CONTROL, arm].difference.variance > 0:
            note(OverlapWarning, "The weights leave the fitted outcome off balance in: {}.", [label])
