"""The table and figures beside the stored results."""

import textwrap

import numpy as np
import pandas as pd

from ..tools import markdown, replace_section
from .designs import DESIGNS, ROWS
from .methods import PEERS
from .pace import STORED

QUANTITIES = ("risk", "mean")


def calibration(own):
    """Of one design's draws by one method."""
    found = {"draws": len(own)} | own.filter(like="band_").mean().to_dict()
    for name in QUANTITIES:
        errors, sd = own[f"{name}_error"], own[f"{name}_error"].std()
        found |= {f"{name}_bias": errors.mean() / sd, f"{name}_se": own[f"{name}_se"].mean() / sd}
        found |= {f"{name}_covers": own[f"{name}_covers"].mean()}
    return found


def against(results, design, peer):
    """Our RMSE over the peer's, for each quantity, on the draws that both have; and how many those are."""
    errors = [f"{name}_error" for name in QUANTITIES]
    rows = results[results.design == design].set_index("draw")
    ours, theirs = rows[rows.method == "pytfb"][errors].align(rows[rows.method == peer][errors].dropna(), "inner")
    return np.sqrt((ours**2).mean() / (theirs**2).mean()).to_numpy(), len(ours)


def _pair(values, form):
    return ", ".join(format(value, form) for value in values) if np.isfinite(values).all() else ""


def _span(counts):
    return " to ".join(map(str, sorted({min(counts), max(counts)})))


def evidence(results):
    rows, worst, draws, shared = [], [], [], {peer: [] for peer in PEERS}
    for design in DESIGNS:
        found = calibration(results[(results.design == design) & (results.method == "pytfb")])
        ratios = {peer: against(results, design, peer) for peer in PEERS}
        draws.append(found["draws"])
        worst.append(np.nanmax([ratio for ratio, _ in ratios.values()], axis=0))
        for peer, (_, count) in ratios.items():
            shared[peer] += [count] * bool(count)
        own = [[found[f"{name}_{figure}"] for name in QUANTITIES] for figure in ("bias", "se", "covers")]
        bands = [found[f"band_{curve}"] for curve in ("control", "treated", "difference")]
        cells = [*map(_pair, [*own, bands], ("+.2f", ".2f", ".0%", ".0%"))]
        rows.append([design.capitalize(), *cells, *(_pair(ratio, ".2f") for ratio, _ in ratios.values())])
    header = ["Design", "Bias / SD", "SE / SD", "Covers", "Bands cover", *(f"RMSE / {peer}'s" for peer in PEERS)]
    risk, mean = np.exp(np.log(worst).mean(axis=0))
    others = np.exp(np.log(worst)[np.array(list(DESIGNS)) != "curved confounding"].mean(axis=0))
    pace = pd.read_csv(STORED)
    alone, with_curves = ((pace.survival + more) / pace.estimate for more in (0, pace.curves))
    before, *after = (
        textwrap.fill(text, 120)
        for text in (
            f"Each pair is for the ATE's difference in risk and in restricted mean, over {_span(draws)} draws of "
            f"{ROWS:,} rows. The bands are the control's, the treated's and the difference's. Types 1 to 4 are those "
            f"of Cui et al. (2023). A coverage has a Monte Carlo SD of {np.sqrt(475 / min(draws)):.1f} points.",
            f"Against the better peer in each design, the geometric mean of the RMSE ratios is {risk:.2f} for the risk "
            f"and {mean:.2f} for the restricted mean. Without curved confounding they are "
            f"{_pair(others, '.2f').replace(', ', ' and ')}. A ratio is on the draws that the peer ran too: "
            f"{_span(shared['grf'])} for grf's causal survival forest, with 500 trees, and "
            f"{_span(shared['riskRegression'])} for `riskRegression::ate`, with linear Cox and logistic models.",
            f"From {pace.rows.min():,} to {pace.rows.max():,} rows, a call takes at most {alone.max():.1f} times the "
            f"processor time of `estimate()`, or {with_curves.max():.1f} times with `curves()`, and at most "
            f"{pace.megabytes.max() / 1000:.1f} GB.",
        )
    )
    return "\n\n".join([before, markdown(header, rows), *after])


def write_page(results, page):
    replace_section(page, "evidence", evidence(results))
