"""The effect by subgroup."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import DataWarning, OverlapWarning, note
from ..fitting.analysis import FittedAnalysis
from ..followup.subgroups import LEAST_ROWS, level_effects, p_equal
from ..inference.intervals import Inference
from ..inputs.groups import read_groups
from ..report import plots
from ..report.table import Table, html_table
from ..storage import schema
from .records import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 10


class Subgroups(Record):
    """What ``pytfb.TFBResult.subgroups`` returns.

    Attributes
    ----------
    table : DataFrame
        One row per level, in sorted or category order: ``estimate``, ``se``, ``lower``, ``upper``, ``rows``, and
        ``ess``, the effective sample size of the weighted group (of both together for the ATE). A level without
        enough of both groups has NaN.
    p_equal : float
        The p-value of the test that every estimated level has the same effect.
    overall, estimand, confidence
        The result's own estimate, estimand and level.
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


def subgroups(analysis: FittedAnalysis, overall: Inference, g: Any, data: Any, original: Any) -> Subgroups:
    setup = analysis.setup
    (groups, name), settings = read_groups(g, setup.study, data, original), setup.settings
    if unlabelled := int(groups.isna().sum()):
        note(DataWarning, f"{unlabelled} of {len(groups)} rows have no value of g, and are in no subgroup.")
    masks = [groups.codes == k for k in range(len(groups.categories))]
    effects, rows = level_effects(analysis, masks), []
    for level, mask, effect in zip(groups.categories, masks, effects, strict=True):
        if effect is None:
            text = (
                f"Left NaN for too few rows: {{}}. A level needs {LEAST_ROWS} rows of each group, in two clusters if "
                "there are any, and both groups in each fold. Merge small levels."
            )
            note(OverlapWarning, text, [str(level)])
            rows.append((*[np.nan] * 4, int(mask.sum()), np.nan))
            continue
        found = effect.inference
        if min(effect.sizes) < _FEW * (1 - 1e-9):
            note(OverlapWarning, f"A group's effective sample size is under {_FEW} in: {{}}.", [str(level)])
        if effect.imbalance**2 > 0.25 * found.variance > 0:
            note(OverlapWarning, "The weights leave the fitted outcome off balance in: {}.", [str(level)])
        size = sum(effect.sizes[arm] for arm in setup.arms)
        rows.append((found.estimate, found.se, *found.interval(settings.confidence), int(mask.sum()), size))
    columns = ["estimate", "se", "lower", "upper", "rows", "ess"]
    return Subgroups(
        {
            "table": Table(rows, index=groups.categories.rename(name), columns=columns),
            "p_equal": p_equal([effect for effect in effects if effect], setup.study.sampling),
            "overall": overall.estimate,
            "estimand": settings.estimand,
            "confidence": settings.confidence,
        }
    )
