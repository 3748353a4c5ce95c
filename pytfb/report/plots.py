"""The plots. Each draws on the Axes that it is given, or on a new figure, and returns that Axes."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..inference.classic import Inference
from ..inference.findings import Findings
from ..inputs.study import ARM_NAMES, WEIGHTED_ARMS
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
    ] + [f"{rest} others"] * bool(rest)
    ax = _axes(ax, 1.5 + 0.27 * sum(label.count("\n") + 1 for label in labels) + 0.4 * bool(rest))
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
    ax.set_yticks([*range(lines), *[lines + 1] * bool(rest)], labels, parse_math=False, fontsize="small")
    ax.set_ylim(height.max() + 0.6, -0.6)
    ax.set_xlabel(f"Standardised mean difference (SD of the {table.attrs['sd_of']})")
    if shown["partial_correlation"].notna().any():
        ax.set_ylabel("(partial correlation with y)", fontsize="small")
    _legend_above(ax)
    return ax


def weights(found: Findings, ax: "Axes | None") -> "Axes":
    ax, splits = _axes(ax), len(found.weights)
    pooled = {
        arm: np.concatenate([w[found.study.d == arm] for w in found.weights]) for arm in WEIGHTED_ARMS[found.estimand]
    }
    edges = np.linspace(0, 1.001 * max(w.max() for w in pooled.values()), 41).tolist()
    for arm, w in pooled.items():
        label = (
            f"{ARM_NAMES[arm].capitalize()}: effective size {found.effective_size(arm):,.0f}, "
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
    ax.set_ylabel("Rows" + " per split" * (splits > 1))
    _legend_above(ax)
    return ax


def splits(each: Sequence[Inference], found: Findings, ax: "Axes | None") -> "Axes":
    from matplotlib.ticker import MaxNLocator

    ax, ordered = _axes(ax), sorted(each)
    rank, level = np.arange(1, len(ordered) + 1), f"{100 * found.confidence:g}%"
    ax.axhspan(
        *found.inference.interval(found.confidence),
        color=_ORANGE,
        alpha=0.2,
        linewidth=0,
        label=f"The median's {level} interval",
    )
    ax.axhline(found.inference.estimate, color=_ORANGE, label=f"Median, {number(found.inference.estimate)}")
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


def chi_q(path: pd.DataFrame, found: Findings, ax: "Axes | None") -> "Axes":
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
    for arm in WEIGHTED_ARMS[found.estimand]:
        size = path[f"ess_{ARM_NAMES[arm]}"]
        twin.plot(
            path["chi_q"],
            size,
            "s--",
            color=_ARM_COLOURS[arm],
            markersize=4,
            label=f"Effective size, {ARM_NAMES[arm]} (right)",
        )
        largest = max(largest, size.max())
    twin.set(ylim=(0, 1.1 * largest), ylabel="Effective sample size")
    _legend_above(ax, twin)
    return ax
