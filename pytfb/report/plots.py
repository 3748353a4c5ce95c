"""The plots. Each draws on the Axes that it is given, or on a new figure, and returns that Axes."""

import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..inference.intervals import Inference
from ..inference.report_data import ReportData
from ..runtime.arrays import Array
from .table import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _ORANGE, _RED, _GREY = "#0072B2", "#E69F00", "#D55E00", "#777777"
_ARM_COLOURS = (_ORANGE, "#009E73")


def _axes(ax: "Axes | None", height: float = 4.0) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7.5, height), layout="constrained")[1]


def _legend_above(ax: "Axes", *others: "Axes") -> None:
    handles = [handle for axes in (ax, *others) for handle in axes.get_legend_handles_labels()[0]]
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")


def love(table: pd.DataFrame, threshold: float, top: int, ax: "Axes | None") -> "Axes":
    lines = min(len(table), top + len(table.attrs["outcomes"]))
    lines += len(table) == lines + 1
    shown, rest = table.iloc[:lines], len(table) - lines
    labels = [
        textwrap.fill(str(name), 32) + ("" if np.isnan(r) else f"  ({r:+.2f})")
        for name, r in shown["partial_correlation"].items()
    ]
    ticks = list(range(lines))
    if rest:
        labels, ticks = [*labels, f"{rest} others"], [*ticks, lines + 1]
    ax = _axes(ax, 1.5 + 0.27 * sum(label.count("\n") + 1 for label in labels) + (0.4 if rest else 0))
    height = np.concatenate([np.arange(lines), lines + 1 + np.linspace(-0.9, 0.9, rest)])
    size = np.where(np.arange(len(table)) < lines, 34, 8)
    flagged = table["verdict"].str.startswith("CHECK").to_numpy()
    ax.axvspan(-threshold, threshold, color="0.92", zorder=0)
    ax.axvline(0, color="0.3", linewidth=0.8, zorder=1)
    ax.hlines(height[:lines], shown["smd_before"], shown["smd_after"], color="0.75", linewidth=1, zorder=1)
    ax.scatter(table["smd_before"], height, size, facecolors="white", edgecolors=_GREY, label="Before", zorder=2)
    for rows, colour, marker, label in (
        (~flagged, _BLUE, "o", "After"),
        (flagged, _RED, "D", "After: matters for y"),
    ):
        if rows.any():
            ax.scatter(table["smd_after"][rows], height[rows], size[rows], colour, marker=marker, label=label, zorder=3)
    ax.set_yticks(ticks, labels, parse_math=False, fontsize="small")
    ax.set_ylim(height.max() + 0.6, -0.6)
    ax.set_xlabel(f"Standardised mean difference (SD of the {table.attrs['sd_of']})")
    if shown["partial_correlation"].notna().any():
        ax.set_ylabel("(partial correlation with y)", fontsize="small")
    _legend_above(ax)
    return ax


def weights(found: ReportData, ax: "Axes | None") -> "Axes":
    ax, splits = _axes(ax), len(found.weights)
    pooled = {
        arm: np.concatenate([w[found.question.observed(arm)] for w in found.weights]) for arm in found.question.weighted
    }
    edges = np.linspace(0, 1.001 * max(w.max() for w in pooled.values()), 41).tolist()
    for arm, w in pooled.items():
        label = (
            f"{found.question.names[arm].capitalize()}: effective size {found.effective_size(arm):,.0f}, "
            f"{np.mean(w < 1e-6):.0%} at zero"
        )
        ax.hist(
            w,
            edges,
            weights=np.full(len(w), 1 / splits),
            color=_ARM_COLOURS[arm],
            alpha=0.65,
            log=True,
            label=label,
        )
    ax.set_xlabel("Weight (the group's mean is 1)")
    ax.set_ylabel("Rows per split" if splits > 1 else "Rows")
    _legend_above(ax)
    return ax


def splits(each: Sequence[Inference], found: ReportData, ax: "Axes | None") -> "Axes":
    from matplotlib.ticker import MaxNLocator

    ax, ordered, centre = _axes(ax), sorted(each), "mean" if found.robust else "median"
    rank, level = np.arange(1, len(ordered) + 1), f"{100 * found.confidence:g}%"
    ax.axhspan(
        *found.inference.interval(found.confidence),
        color=_ORANGE,
        alpha=0.2,
        linewidth=0,
        label=f"The {centre}'s {level} interval",
    )
    ax.axhline(
        found.inference.estimate, color=_ORANGE, label=f"{centre.capitalize()}, {number(found.inference.estimate)}"
    )
    ax.vlines(rank, *np.transpose([split.interval(found.confidence) for split in ordered]), color=_BLUE, alpha=0.35)
    ax.plot(rank, [split.estimate for split in ordered], "o", color=_BLUE, markersize=4, label="One split")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(
        xlim=(0.3, len(ordered) + 0.7),
        xlabel="Splits, in order of their estimates",
        ylabel=found.estimand.upper(),
    )
    _legend_above(ax)
    return ax


def chi_q(path: pd.DataFrame, found: ReportData, ax: "Axes | None") -> "Axes":
    ax, path = _axes(ax), path.sort_values("chi_q")
    ax.plot(path["chi_q"], path["estimate"], "o-", color=_BLUE, label="Estimate")
    ax.fill_between(
        path["chi_q"],
        path["lower"],
        path["upper"],
        color=_BLUE,
        alpha=0.15,
        linewidth=0,
        label=f"{100 * found.confidence:g}% interval",
    )
    ax.set(xlabel="chi_q", ylabel=found.estimand.upper())
    twin, largest = ax.twinx(), 0.0
    for arm in found.question.weighted:
        size = path[f"ess_{found.question.names[arm]}"]
        twin.plot(
            path["chi_q"],
            size,
            "s--",
            color=_ARM_COLOURS[arm],
            markersize=4,
            label=f"Effective size, {found.question.names[arm]} (right)",
        )
        largest = max(largest, size.max())
    twin.set(ylim=(0, 1.1 * largest), ylabel="Effective sample size")
    _legend_above(ax, twin)
    return ax


def forest(table: pd.DataFrame, overall: float, label: str, ax: "Axes | None") -> "Axes":
    ax, height = _axes(ax, 1.6 + 0.35 * len(table)), np.arange(len(table))
    ax.axvline(0, color="0.3", linewidth=0.8, zorder=1)
    ax.axvline(overall, color=_ORANGE, linestyle="--", label=f"All rows, {number(overall)}", zorder=1)
    ax.hlines(height, table["lower"], table["upper"], color=_BLUE)
    ax.plot(table["estimate"], height, "o", color=_BLUE, label="Subgroup")
    for row in height[table["estimate"].isna()]:
        ax.text(0.02, row, "too few rows", color=_GREY, va="center", transform=ax.get_yaxis_transform())
    names = [f"{textwrap.fill(str(level), 32)}  (n = {rows:,})" for level, rows in table["rows"].items()]
    ax.set_yticks(height, names, parse_math=False)
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_xlabel(label)
    if table.index.name is not None:
        ax.set_ylabel(str(table.index.name), parse_math=False)
    _legend_above(ax)
    return ax


def contour(
    bound: Callable[[Array, Array], Array],
    points: list[tuple[str, float, float]],
    reach: float,
    label: str,
    ax: "Axes | None",
) -> "Axes":
    """``bound`` takes cf_y and cf_d, and each point is a name, a cf_y and a cf_d. The first is the one assumed."""
    from matplotlib.ticker import MaxNLocator

    ax = _axes(ax, 5.0)
    right = min(1.25 * max(reach, *(cf_d for _, _, cf_d in points)), 0.99)
    top = min(1.25 * max(reach, *(cf_y for _, cf_y, _ in points)), 1)
    # The bound goes as a square root, so the grid is finest near the axes.
    cf_d, cf_y = np.meshgrid(right * np.linspace(0, 1, 120) ** 2, top * np.linspace(0, 1, 120) ** 2)
    values = bound(cf_y, cf_d)
    levels = [
        level
        for level in MaxNLocator(9).tick_values(*np.quantile(values, [0.01, 0.99]))
        if abs(level) > 1e-12 * np.ptp(values)
    ]
    if np.ptp(values) > 0:
        ax.clabel(
            ax.contour(cf_d, cf_y, values, levels, colors=_GREY, linewidths=0.8, linestyles="solid"),
            fmt=number,
            fontsize="small",
        )
    if values.min() < 0 < values.max():
        ax.contour(cf_d, cf_y, values, [0], colors=_RED, linestyles="dashed")
        ax.plot([], [], "--", color=_RED, label="The effect could be 0")
    ax.plot(points[0][2], points[0][1], "o", color=_BLUE, label=points[0][0], clip_on=False)
    for k, (name, y, x) in enumerate(points[1:]):
        ax.plot(x, y, "D", color=_ORANGE, label="As strong as a covariate" if k == 0 else None, clip_on=False)
        ax.annotate(name, (x, y), xytext=(6, 5), textcoords="offset points", fontsize="small", parse_math=False)
    ax.set(xlabel=f"cf_d: the confounder's share of the weights' variance\n{label}", xlim=(0, right), ylim=(0, top))
    ax.set_ylabel("cf_y: its share of y's remaining variance")
    _legend_above(ax)
    return ax
