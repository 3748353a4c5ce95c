"""What ``iv()`` returns."""

import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.estimate import Estimate
from ..core.ratios import WEAK, Ratio, Ratios, imputed
from ..core.study import Study
from ..errors import DataWarning, InputError
from ..notes import Note, collecting, pass_on, pending_notes, warns_once
from ..questions.compliers import change_of_sign, effect_among_compliers, first_stage_by_row
from ..reading.instrument import Taken, refuse_groups_by_treatment
from ..reading.later.groups import read_groups
from ..report import instrument, plots, sections
from ..report.balance import BalanceTable
from ..report.comparisons import INTERVAL, tabulate
from ..report.description import Description, labelled_description
from ..report.digits import interval_text, p_in_words, point_text, written_alike
from ..report.document import Block, figure, heading, paragraph, table
from ..report.naming import Labels, labelled, with_given
from ..report.pooled import mean_of_tables, pooled_notes
from ..report.renaming import Renaming
from ..report.reported import covariate_means
from ..report.summary import Summary, as_text
from ..report.table import Table
from ..settings import Denominator
from ..storage import schema
from .effect import Effect
from .fields import inference_fields
from .one_question import doubts_about, require_one_question
from .pooled import PooledResult, frames_for, pooling
from .result import OneStudy, write_report
from .subgroups import Subgroups, pool_subgroups, shown_label, subgroups
from .tfb import TFBResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ["compliers", "always_takers", "never_takers"]


class IVResult(OneStudy):
    """What ``pytfb.iv`` returns, and ``pytfb.pool`` for its results.

    Attributes
    ----------
    estimate : float
        The effect among compliers: ``intention_to_treat.estimate`` over ``first_stage.estimate``.
    se, variance, df : float
        The delta method's, which need a strong instrument. The interval and the p-value do not.
    confidence_interval : Record
        ``lower`` and ``upper``. Both are infinite if the instrument cannot be shown to move the treatment.
    confidence_set : tuple
        The (lower, upper) of each piece of that interval. There are two if the data still rule out some values.
    p_value : float
    intention_to_treat, first_stage : TFBResult
        The instrument's average effect on the outcome, and on the treatment. Their "treated" are the rows with the
        instrument's second value, such as 1.
    first_stage_f : float
        The first stage's robust F statistic. Under 10 is weak.
    shares : DataFrame or None
        Of ``compliers``, ``always_takers`` and ``never_takers``: ``estimate``, ``se``, ``lower`` and ``upper``. None
        for a treatment that is an amount.
    complier_means : DataFrame
        Each covariate's mean among the ``compliers``, and in the ``sample``. For an amount, people count by how far
        the instrument moves them.
    imputations : int
    results : tuple
        How many results were pooled, and those results; 0 and none if this one is not pooled.
    warnings : tuple of str
    """

    def __init__(
        self,
        intention_to_treat: Effect,
        first_stage: Effect,
        ratio: Ratios,
        taken: Taken,
        complier_means: pd.DataFrame,
        notes: Sequence[Note],
        results: Sequence["IVResult"] = (),
    ) -> None:
        self._parts_by_name = {"Intention to treat": intention_to_treat, "First stage": first_stage}
        self._on_outcome, self._on_treatment, self._taken = intention_to_treat, first_stage, taken
        self._ratio, self._kept_notes, self._results = ratio, tuple(notes), tuple(results)
        self._confidence, self._found = intention_to_treat._confidence, _found(ratio)
        fields = inference_fields(self._found, self._confidence) | {
            "se": self._found.se,
            "df": self._found.df,
            "confidence_set": tuple(self._found.pieces(self._confidence)),
            "first_stage_f": self._found.strength,
            "shares": _shares(first_stage) if taken["treated"] else None,
            "complier_means": complier_means,
            "imputations": self._about["imputations"],
        }
        super().__init__(fields)

    @classmethod
    def _of(cls, intention_to_treat: TFBResult, first_stage: TFBResult, taken: Taken) -> "IVResult":
        study, by_row = first_stage._study, first_stage_by_row(first_stage._analysis)
        ratio = _with_rows(intention_to_treat, first_stage).without_rows()
        instrument.warn_if_weak(_found(ratio), first_stage._confidence)
        if sides := change_of_sign(first_stage._analysis, *by_row):
            instrument.warn_of_change_of_sign(*sides)
        shares = by_row[1] / by_row[1].sum(), study.sampling.shares(study.in_study)
        means = covariate_means(study, shares, ["compliers", "sample"])
        return cls(intention_to_treat, first_stage, ratio, taken, means, pending_notes())

    @property
    def intention_to_treat(self) -> Any:
        return self._on_outcome

    @property
    def first_stage(self) -> Any:
        return self._on_treatment

    @property
    def results(self) -> tuple["IVResult", ...]:
        return self._results

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(entry.message for entry in self._notes)

    def summary(self) -> Summary:
        """Report the estimate, its two parts and the shares. Each part has a fuller summary of its own.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1().assign(took=lambda df: df.d * (df.index % 4 > 0))
        >>> print(pytfb.iv("took ~ x1 + x2", y="y", instrument="d", data=df, fit="ols").summary())  # doctest: +ELLIPSIS
        TFB (ols) estimate of the effect among compliers...
        """
        further = instrument.further_lines(self._about, self._taken, self._found, self["shares"])
        return Summary(self._title(), self._lines() + further, [f"Warning: {text}" for text in self.warnings])

    def tidy(self) -> pd.DataFrame:
        """Give the summary's figures as one row. ``gap_lower`` and ``gap_upper`` are between an interval's two pieces.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1().assign(took=lambda df: df.d * (df.index % 4 > 0))
        >>> pytfb.iv("took ~ 1", y="y", instrument="d", data=df).tidy().first_stage.round(1).tolist()
        [0.7]
        """
        return Table(self._tidy_rows())

    def balance(self, denominator: Denominator = "cobalt", *, labels: Labels | None = None) -> BalanceTable:
        """Tabulate balance between the instrument's two groups, under the weights of ``intention_to_treat``.

        Parameters
        ----------
        denominator, labels
            As in ``pytfb.Effect.balance``.

        Returns
        -------
        BalanceTable

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1().assign(took=lambda df: df.d * (df.index % 4 > 0))
        >>> pytfb.iv("took ~ x1 + x2", y="y", instrument="d", data=df, fit="ols", seed=1).balance().verdict["x1"]
        'balanced'
        """
        return self._on_outcome.balance(denominator, labels=labels)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the effect among compliers below the intention to treat. An interval without an end has an arrow.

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
        >>> df = pytfb.datasets.tfb_sampledat1().assign(took=lambda df: df.d * (df.index % 4 > 0))
        >>> ax = pytfb.iv("took ~ 1", y="y", instrument="d", data=df).plot()
        """
        return plots.effects(self._table().drop("First stage"), instrument.level(self._confidence), ax)

    @warns_once
    def subgroups(self, g: Any, *, data: Any = None) -> Subgroups:
        """Estimate the effect among the compliers in each level of ``g``, by balancing again from the fitted models.

        Parameters
        ----------
        g, data
            As in ``pytfb.TFBResult.subgroups``, or for a pooled result ``pytfb.PooledResult.subgroups``.

        Returns
        -------
        Subgroups
            Each interval holds with a weak instrument. The comparisons between subgroups need a strong one.

        Examples
        --------
        >>> import pytfb
        >>> df = pytfb.datasets.tfb_sampledat1().assign(took=lambda df: df.d * (df.index % 4 > 0))
        >>> out = pytfb.iv("took ~ x1 + x2", y="y", instrument="d", data=df, fit="ols", seed=1)
        >>> out.subgroups(df.x1 > df.x1.median()).table.rows.tolist()
        [500, 500]
        """
        found = self._subgroups(g, data)
        for label, own in zip(found["table"].index, found._estimates.each(), strict=True):
            if isinstance(own, Ratio):
                instrument.warn_if_weak(own, self._confidence, f"the subgroup {shown_label(label)}")
        return Subgroups({**found, "overall": self["estimate"], "estimand": "late"}, found._estimates)

    def _subgroups(self, g: Any, data: Any) -> Subgroups:
        on_outcome, on_treatment = self._on_outcome, self._on_treatment
        if self._results:
            pairs = zip(self._results, frames_for(data, len(self._results)), strict=True)
            return pool_subgroups(on_outcome._reported, [own._subgroups(g, frame) for own, frame in pairs])
        if not (isinstance(on_outcome, TFBResult) and isinstance(on_treatment, TFBResult)):
            raise InputError("subgroups needs the rows of the data, and this result was saved without them.")
        codes, labels = read_groups(g, on_outcome._study, data, on_outcome._frame, None)
        refuse_groups_by_treatment(codes, on_treatment._study)
        analysis, reported = on_outcome._analysis, on_outcome._reported
        return subgroups(analysis, reported, codes, labels, "difference", first_stage=on_treatment._analysis)

    @warns_once
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        subgroups: Any = None,
        title: str | None = None,
        labels: Labels | None = None,
    ) -> None:
        """Write one HTML file that needs no network and lists no rows: the effect, and then its two parts in full.

        Parameters
        ----------
        path : str or path
            The file's name, used as given.
        subgroups : optional
            What this result's ``subgroups`` returned, or a list of such answers.
        title : str, optional
        labels : dict, optional
            Texts to show in place of columns' names.

        Examples
        --------
        >>> import pathlib, tempfile, pytfb
        >>> df = pytfb.datasets.tfb_sampledat1().assign(took=lambda df: df.d * (df.index % 4 > 0))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pytfb.iv("took ~ 1", y="y", instrument="d", data=df).report(pathlib.Path(folder, "study.html"))
        """
        answers = [] if subgroups is None else list(subgroups) if isinstance(subgroups, list | tuple) else [subgroups]
        for answer in answers:
            if not (isinstance(answer, Subgroups) and np.allclose(answer["overall"], self["estimate"], 1e-9, 0)):
                raise InputError("subgroups takes what this result's subgroups() returns, or a list of them.")
        labels = with_given(self._labels, labels)
        default = f"The effect of {labelled(self._taken['name'], labels)} on {labelled(self._about['outcome'], labels)}"
        write_report(path, default if title is None else str(title), self._sections(labels, answers))

    @property
    def _labels(self) -> Labels:
        return {name: label for part in self._parts_by_name.values() for name, label in part._labels.items()}

    def _sections(self, labels: Labels, answers: Sequence[Subgroups] = ()) -> Iterator[Block]:
        about, level = labelled_description(self._about, labels), instrument.level(self._confidence)
        taken = self._taken | {"name": labelled(self._taken["name"], labels)}
        yield paragraph(
            f"With {about['treatment']} as the instrument, {instrument.asked(about, taken)} is estimated as "
            f"{point_text(self._found)} ({level} {interval_text(self._found, self._confidence)}; "
            f"{p_in_words(self['p_value'])}). The first stage's F is {instrument.strength_text(self._found.strength)}.",
            "lead",
        )
        yield sections.data_table(self._table().dropna(axis=1, how="all"), "Effect")
        yield figure(self.plot, f"The effect of the instrument, and that of the treatment, each with its {level}.", 2.2)
        yield from sections.warnings([entry.without_values().message for entry in self._notes])
        yield heading("Who the compliers are")
        if self["shares"] is not None:
            yield sections.data_table(self["shares"].rename(index=lambda name: name.replace("_", "-")), "Share")
        if len(self["complier_means"]) and self["first_stage_f"] < WEAK:
            yield paragraph("The instrument is too weak to show the compliers' mean covariates.")
        elif len(self["complier_means"]):
            means = self["complier_means"].itertuples()
            rows = [[labelled(name, labels), *written_alike(*own)] for name, *own in means]
            yield table([["Mean of", "Compliers", "Sample"], *rows])
        for answer in answers:
            yield from answer._section(labels)
        yield from sections.methods(instrument.methods(about, taken))
        for name, part in self._parts_by_name.items():
            yield heading(name, 1)
            yield from part._sections(labels)

    def _table(self) -> pd.DataFrame:
        each = [*(part._effect for part in self._parts_by_name.values()), self._found]
        return tabulate(each, self._confidence, [*self._parts_by_name, "Among compliers"])

    def _title(self) -> str:
        pooled = f", pooled over {self['imputations']} imputations" * bool(self["imputations"])
        return f"{self._method} estimate of the effect among compliers{pooled}"

    def _lines(self) -> list[tuple[str, str]]:
        parts = [part._effect for part in self._parts_by_name.values()]
        return instrument.estimate_lines(self._about, self._taken, self._found, parts)

    def __repr__(self) -> str:
        notes = [f"{len(self._notes)} warning(s): see summary()."] * bool(self._notes)
        return as_text(self._title(), self._lines(), notes)

    @property
    def _about(self) -> Description:
        return self._on_outcome._reported.about

    @property
    def _method(self) -> str:
        return self._about["method"] if self._about["covariates"] else "Wald"

    @property
    def _notes(self) -> tuple[Note, ...]:
        return self._kept_notes

    @property
    def _study(self) -> Study | None:
        return self._on_outcome._study

    def _effects(self) -> Ratios:
        if isinstance(self._on_outcome, TFBResult) and isinstance(self._on_treatment, TFBResult):
            return _with_rows(self._on_outcome, self._on_treatment)
        return self._ratio.as_one()

    def _stored(self) -> dict[str, Any]:
        return {
            "intention_to_treat": self._on_outcome,
            "first_stage": self._on_treatment,
            "ratio": self._ratio,
            "taken": self._taken,
            "complier_means": self["complier_means"],
            "notes": self._notes,
            "results": self._results,
        }

    def _without_rows(self) -> "IVResult":
        on_outcome, on_treatment = (part._without_rows() for part in self._parts_by_name.values())
        rename = Renaming(self._on_outcome._bands())
        notes = [rename.note(entry.without_values()) for entry in self._notes]
        return IVResult(on_outcome, on_treatment, self._ratio, self._taken, rename.table(self["complier_means"]), notes)

    def _tidy_rows(self) -> list[dict[str, Any]]:
        (own,), (on_treatment,) = self._on_outcome._tidy_rows(), self._on_treatment._tidy_rows()
        row = {"method": self._method, "estimand": "late", **self._table().iloc[-1].to_dict(), "df": self["df"]}
        row |= {"confidence": self._confidence, "intention_to_treat": own["estimate"]}
        row |= {"first_stage": on_treatment["estimate"], "first_stage_f": self["first_stage_f"]}
        row |= {} if self["shares"] is None else self["shares"]["estimate"].to_dict()
        row |= {"instrument": self._about["treatment"], "treated": self._taken["treated"]}
        shared = "n_omitted", "n_clusters", "n_strata", "folds", "samples", "seed", "inference", "imputations"
        return [row | {"rows": self._table_facts()["N"]} | {name: own[name] for name in shared if name in own}]

    def _coefficients(self) -> dict[str, Estimate]:
        return {self._taken["coefficient"]: self._found}

    def _table_facts(self) -> dict[str, Any]:
        return self._on_outcome._table_facts() | {
            "Estimand": "LATE",
            "Method": self._method,
            "Instrument": self._about["treatment"],
            "First-stage F": instrument.strength_text(self["first_stage_f"]),
            f"Anderson-Rubin {instrument.level(self._confidence)}": interval_text(self._found, self._confidence),
        }


schema.register("iv_result", IVResult, IVResult._stored)


def _with_rows(intention_to_treat: TFBResult, first_stage: TFBResult) -> Ratios:
    return effect_among_compliers(intention_to_treat._effects(), first_stage._effects(), first_stage._analysis)


def _found(ratio: Ratios) -> Ratio:
    if not isinstance(found := ratio.each()[0], Ratio):
        raise InputError(
            "The treatment's mean is the same in the instrument's two groups, so there is no first stage to divide by. "
            "For the instrument's own effect on y, pass it to pytfb.estimate as the treatment."
        )
    return found


def _shares(first_stage: Effect) -> pd.DataFrame:
    """Always-takers are seen in the group that takes less, and never-takers in the other."""
    less, more = sorted(first_stage._contrasts.means, key=lambda mean: mean.estimate)
    compliers = first_stage._effect._replace(estimate=abs(first_stage.estimate))
    shares = tabulate([compliers, less, more._replace(estimate=1 - more.estimate)], first_stage._confidence, _KINDS)
    return shares[INTERVAL].clip(0, 1)


@pooling.register
def _pool_instrumented(first: IVResult, *others: IVResult) -> IVResult:
    """The two parts are pooled before they are divided, so the interval still holds for a weak instrument."""
    each = [first, *others]
    if any(own._taken != first._taken for own in others):
        raise InputError("These results differ in their treatment. Pool only the same analysis of imputed copies.")
    on_outcome, on_treatment = [own._on_outcome for own in each], [own._on_treatment for own in each]
    studies = {number: found.study for number, own in enumerate(on_outcome, 1) for found in own._data_sets}
    require_one_question([own._about for own in each], studies)
    ratio, judged = imputed([own._ratio for own in each]), list(studies.values())
    assert isinstance(ratio, Ratios)
    if all(np.array_equal(study.y, judged[0].y, equal_nan=True) for study in judged):
        # What was imputed may be the treatment.
        judged = [found.study for own in on_treatment for found in own._data_sets]
    with collecting() as notes:
        notes += [Note(DataWarning, "not_imputations", text) for text in doubts_about(judged)]
        instrument.warn_if_weak(_found(ratio), first._confidence)
    for entry in notes:
        pass_on(entry)
    # Weakness is judged on the pooled first stage alone.
    notes += pooled_notes([[entry for entry in own._notes if entry.code not in instrument.WEAK_CODES] for own in each])
    means = mean_of_tables([own["complier_means"] for own in each])
    return IVResult(PooledResult(on_outcome), PooledResult(on_treatment), ratio, first._taken, means, notes, each)
