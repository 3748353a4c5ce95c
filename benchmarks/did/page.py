"""The tables beside the stored results."""

from pathlib import Path

import pandas as pd

from ..tools import markdown, replace_section
from .designs import STAGGERED

HERE = Path(__file__).parent
# Sant'Anna and Zhao (2020): the RMSE in DGP 1 to 4.
PUBLISHED = {"Panel": (0.106, 0.104, 1.015, 2.720), "Cross-sections": (0.216, 0.211, 4.062, 4.845)}


def two_periods(results):
    rows = []
    for kind, published in PUBLISHED.items():
        for number, theirs in enumerate(published, 1):
            own = results.loc[name := f"{kind}, DGP {number}", "overall"]
            figures = f"{own.covers:.0%}", f"{own.se_over_sd:.2f}", f"{own.rmse:.3f}", f"{theirs:.3f}"
            rows.append([name, f"{own.draws:.0f}", *figures])
    return markdown(["Design", "Draws", "Covers", "SE / SD", "RMSE", "Their best"], rows)


def staggered(results):
    rows = []
    for name in STAGGERED:
        overall, covers = results.loc[name, "overall"], results.loc[name].covers
        shares = covers.filter(like="event ").min(), covers["band"], 1 - covers["pretest"]
        usual = f"{covers['overall, textbook']:.0%}" if "overall, textbook" in covers else ""
        figures = f"{overall.draws:.0f}", f"{overall.covers:.0%}", f"{overall.se_over_sd:.2f}"
        rows.append([name, *figures, *(f"{share:.0%}" for share in shares), usual])
    header = ["Design", "Draws", "Overall covers", "SE / SD", "Worst event time", "Band", "Pretest rejects", "Usual"]
    return markdown(header, rows)


def speed(timings):
    rows = [
        [own.method, f"{own.units:,}", f"{own.cpu_seconds:.1f}", f"{own.peak_gb:.1f}"] for own in timings.itertuples()
    ]
    return markdown(["Method", "Units", "Processor seconds", "Peak GB"], rows)


def write_page(page=HERE / "tables.md"):
    results = pd.read_csv(HERE / "results.csv", index_col=["design", "quantity"]).sort_index()
    replace_section(page, "two_periods", two_periods(results))
    replace_section(page, "staggered", staggered(results))
    replace_section(page, "speed", speed(pd.read_csv(HERE / "speed.csv")))
