"""The pictures of the evidence pages, drawn from their stored results.

python -m benchmarks.pictures
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from matplotlib.figure import Figure

from .comparison.methods import DOUBLE_ML, OURS, REGRESSION
from .comparison.page import scores
from .comparison.study import DENSE, STRONG, entries
from .tools import ROOT

BLUE, ORANGE = "#0072B2", "#D55E00"


def stored_table(path, name):
    """The first table between a section's marks, as text."""
    text = re.search(rf"(?s)<!-- {name} -->\s*(\|.*?)\n\n", path.read_text("utf-8"))[1]
    header, _, *rows = ([cell.strip(" *×") for cell in line.split("|")[1:-1]] for line in text.splitlines())
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def speed():
    timings = ROOT / "benchmarks" / "timings.md"
    peer = pd.to_numeric(stored_table(timings, "peer")["Ours over theirs"]).dropna()
    in_r = stored_table(timings, "tfb")["Speed-up"].astype(float)
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    panels = {"estimate() against DoubleML": (1 / peer).rename("{} rows".format), "tfb() against R": in_r}
    for ax, (title, times) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        bars = ax.barh(times.index.str.replace("`", ""), times, color=BLUE)
        ax.bar_label(bars, [f" {value:.{int(value < 10)}f} ×" for value in times])
        ax.set(title=title, xlabel="Times as fast", xlim=(0, 1.3 * times.max()))
        ax.invert_yaxis()
    return figure


def parity():
    table = stored_table(ROOT / "r_parity" / "suite" / "differences.md", "differences")
    # BART's own draws, and SEs by another formula, are not meant to be equal.
    equal = table[table["Tolerance"].astype(float) < 0.01]
    largest = equal["Largest difference"].astype(float).groupby(level=0, sort=False).max()
    figure = Figure(figsize=(7, 1 + 0.25 * len(largest)), layout="constrained")
    ax = figure.subplots()
    ax.plot(np.maximum(largest, 1e-16), largest.index, "o", color=BLUE)
    ax.set(xscale="log", xlim=(3e-17, 1), xlabel="Largest difference from R in any quantity, relative or in SEs")
    ax.grid(axis="y", color="0.9")
    ax.invert_yaxis()
    return figure


def comparison():
    rmse = scores(pd.read_csv(ROOT / "benchmarks" / "comparison" / "results.csv.gz")).rmse.unstack()
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    titles = {STRONG: "A few strong confounders", DENSE: "Many weak ones, where a regression is right or nearly so"}
    for ax, (kind, title) in zip(figure.subplots(2, sharex=True), titles.items(), strict=True):
        own = rmse.loc[[entry.name for entry in entries(Path(), Path()) if entry.kind == kind]]
        names = own.index.str.replace(r" \*|, in SDs of y", "", regex=True)
        ax.axvline(1, color="0.4", linewidth=1)
        ax.plot(own[OURS] / own[list(DOUBLE_ML)].min(axis=1), names, "o", color=BLUE, label="the better DoubleML")
        ax.plot(own[OURS] / own[REGRESSION], names, "x", color=ORANGE, label="a regression")
        ax.set_title(title, fontsize=10, loc="left")
        ax.grid(axis="y", color="0.9")
        ax.invert_yaxis()
    ax.set(xlim=(0, None), xlabel="The RMSE of estimate() over the peer's. Left of 1, estimate() errs less")
    ax.legend(title="Against", loc="lower left")
    return figure


def coverage():
    cells = pd.read_csv(ROOT / "benchmarks" / "coverage" / "results.csv").query("fit == 'auto'")
    names = cells.design + (": " + cells.quantity).replace(": effect", "") + ", " + cells.estimand.str.upper()
    figure = Figure(figsize=(9, 1 + 0.2 * len(cells)), layout="constrained")
    covers, widths = figure.subplots(1, 2, sharey=True)
    draws = cells.draws.max()
    covers.axvspan(*100 * np.array(scipy.stats.binom.interval(0.95, draws, 0.95)) / draws, color="0.92")
    panels = {
        covers: (100 * cells.robust, 95, "Intervals that cover, %"),
        widths: (cells.se_ratio, 1, "SE over true SD"),
    }
    for ax, (values, aim, label) in panels.items():
        ax.axvline(aim, color="0.4", linewidth=1)
        ax.plot(values, names, "o", color=BLUE)
        ax.set_xlabel(label)
        ax.grid(axis="y", color="0.85")
    covers.set(xlim=(85, 101), ylim=(len(cells), -1))
    covers.tick_params(axis="y", labelsize=9)
    return figure


if __name__ == "__main__":
    for draw in (speed, parity, comparison, coverage):
        draw().savefig(ROOT / "docs" / "figures" / f"{draw.__name__}.png", dpi=90)
