"""The result of differences in differences: a view of its cells' estimates."""

import numbers
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast, get_args

import numpy as np
import pandas as pd

from .. import checks
from ..core.estimate import Estimate
from ..core.estimates import Estimates
from ..core.imputed import Imputed
from ..core.question import ask
from ..core.study import Study
from ..errors import DataWarning, InputError, OptionError, listing
from ..notes import Note, pass_on, warns_once
from ..questions.did.averages import CellEffects
from ..questions.did.cells import FittedCells
from ..questions.did.weights import by_unit, layout_of, stacked
from ..report import did, sections
from ..report.balance import BalanceTable, tabulate_balance
from ..report.comparisons import tabulate
from ..report.digits import point_text
from ..report.document import Block, facts, heading, paragraph
from ..report.naming import Labels, with_given
from ..report.pooled import pooled_balance, pooled_notes
from ..report.renaming import Renaming
from ..report.summary import Summary, as_text
from ..report.table import Table
from ..report.table_one import TableOne
from ..runtime.arrays import Array
from ..settings import Denominator
from ..storage import schema
from .did_averages import DiDAverages, fields_of
from .one_question import doubts_about
from .pooled import pooling
from .records import Record
from .result import OneStudy, write_report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("event", "cohort", "time")
_VARY_BY_IMPUTATION = ("effective_controls", "imbalance")


class DiDResult(OneStudy):
    """What ``pytfb.did`` returns.

    Attributes
    ----------
    estimate, se, variance, p_value, df : float
        Of the mean effect over all treated unit-periods.
    confidence_interval : Record
        ``lower`` and ``upper``.
    cells : DataFrame
        Indexed by ``cohort`` and ``time``: ``estimate``, ``se``, ``lower``, ``upper`` and ``p_value``; the ``event``
        time; the ``base`` period that it is compared with; and how many ``treated`` units, ``controls`` and
        ``effective_controls`` it has. In repeated cross-sections those count the rows of both periods. ``imbalance`` is
        what the weights leave of the fitted outcome. The SE counts it.
    pretest : Record
        The test that the effect is 0 at every event time before treatment, and before any anticipation: ``p_value``,
        the Wald ``statistic``, the number of ``effects`` and the ``df`` of their covariance. ``by_cell`` has the same
        for each cohort's own placebo effects, which is R's test. Passing either does not show that trends are parallel.
    confidence : float
    warnings : tuple of str
        The warnings that the call gave.
    """

    def __init__(
        self,
        effects: CellEffects,
        about: did.About,
        notes: tuple[Note, ...],
        fitted: FittedCells | None,
        balance: Mapping[tuple[int | None, str], BalanceTable],
    ) -> None:
        """The ``effects`` are without rows. With no ``fitted``, ``balance`` has the tables, by cohort's number."""
        self._cells, self._about, self._heard, self._fitted, self._balance = effects, about, notes, fitted, balance
        self._confidence, (self._overall,), self._pretest = (
            about["confidence"],
            effects.overall().each(),
            effects.pretest(),
        )
        layout = effects.layout.set_index(["cohort", "time"])
        cells = tabulate(effects.each().each(), self._confidence, layout.index)
        cells = cells.assign(**layout[["event", "base", "treated", "controls", "effective_controls", "imbalance"]])
        pretest = {**self._pretest.as_fields(), "by_cell": Record(effects.pretest(by_cell=True).as_fields())}
        super().__init__({**fields_of(self._overall, self._confidence), "cells": cells, "pretest": Record(pretest)})

    @classmethod
    def _of(cls, fitted: FittedCells, notes: tuple[Note, ...], **asked: Any) -> "DiDResult":
        effects = CellEffects(layout_of(fitted), fitted.estimates.without_rows())
        return cls(effects, did.describe(fitted, **asked), notes, fitted, {})

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(entry.message for entry in self._heard)

    def by(
        self,
        kind: Literal["event", "cohort", "time"],
        *,
        window: tuple[float | None, float | None] | None = None,
        balanced: bool = False,
    ) -> DiDAverages:
        """Average the cells by the time since treatment began, by cohort, or by period.

        Parameters
        ----------
        kind : {"event", "cohort", "time"}
            Event time is 0 in the first treated period. It is in the units of ``time`` if that holds numbers, and
            otherwise in periods. Only ``"event"`` shows the periods before treatment.
        window : (first, last), optional
            The event times to keep, both included. Either may be None.
        balanced : bool
            Keep only the cohorts that are seen at every event time of the window, from 0 if it has no first. A change
            over event time is then not a change in who is averaged.

        Returns
        -------
        DiDAverages

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> out = pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start")
        >>> out.by("event", window=(-1, 1), balanced=True).table.cohorts.to_dict()
        {-1: 2, 0: 2, 1: 2}
        """
        checked, ends = checks.choice("kind", kind, _KINDS), (None, None) if window is None else window
        if not isinstance(ends, tuple | list) or [isinstance(end, numbers.Real | None) for end in ends] != [True] * 2:
            raise OptionError(
                f"window must be the first and last event times to keep, such as (-3, 5); got {window!r}."
            )
        if not isinstance(balanced, bool | np.bool_):
            raise OptionError(
                "balanced must be True or False. For cohorts seen up to event time 2, add window=(None, 2)."
            )
        among = self._cells.in_window(*ends, balanced) & (self._cells.is_treated | (checked == "event"))
        if not among.any():
            events = listing(np.unique(self._cells.layout["event"]), 30)
            raise InputError(
                f"No cohort has {'all' if balanced else 'any'} of that window. The event times are {events}."
            )
        pretest = Record(self._cells.pretest(among).as_fields())
        return DiDAverages(self._cells.by(checked, among), pretest, self._about, self._table_facts())

    def plot(self, ax: "Axes | None" = None, *, labels: Labels | None = None) -> "Axes":
        """Draw the event study with its simultaneous band. For a window or another average, use ``by(...).plot()``.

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
        >>> ax = pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start").plot()
        """
        return self.by("event").plot(ax, labels=labels)

    def weights(self, cohort: Any = None, time: Any = None) -> pd.DataFrame:
        """Give each unit's share of each group, averaged over the treated cells as their estimates are.

        Parameters
        ----------
        cohort, time : optional
            Only the cells of this cohort, or of this period. With both, one cell, whose estimate is the difference
            between the groups' weighted changes in y.

        Returns
        -------
        DataFrame
            Indexed by unit, with the columns ``control`` and ``treated``, which each sum to 1. In repeated
            cross-sections it has the data's rows, and a column for each group before and after.

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> out = pytfb.did("~ x1", "y", data=df, unit="unit", time="time", first_treated="start", fit="ols", seed=1)
        >>> shares, y = out.weights(cohort=4, time=5), df.pivot(index="unit", columns="time", values="y")
        >>> bool(abs((shares.treated - shares.control) @ (y[5] - y[3]) - out.cells.estimate[4, 5]) < 1e-9)
        True
        """
        return by_unit(self._rows("The weights"), self._counts(cohort, time))

    @warns_once
    def balance(
        self, cohort: Any = None, time: Any = None, *, denominator: Denominator = "cobalt", labels: Labels | None = None
    ) -> BalanceTable:
        """Tabulate balance before and after weighting, under the ``weights`` of the same cells.

        Parameters
        ----------
        cohort, time : optional
            As in ``weights``. Cohorts that are off in opposite ways cancel in the overall table.
        denominator : {"cobalt", "paper"}
            Standardise by the SD of the treated, or of all.
        labels : dict, optional
            Texts to show in place of columns' names.

        Returns
        -------
        BalanceTable
            In a panel, a covariate's relevance is for the change in y.

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> out = pytfb.did("~ x1", "y", data=df, unit="unit", time="time", first_treated="start", fit="ols", seed=1)
        >>> out.balance(cohort=3).verdict["x1"]
        'balanced'
        """
        counts, sd_of = self._counts(cohort, time), checks.choice("denominator", denominator, get_args(Denominator))
        labels = with_given(self._labels, labels)
        if self._fitted is None and time is None:
            return self._balance[None if cohort is None else int(np.argmax(counts > 0)), sd_of]._labelled(labels)
        study, shares, _ = stacked(self._rows("One period's balance tables"), counts)
        table = tabulate_balance(study, ask(study, "att"), [shares], [{}], sd_of)
        # Without sampling weights, the stacked rows' weights only say how much each cell counts.
        needless = ", under the sampling weights," * (not self._about["weighted"])
        notes = (text.replace(needless, "").replace("estimate() or tfb()", "did()") for text in table.attrs["notes"])
        table.attrs["notes"] = list(notes)
        return table._labelled(labels)

    def table_one(self, cohort: Any = None, time: Any = None, *, labels: Labels | None = None) -> TableOne:
        """Tabulate one cohort and its controls as n (%) or mean (SD), before and after weighting, for a paper.

        Parameters
        ----------
        cohort : optional
            Needed if there are several, since each has its own period of measurement and its own weights.
        time : optional
            The period whose weights are shown; by default the cohort's first treated one.
        labels : dict, optional
            Texts to show in place of columns' names.

        Returns
        -------
        TableOne
            A DataFrame of texts. It prints as text, and has ``to_html()`` and ``to_latex()``.

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> out = pytfb.did("~ x1", "y", data=df, unit="unit", time="time", first_treated="start", fit="ols", seed=1)
        >>> out.table_one(cohort=3).index.tolist()
        ['Rows', 'Effective sample size', 'x1, mean (SD)']
        """
        if cohort is None and len(cohorts := self._cohorts()) > 1:
            raise OptionError(
                f"Each cohort has its own table. Pass cohort=, one of {listing(map(str, cohorts.values()))}. For all "
                "of them together, use balance()."
            )
        counts = self._counts(cohort, time)
        first = int(np.argmax(counts > 0))
        study, shares, _ = stacked(
            self._rows("Tables of a cohort's covariates"), 1.0 * (np.arange(len(counts)) == first)
        )
        cell = self._cells.layout.astype(str).iloc[first]
        return did.table_of_cell(study, shares, cell, self._about, with_given(self._labels, labels))

    def _rows(self, wanted: str) -> FittedCells:
        if self._fitted is None:
            raise InputError(
                f"{wanted} need the rows, and a result that was pooled, or saved with rows=False, has none. Use the "
                "result of did() itself."
            )
        return self._fitted

    def _counts(self, cohort: Any, time: Any) -> Array:
        """How much each cell counts among those asked for. Only a cell that is named in full may be a placebo."""
        chosen = self._cells.is_treated | (cohort is not None and time is not None)
        for name, value in (("cohort", cohort), ("time", time)):
            if value is not None:
                own = self._cells.layout[name]
                matches = chosen & ((own == value) | (own.astype(str) == str(value))).to_numpy()
                if not matches.any():
                    raise OptionError(
                        f"{name} must be one of {listing(own[chosen].astype(str).unique())}; got {value!r}."
                    )
                chosen = matches
        return chosen * self._cells.sizes

    def summary(self) -> Summary:
        """Report the estimate with who was compared, what is assumed, and the test of earlier trends.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> out = pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start")
        >>> print(out.summary())  # doctest: +ELLIPSIS
        Differences in differences: the effect on y among the treated...
        """
        lines = did.estimate_lines(self._overall, self._confidence)
        lines += did.design_lines(self._about, self._cells.layout, self._overall.df, self._pretest)
        if self._about["fit"] and not np.isnan(self._overall.variance):
            left = np.average(self._cells.layout["imbalance"], weights=self._counts(None, None))
            lines.insert(
                5, ("Augmented estimate", point_text(self._overall._replace(estimate=self["estimate"] - left)))
            )
        notes = [did.PRETEST_CAVEAT] * bool(self._pretest.rank) + [f"Warning: {text}" for text in self.warnings]
        return Summary(did.title(did.with_labels(self._about)), lines, notes)

    def tidy(self) -> pd.DataFrame:
        """Give the overall figures as one row.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start").tidy().method[0]
        'Differences in differences'
        """
        return Table(self._tidy_rows())

    @warns_once
    def report(self, path: str | os.PathLike[str], *, title: str | None = None, labels: Labels | None = None) -> None:
        """Write one HTML file that needs no network and lists no rows, with the event study, balance and methods.

        Parameters
        ----------
        path : str or path
            The file's name, used as given.
        title : str, optional
        labels : dict, optional
            Texts to show in place of columns' names.

        Examples
        --------
        >>> import pathlib, tempfile, pytfb
        >>> df = pytfb.datasets.staggered_design(seed=1)
        >>> out = pytfb.did("~ 1", "y", data=df, unit="unit", time="time", first_treated="start")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     out.report(pathlib.Path(folder, "study.html"))
        """
        default = did.title(did.with_labels(self._about, labels))
        write_report(path, default if title is None else str(title), self._sections(with_given({}, labels)))

    @property
    def _labels(self) -> Labels:
        return self._about["labels"]

    def _sections(self, labels: Labels) -> Iterator[Block]:
        about = did.with_labels(self._about, labels)
        yield paragraph(did.lead(about, self._overall), "lead")
        yield from sections.warnings(self.warnings)
        for kind in _KINDS:
            if len((averages := self.by(kind))["table"]) > 1:  # type: ignore[arg-type]
                yield from did.averages_section(averages["table"], averages.simultaneous(), about, self._pretest)
        yield from did.cells_section(self["cells"], bool(self._about["fit"]))
        if self._about["fit"]:
            cohorts = self._cohorts()
            by_cohort = {str(own): self.balance(own) for own in cohorts.values()}
            yield from did.balance_section(self.balance(labels=labels), by_cohort)
        has_small_cohorts = any(entry.code == "small_cohorts" for entry in self._heard)
        yield from sections.methods(did.methods_paragraph(about, has_small_cohorts))
        yield heading("Summary in full")
        yield facts([*self.summary()._lines, *self._about["versions"].items()])

    def _cohorts(self) -> dict[int, Any]:
        """Each cohort by the number of its first treated cell."""
        return self._cells.layout["cohort"][self._cells.is_treated].drop_duplicates().to_dict()

    def __repr__(self) -> str:
        notes = [f"{len(self._heard)} warning(s): see summary()."] * bool(self._heard)
        return as_text(did.title(self._about), did.estimate_lines(self._overall, self._confidence), notes)

    @property
    def _notes(self) -> tuple[Note, ...]:
        return self._heard

    @property
    def _study(self) -> Study | None:
        return None if self._fitted is None else self._fitted.panel.units

    def _effects(self) -> Estimates:
        if self._fitted is None:
            return Estimates.known([self._overall])
        return cast(Estimates, CellEffects(self._cells.layout, self._fitted.estimates).overall())

    def _without_rows(self) -> "DiDResult":
        cohorts: dict[int | None, Any] = {None: None, **self._cohorts()}  # type: ignore[dict-item]
        rename = Renaming({} if self._study is None else self._study.as_asked.get("bands", {}))
        balance = {
            (number, sd_of): rename.table(self.balance(cohort, denominator=sd_of))
            for number, cohort in cohorts.items()
            for sd_of in get_args(Denominator)
        }
        notes = tuple(rename.note(entry.without_values()) for entry in self._heard)
        return DiDResult(self._cells, self._about, notes, None, balance)

    def _coefficients(self) -> dict[str, Estimate]:
        return {"ATT": self._overall}

    def _table_facts(self) -> dict[str, Any]:
        about, has_se = self._about, not np.isnan(self._overall.variance)
        return {
            "outcome": about["outcome"],
            "N": about["rows"],
            "n_clusters": about["clusters"],
            "se_type": "robust" + ", clustered" * bool(about["clusters"]) if has_se else None,
            "Units": about["units"] if about["follows_units"] else None,
            "Imputations": about["imputations"] or None,
            "Estimand": "ATT",
            "Method": did.method(about),
        }

    def _tidy_rows(self) -> list[dict[str, Any]]:
        figures = tabulate([self._overall], self._confidence).iloc[0].to_dict()
        sizes = {"n": self._about["rows"], "n_clusters": self._about["clusters"], "seed": self._about["seed"]}
        return [{"method": did.method(self._about), "estimand": "att", **figures, "df": self._overall.df, **sizes}]


@pooling.register
def _pool_differences(first: DiDResult, *others: DiDResult) -> DiDResult:
    """Each average is taken within an imputation, and then pooled."""
    each, design = [first, *others], ["cohort", "time", "base", "treated", "controls"]
    for number, own in enumerate(each, 1):
        if own._about["imputations"] or np.isnan(own["se"]):
            raise InputError(f"Result {number} is pooled already, or has no standard error. Pool the results of did().")
        differing = [key for key in did.QUESTION if dict(own._about)[key] != dict(first._about)[key]]
        if differing := differing or ["cells"] * (not own._cells.layout[design].equals(first._cells.layout[design])):
            raise InputError(
                f"Results 1 and {number} differ in their {listing(differing)}. Pool only the same analysis of imputed "
                "copies of one data set."
            )
    panels = [own._fitted.panel for own in each if own._fitted is not None]
    studies = [replace(panel.units, covariates=panel.covariates, y=panel.y) for panel in panels]
    doubts = [Note(DataWarning, "not_imputations", text) for text in doubts_about(studies)]
    for doubt in doubts:
        pass_on(doubt)
    means = {name: np.mean([own._cells.layout[name] for own in each], axis=0) for name in _VARY_BY_IMPUTATION}
    copies = Imputed(tuple(cast(Estimates, own._cells.estimates) for own in each))
    tables = [own._without_rows()._balance for own in each]
    balance = {key: pooled_balance([own[key] for own in tables]) for key in tables[0]}
    about = cast(did.About, {**first._about, "imputations": len(each), "seed": None})
    notes = (*doubts, *pooled_notes([own._heard for own in each]))
    return DiDResult(CellEffects(first._cells.layout.assign(**means), copies), about, notes, None, balance)


schema.register(
    "did",
    DiDResult,
    lambda out: {
        "layout": out._cells.layout,
        "estimates": out._cells.estimates,
        "about": out._about,
        "notes": out._heard,
        "fitted": out._fitted,
        "balance": out._balance,
    },
    lambda layout, estimates, **others: DiDResult(CellEffects(layout, estimates), **others),
)
schema.register_fields("did_cells", FittedCells, panel="panel", cells="cells", shares="shares", estimates="estimates")
