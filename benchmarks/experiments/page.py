"""The stored draws as scores and tables."""

import numpy as np
import pandas as pd

from ..tools import markdown, replace_section
from .designs import STRONG, TRIALS, WEAK
from .methods import DOUBLE_ML, LIN, OURS_IV, OURS_TRIAL


def _scores(draws):
    return pd.Series(
        {
            "draws": len(draws),
            "bias": draws.error.mean(),
            "rmse": np.sqrt(np.mean(draws.error**2)),
            "median_error": draws.error.abs().median(),
            "se_over_sd": draws.se.mean() / draws.error.std(),
            "covers": draws.covers.mean(),
            "length": draws.length.mean(),
            "unbounded": np.isinf(draws.length).mean(),
            "warns": draws.warnings.notna().mean() if "warnings" in draws else 0,
        }
    )


def scores(results):
    return pd.DataFrame({key: _scores(draws) for key, draws in results.groupby(["design", "method"])}).T


def _beside(results, design, ours, rival):
    """Both methods' scores on the draws that both have."""
    both = [results[(results.design == design) & (results.method == method)] for method in (ours, rival)]
    common = set(both[0].draw) & set(both[1].draw)
    return [_scores(own[own.draw.isin(common)]) for own in both]


def instrument_table(results):
    rows, each = [], scores(results)
    for design in (design for design in STRONG | WEAK if (design, OURS_IV) in each.index):
        own = each.loc[design, OURS_IV]
        row = [design, f"{own.draws:.0f}", f"{own.covers:.1%}", f"{own.unbounded:.0%}"]
        if design in STRONG:
            pairs = (_beside(results, design, OURS_IV, rival) for rival in DOUBLE_ML)
            ratios = (f"{ours.rmse / rival.rmse:.2f} ({rival.covers:.0%})" for ours, rival in pairs)
            row += [f"{own.se_over_sd:.2f}", *ratios]
        rows.append(row + [""] * (7 - len(row)))
    rivals = [f"RMSE over {name.replace(', ', ' (')})" for name in DOUBLE_ML]
    return markdown(["Design", "Draws", "Covers", "Unbounded", "SE over SD", *rivals], rows)


def trial_table(results):
    rows = []
    for design in (design for design in TRIALS if (results.method[results.design == design] == OURS_TRIAL).any()):
        ours, lin = _beside(results, design, OURS_TRIAL, LIN)
        figures = f"{ours.covers:.1%}", f"{lin.covers:.1%}", f"{ours.length / lin.length:.2f}"
        rows.append([design, f"{ours.draws:.0f}", *figures, f"{ours.rmse / lin.rmse:.2f}"])
    return markdown(["Outcome", "Draws", "Covers", "Lin covers", "Length over Lin's", "RMSE over Lin's"], rows)


def write_page(results, page):
    replace_section(page, "instruments", instrument_table(results))
    replace_section(page, "trials", trial_table(results))
