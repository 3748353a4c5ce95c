"""A paper's first table: each covariate by group, before and after weighting."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.design import MISSING
from ..core.question import Question
from ..core.study import Study, level_label
from ..errors import InputError
from ..runtime.arrays import Array
from . import measures
from .digits import digits_for
from .factors import factors_of
from .groups import Groups
from .layout import INDENT
from .naming import Labels, bare, labelled
from .reported import Reported
from .table import PrintedTable, Table, storable

STAGES = {"before": "Before weighting", "after": "After weighting"}
SAMPLING_WEIGHTS = "Means and percentages use the sampling weights. Before weighting, n counts the rows."


class TableOne(PrintedTable):
    """What ``pytfb.Effect.table_one`` returns: a DataFrame of texts, with ``to_html()`` and ``to_latex()``."""

    def _over(self) -> list[str]:
        return ["", *self.columns.get_level_values(0)] if self.columns.nlevels > 1 else []

    def _text_columns(self) -> list[int]:
        return []

    def _text_rows(self) -> list[list[str]]:
        return [["", *map(str, self.columns.get_level_values(-1))], *super()._text_rows()[1:]]


storable("table_one", TableOne)


class _Line(NamedTuple):
    """``level`` is empty for a variable's own line. Its mean leaves out the ``gaps``, which were filled."""

    variable: str
    level: str
    values: Array
    gaps: Array | None = None
    takes_one_line: bool = False


def _lines(study: Study) -> Iterator[_Line]:
    """In the user's order. A term that a formula computes is shown only for a variable that has no line of its own."""
    design = study.covariates
    variables, codes, gaps = design.variables(), design.factor_codes(), design.filled_gaps()
    place, by_place, used = {name: j for j, name in enumerate(design.sources)}, dict[int, list[_Line]](), set[int]()
    for name, start, levels, takes_one_line in factors_of(study):
        first = start - (name in design.terms and design.has_first_level(name))
        used |= set(range(first, start + len(levels) - 1))
        order = {level_label(level): k for k, level in enumerate(design.categories.get(bare(name), ()))}
        each = [_Line(name, level_label(own), codes[name] == k, None, takes_one_line) for k, own in enumerate(levels)]
        by_place[place.get(name, start)] = sorted(each, key=lambda line: order.get(line.level, len(order)))
    # Another population's values of these are not kept.
    untransformed = study.untransformed if study.target_kept is None else {}
    shown = {*design.names, *untransformed, *(name for j in used for name in variables[j])}
    for name, values in untransformed.items():
        first = next(j for j, own in enumerate(variables) if name in own)
        by_place.setdefault(first, []).append(_Line(name, "", values))
    for j, (name, column) in enumerate(zip(design.names, design.values.T, strict=True)):
        if j not in used and (variables[j] == (name,) or not shown.issuperset(variables[j])):
            own = [_Line(name, "", column, gaps.get(name))]
            own += [_Line(name, MISSING, gaps[name])] if name in gaps else []
            by_place.setdefault(place.get(name, j), []).extend(own)
    for _, own in sorted(by_place.items()):
        yield from own


def characteristics(study: Study, question: Question, balancing: list[Array]) -> pd.DataFrame:
    """The table's numbers, by variable and level. Columns end in the stage and the arm's number, or in ``target``.

    Fixed effects have one line, with their number of ``levels`` and their largest standardised difference.
    """
    lines = list(_lines(study))
    values = np.column_stack([np.empty((len(study.d), 0)), *(line.values for line in lines)])
    groups = Groups(study, question, "cobalt")
    table = groups.statistics(values, balancing)[0][["smd_before", "smd_after"]].copy()
    shares = {} if groups.target_is_an_arm else {"target": question.target}
    for stage, weights in {"before": [study.sampling.row_weights()], "after": balancing}.items():
        mean = np.mean([groups.shares(w) for w in weights], axis=0)
        shares |= {f"{stage}_{arm}": mean[arm] for arm in question.arms}
    for column, own in shares.items():
        moments = np.reshape([_mean_and_sd(line, own) for line in lines], (-1, 2))
        table[f"mean_{column}"], table[f"sd_{column}"] = moments.T
    for arm in question.arms:
        table[f"n_{arm}"] = question.observed(arm) @ values
    table["is_share"] = [1.0 * np.isin(line.values[_known(line)], (0, 1)).all() for line in lines]
    table.index = pd.MultiIndex.from_arrays([[line.variable for line in lines], [line.level for line in lines]])
    table["levels"] = np.nan
    for name in dict.fromkeys(line.variable for line in lines if line.takes_one_line):
        is_own = table.index.get_level_values(0) == name
        largest = {smd: max(table[smd][is_own], key=abs) for smd in ("smd_before", "smd_after")}
        one = pd.DataFrame([largest | {"levels": is_own.sum()}], pd.MultiIndex.from_tuples([(name, "")]))
        table = pd.concat([table.iloc[: is_own.argmax()], one, table[~is_own].iloc[is_own.argmax() :]])
    table.attrs["smd"] = f"{groups.difference}, over the SD of the {groups.sd_of}"
    # Only a mean can need more digits than single precision has, and these numbers are stored.
    widths = {name: float if name.startswith("mean_") else np.float32 for name in table}
    return Table(table.astype(widths)).__finalize__(table)


def _known(line: _Line) -> Array:
    return np.ones(len(line.values), dtype=bool) if line.gaps is None else ~line.gaps


def _mean_and_sd(line: _Line, shares: Array) -> tuple[float, float]:
    if not (known := shares * _known(line)).any():
        return np.nan, np.nan
    values, known = line.values * 1.0, known / known.sum()
    return known @ values, np.sqrt(measures.variance(values, known))


def pooled_characteristics(each: Sequence[pd.DataFrame]) -> pd.DataFrame:
    means = Table(pd.concat(each).groupby(level=[0, 1], sort=False).mean())
    means.attrs = each[0].attrs
    return means.assign(is_share=np.floor(means["is_share"]))


def table_one(numbers: pd.DataFrame, reported: Reported, labels: Labels) -> TableOne:
    about = reported.about
    remarks = [
        SAMPLING_WEIGHTS * bool(about["sampling_weights"]),
        "The groups are the rows that have an outcome." * bool(about["missing_outcomes"]),
        f"Figures are means over {about['imputations']} imputations." * bool(about["imputations"]),
    ]
    names = [name.capitalize() if reported.has_one_effect else name for name in about["groups"]]
    return tabulate_characteristics(numbers, reported.groups.set_axis(names), remarks, labels)


def tabulate_characteristics(
    numbers: pd.DataFrame, sizes: pd.DataFrame, remarks: list[str], labels: Labels
) -> TableOne:
    """``sizes`` has each group's ``observed`` rows and their ``ess``.

    A stage that the ``characteristics`` lack, as those of an old file do, is left out.
    """
    if numbers.empty:
        raise InputError("There are no covariates to tabulate. Add them to the formula.")
    names = list(sizes.index)
    stages = [stage for stage in STAGES if f"mean_{stage}_0" in numbers]
    has_target = "mean_target" in numbers
    columns = [("", "Target")] * has_target + [(STAGES[stage], name) for stage in stages for name in [*names, "SMD"]]

    def by_arm(counts: pd.Series) -> list[str]:
        return [*map("{:,.0f}".format, counts), ""]

    blank, mean = [""] * has_target, "mean (SD)" if "after" in stages else "mean"
    rows = [("Rows", blank + by_arm(sizes["observed"]) * len(stages))]
    if "after" in stages:
        rows.append(("Effective sample size", blank + [""] * (len(names) + 1) + by_arm(sizes["ess"])))
    for variable, own in numbers.groupby(level=0, sort=False):
        name = bare(labelled(variable, labels))
        if "" not in own.index.get_level_values(1):
            rows.append((f"{name}, n (%)", [""] * len(columns)))
        for (_, level), line in own.iterrows():
            what = f"{line['levels']:,.0f} levels" if line["levels"] > 0 else "n (%)" if line["is_share"] else mean
            cells = _cells(line, stages, sizes["observed"].to_numpy())
            rows.append((INDENT + level if level else f"{name}, {what}", cells))
    out = TableOne([cells for _, cells in rows], [label for label, _ in rows], pd.MultiIndex.from_tuples(columns))
    out.attrs["notes"] = [" ".join(filter(None, [*_notes(numbers), *remarks]))]
    return out


def _cells(line: pd.Series, stages: list[str], sizes: Array) -> list[str]:
    """A mean has two or three digits of its SD, so that groups which differ look different."""
    sd = float(line.filter(regex="^sd_").max())
    written = digits_for(sd / 3) if sd > 0 else lambda value: f"{value:.6g}"

    def cell(column: str, count: float = np.nan) -> str:
        mean, spread = line[f"mean_{column}"], line.get(f"sd_{column}", np.nan)
        if np.isnan(mean):
            return ""
        if line["is_share"]:
            return f"{100 * mean:.1f}%" if np.isnan(count) else f"{count:,.0f} ({100 * mean:.1f}%)"
        text = written(mean) + ("" if np.isnan(spread) else f" ({written(spread)})")
        # A year takes no comma.
        return text.replace(",", "") if line.filter(regex="^(mean|sd)_").abs().max() < 1e4 else text

    cells = [cell("target")] if "mean_target" in line else []
    for stage in stages:
        for arm, size in enumerate(sizes):
            count = line.get(f"n_{arm}", np.nan) if stage == "before" else size * line[f"mean_after_{arm}"]
            cells.append(cell(f"{stage}_{arm}", count))
        smd = line.get(f"smd_{stage}", np.nan)
        cells.append("" if np.isnan(smd) else f"{smd:z.2f}")
    return cells


def _notes(numbers: pd.DataFrame) -> Iterator[str]:
    if "smd" in numbers.attrs:
        yield f"SMD: standardised mean difference, which is {numbers.attrs['smd']}."
        yield "After weighting, each n is a weighted count."
    if any(level == MISSING and (variable, "") in numbers.index for variable, level in numbers.index):
        yield "A mean leaves out missing values, and its SMD has them filled."
    if numbers["levels"].notna().any():
        yield "A factor on one line has the SMD of its most unequal level."
