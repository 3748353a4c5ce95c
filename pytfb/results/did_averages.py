"""The effects of differences in differences by event time, by cohort or by period."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.estimate import Estimate
from ..questions.did.averages import Averages
from ..report import did
from ..report.comparisons import tabulate
from ..report.naming import Labels
from ..report.summary import as_text
from ..report.table import Table
from ..storage import schema
from .fields import interval_record
from .records import Record
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANS = {"event": "Mean from event time 0 on", "cohort": "Mean by the cohorts' sizes", "time": "Mean over the periods"}


def fields_of(found: Estimate, confidence: float) -> dict[str, Any]:
    interval = interval_record(*found.interval(confidence))
    figures = {"estimate": found.estimate, "se": found.se, "variance": found.variance, "confidence_interval": interval}
    return figures | {"p_value": found.p_value, "df": found.df, "confidence": confidence}


class DiDAverages(Result):
    """What ``pytfb.DiDResult.by`` returns.

    Attributes
    ----------
    table : DataFrame
        Indexed by ``event``, ``cohort`` or ``time``: ``estimate``, ``se``, ``lower``, ``upper``, ``p_value``, and the
        number of ``cohorts`` behind each. Each interval holds by itself.
    covariance : DataFrame
        Of the table's estimates.
    estimate, se, variance, confidence_interval, p_value, df
        Of their mean. Event times from 0 on count equally, as periods do, and cohorts count by their sizes.
    pretest : Record
        As in ``pytfb.DiDResult``, for the placebo effects that this table has.
    confidence : float
    """

    def __init__(self, averages: Averages, pretest: Record, about: did.About, facts: dict[str, Any]) -> None:
        self._averages, self._about, self._facts = averages, about, facts
        self._each, (self._mean,), labels = averages.each.each(), averages.mean.each(), averages.labels
        table = tabulate(self._each, about["confidence"], labels).assign(cohorts=averages.cohorts)
        covariance = Table(averages.each.covariance(), index=labels, columns=labels)
        tables = {"table": table, "covariance": covariance, "pretest": pretest}
        super().__init__(tables | fields_of(self._mean, about["confidence"]))

    def simultaneous(self) -> pd.DataFrame:
        """Widen the intervals so that all hold at once with the result's confidence, and adjust the p-values to match.

        Returns
        -------
        DataFrame
            With the index and columns of ``table``.

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> events = pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start").by("event")
        >>> bool((events.simultaneous().lower < events.table.lower).all())
        True
        """
        table, covariance = self["table"], self["covariance"].to_numpy()
        if table["se"].isna().any():
            return table.copy()
        return tabulate(self._each, self["confidence"], table.index, together=covariance).assign(
            cohorts=table["cohorts"]
        )

    def plot(self, ax: "Axes | None" = None, *, labels: Labels | None = None) -> "Axes":
        """Draw each effect with its own interval, and with the simultaneous band.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        labels : dict, optional
            Texts to show in place of columns' names.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> ax = pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start").by("cohort").plot()
        """
        return did.plot(self["table"], self.simultaneous(), did.with_labels(self._about, labels), ax)

    def _lines(self) -> list[tuple[str, str]]:
        return did.estimate_lines(self._mean, self["confidence"], _MEANS[self["table"].index.name])

    def __repr__(self) -> str:
        return f"{as_text(did.title(self._about), self._lines(), [])}\n{self['table']}"

    def _repr_html_(self) -> str:
        mean = "; ".join(map(": ".join, self._lines()))
        return self["table"]._as_html(mean, caption=did.title(self._about))

    def _without_rows(self) -> "DiDAverages":
        return self

    def _coefficients(self) -> dict[str, Estimate]:
        labels = self._averages.labels
        return {f"{labels.name} {label}": own for label, own in zip(labels.astype(str), self._each, strict=True)}

    def _table_facts(self) -> dict[str, Any]:
        return self._facts

    def _tidy_rows(self) -> list[dict[str, Any]]:
        return [{"method": did.method(self._about), **row} for row in self["table"].reset_index().to_dict("records")]


schema.register(
    "did_averages",
    DiDAverages,
    lambda out: {**out._averages._asdict(), "pretest": out["pretest"], "about": out._about, "facts": out._facts},
    lambda labels, each, cohorts, mean, **others: DiDAverages(Averages(labels, each, cohorts, mean), **others),
)
