"""What a result of differences in differences says: its summary, its plot and the parts of its report."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

from ..core.estimate import Estimate
from ..core.joint_inference import JointTest
from ..core.question import ask
from ..core.study import Study
from ..errors import listing
from ..questions.did.cells import FittedCells
from ..reading.tables.containers import UserTable
from ..runtime.arrays import Array, effective_size
from . import plots, sections, summary
from .digits import interval_text, number, p_in_words, point_text
from .document import Block, figure, heading, paragraph
from .methods import fit_in_words, in_words
from .naming import Labels, labelled, with_given
from .reported import Lines, versions_in_use
from .table_one import SAMPLING_WEIGHTS, TableOne, characteristics, tabulate_characteristics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PRETEST_CAVEAT = (
    "A large p-value does not show that trends are parallel. The test sees only the periods before treatment, and "
    "often misses a gap in trends that is large enough to bias the estimate. Small cohorts leave it little power."
)
_CONTROLS = {"never": "the never treated", "not_yet": "the never treated and the not yet treated"}


class About(TypedDict):
    """What was asked, and of how much data. ``fit`` is empty if nothing was balanced."""

    outcome: str
    follows_units: bool
    rows: int
    treated_rows: int
    units: int
    periods: int
    clusters: int | None
    weighted: bool
    covariates: list[str]
    controls: str
    anticipation: int
    base_period: str
    fit: str
    exact: list[str]
    confidence: float
    imputations: int
    seed: int | None
    versions: dict[str, str]
    labels: dict[str, str]


# What imputed copies of one analysis have in common.
QUESTION = [key for key in About.__annotations__ if key not in ("seed", "versions")]


def describe(
    fitted: FittedCells, fit: str, exact: list[str], confidence: float, seed: int | None, table: UserTable | None
) -> About:
    panel = fitted.panel
    covariates = list(dict.fromkeys(name for names in panel.covariates.variables() for name in names))
    return About(
        labels={} if table is None else table.variable_labels([panel.units.outcome_name, *covariates]),
        outcome=panel.units.outcome_name,
        follows_units=panel.follows_units,
        rows=len(panel.y),
        treated_rows=int(np.sum(panel.period >= panel.start[panel.unit])),
        units=len(panel.start),
        periods=len(panel.periods),
        clusters=None if panel.units.sampling.clusters is None else panel.units.sampling.units,
        weighted=bool(np.ptp(panel.weights)),
        covariates=covariates,
        controls=panel.controls,
        anticipation=panel.anticipation,
        base_period=panel.base_period,
        fit=fit,
        exact=exact,
        confidence=confidence,
        imputations=0,
        seed=seed,
        versions=versions_in_use(),
    )


def with_labels(about: About, given: Any = None) -> About:
    labels = with_given(about["labels"], given)
    covariates = [labelled(name, labels) for name in about["covariates"]]
    return about | {"outcome": labelled(about["outcome"], labels), "covariates": covariates}


def method(about: About) -> str:
    return "Differences in differences" + f" by TFB ({about['fit']})" * bool(about["fit"])


def title(about: About) -> str:
    pooled = f", pooled over {about['imputations']} imputations" * bool(about["imputations"])
    return f"{method(about)}: the effect on {about['outcome']} among the treated{pooled}"


def estimate_lines(found: Estimate, confidence: float, name: str = "Estimate") -> Lines:
    if np.isnan(found.variance):
        return [(name, number(found.estimate) or "none"), ("Standard error", "none: see the warnings")]
    return [(name, point_text(found)), *summary.estimate_lines(found, confidence)[1:]]


def design_lines(about: About, layout: pd.DataFrame, df: float, pretest: JointTest) -> Iterator[tuple[str, str]]:
    treated, units = layout[layout["event"] >= 0], "units" if about["follows_units"] else "rows"
    clusters = f", in {about['clusters']:,} clusters" if about["clusters"] else ""
    yield "Inference", f"robust, t on {df:,.1f} degrees of freedom"
    kind = f"a panel of {about['units']:,} units" if about["follows_units"] else "repeated cross-sections"
    yield "Data", f"{kind}: {about['rows']:,} rows in {about['periods']} periods{clusters}"
    if about["weighted"]:
        yield "Sampling weights", "used"
    if len(treated) == 1:
        yield "Compared", f"{treated['time'].astype(str).item()} with {treated['base'].astype(str).item()}"
        yield "Treated", f"{_span(treated['treated'])} {units}"
    else:
        yield "Averaged over", f"{len(treated)} treated cells, by their cohorts' sizes"
        cohorts = treated.groupby(treated["cohort"].astype(str), sort=False)["treated"]
        yield f"Cohorts ({units})", listing(f"{name} ({_span(own)})" for name, own in cohorts)
    if about["follows_units"] and (lost := about["treated_rows"] - treated["treated"].sum()):
        yield (
            "Not compared",
            f"{lost:,} of {about['treated_rows']:,} treated rows, for want of a base period or controls",
        )
    effective = f", or {_span(treated['effective_controls'])} in effect" * bool(about["fit"])
    yield "Controls", f"{_CONTROLS[about['controls']]}: {_span(treated['controls'])} {units}{effective}"
    if about["anticipation"]:
        yield "Anticipation", f"{about['anticipation']} period(s)"
    yield "Covariates", f"{listing(about['covariates'])}, {_when(about)}" if about["covariates"] else "none"
    if about["exact"]:
        yield "Matched exactly", listing(about["exact"])
    yield "Assumed", "parallel trends" + ", given the covariates" * bool(about["covariates"])
    tested = f"{p_in_words(pretest.p_value)}, that the placebo effect is 0 at {pretest.rank} event time(s)"
    yield "Earlier trends", tested if pretest.rank else "cannot be tested"
    if about["fit"] and about["seed"] is not None:
        yield "Seed", str(about["seed"])


def _span(counts: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (counts.min(), counts.max())))


def _when(about: About) -> str:
    return "at their values before treatment" if about["follows_units"] else "which the treatment must not affect"


def methods_paragraph(about: About, has_small_cohorts: bool) -> str:
    data = (
        f"{about['units']:,} units" if about["follows_units"] else f"{about['rows']:,} rows of repeated cross-sections"
    )
    said = [
        f"We estimated the average effect on {about['outcome']} among the treated by differences in differences, from "
        f"{data} in {about['periods']} periods.",
        f"Each cohort, the units first treated in one period, was compared in each period with "
        f"{_CONTROLS[about['controls']]}, and these effects were averaged by the cohorts' sizes (Callaway and "
        "Sant'Anna, 2021).",
        f"We allowed for {about['anticipation']} period(s) of anticipation." * bool(about["anticipation"]),
        "Sampling weights were used throughout." * about["weighted"],
    ]
    if about["fit"]:
        weighted = "the controls were" if about["follows_units"] else "the controls and the cohort's earlier rows were"
        said += [
            f"In each comparison {weighted} weighted by Targeted Function Balancing (Wainstein and Bai, 2025) on "
            f"{in_words(about['covariates'])}, {_when(about)}. The model of "
            f"{'the change in ' * about['follows_units']}the outcome was {fit_in_words(about['fit'], [])}.",
            f"The means of {in_words(about['exact'])} were matched exactly." * bool(about["exact"]),
        ]
    independent = (
        f"{about['clusters']:,} clusters" if about["clusters"] else "units" if about["follows_units"] else "rows"
    )
    said += [
        f"This assumes that, without treatment, trends would have been parallel{', given these' * bool(about['fit'])}.",
        f"The standard errors take the {independent} as independent, and count the error in the cohorts' sizes. "
        "Intervals use Student's t (Satterthwaite, 1946).",
        "Small cohorts borrowed part of their variance from the controls (Conley and Taber, 2011)." * has_small_cohorts,
        f"We pooled {about['imputations']} imputations by Rubin's rules (Rubin, 1987)." * bool(about["imputations"]),
        "Bands come from the distribution of the largest standardised estimate (Hothorn et al., 2008)."
        * (about["periods"] > 2),
    ]
    return " ".join(filter(None, said))


def plot(table: pd.DataFrame, band: pd.DataFrame, about: About, ax: "Axes | None") -> "Axes":
    against = "previous period" if about["base_period"] == "varying" else "last untreated"
    return plots.over_time(table, band, about["confidence"], about["outcome"], f"Before, against {against}", ax)


def lead(about: About, found: Estimate) -> str:
    ends = interval_text(found, about["confidence"])
    interval = f"{100 * about['confidence']:g}% interval {ends}; {p_in_words(found.p_value)}"
    return (
        f"The estimated effect on {about['outcome']} is {point_text(found)} "
        f"({'with no interval' if np.isnan(found.variance) else interval}). It is the mean over the treated, in all of "
        "their treated periods."
    )


def averages_section(table: pd.DataFrame, band: pd.DataFrame, about: About, pretest: JointTest) -> Iterator[Block]:
    kind = {"event": "event time", "cohort": "cohort", "time": "period"}[table.index.name]
    yield heading(f"By {kind}")
    yield figure(partial(plot, table, band, about), "Each interval holds by itself, and the band for all at once.")
    shown = table.assign(band_lower=band["lower"], band_upper=band["upper"])
    yield sections.data_table(shown.set_axis(table.index.astype(str)), kind.capitalize())
    if kind == "event time" and pretest.rank:
        yield paragraph(f"That all placebo effects are 0: {p_in_words(pretest.p_value)}. {PRETEST_CAVEAT}")


def cells_section(cells: pd.DataFrame, is_weighted: bool) -> Iterator[Block]:
    """In two tables, each narrow enough for a page."""
    yield heading("Every cell")
    columns = ["event", "estimate", "se", "lower", "upper", "p_value", *["imbalance"] * is_weighted]
    yield sections.data_table(cells[columns], "Cohort, period")
    yield paragraph("What each cell compares:")
    columns = ["base", "treated", "controls", *["effective_controls"] * is_weighted]
    yield sections.data_table(cells[columns].astype({"base": str}), "Cohort, period")


def table_of_cell(study: Study, shares: Array, cell: pd.Series, about: About, labels: Labels) -> TableOne:
    """``cell`` is its row of the layout."""
    question = ask(study, "att")
    groups = [study.d == arm for arm in question.arms]
    sizes = {"observed": [own.sum() for own in groups], "ess": [effective_size(shares[own]) for own in groups]}
    compared = f"Cohort {cell['cohort']} and its controls, in the comparison of {cell['time']} with {cell['base']}."
    return tabulate_characteristics(
        characteristics(study, question, [shares]),
        pd.DataFrame(sizes, [name.capitalize() for name in question.names]),
        [compared, f"Covariates are {_when(about)}." * about["follows_units"], SAMPLING_WEIGHTS * about["weighted"]],
        labels,
    )


def balance_section(overall: pd.DataFrame, by_cohort: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    yield from sections.balance_section(overall)
    if len(by_cohort) > 1:
        yield paragraph("The SMD after weighting, in each cohort:")
        each = pd.DataFrame({name: own["smd_after"] for name, own in by_cohort.items()})
        yield sections.data_table(each.reindex(overall.index).round(3), "Covariate", plain_headings=True)
