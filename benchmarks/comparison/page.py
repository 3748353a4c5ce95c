"""The comparison's scores, and their tables in the docs."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..tools import markdown, replace_section
from .designs import designs
from .methods import METHODS

OURS = "estimate()"


def scores(results):
    """One row per design and method."""
    groups = results.assign(squared=results.error**2).groupby(["design", "method"])
    rmse = groups.squared.mean() ** 0.5
    columns = {"draws": groups.size(), "rmse": rmse, "rmse_error": groups.squared.sem() / (2 * rmse)}
    columns |= {"bias": groups.error.mean(), "coverage": groups.covers.mean(), "width": groups.width.mean()}
    return pd.DataFrame(columns | {"seconds": groups.seconds.median()})


def ratios(table):
    """Our RMSE over the better DoubleML's, by design."""
    rmse = table.rmse.unstack()
    return rmse[OURS] / rmse.drop(columns=OURS).min(axis=1)


def write_page(results, page):
    table, rows = scores(results), []
    ratio = ratios(table)
    for design in (name for name in designs(Path(), Path()) if name in ratio):
        for method in METHODS:
            found, first = table.loc[design, method], method == OURS
            rows.append(
                [
                    f"{design} ({found.draws:.0f})" if first else "",
                    f"`{method}`" if first else method,
                    f"{found.rmse:#.3g} ± {found.rmse_error:.2g}",
                    f"**{ratio[design]:.2f}**" if first else "",
                    f"{found.bias:.2g}",
                    f"{found.coverage:.2f}",
                    f"{found.width:#.3g}",
                    f"{found.seconds:.1f}",
                ]
            )
    header = ["Design (draws)", "Method", "RMSE", "Over the better DoubleML", "Bias", "Coverage", "Width", "Seconds"]
    replace_section(page, "designs", markdown(header, rows))
    coverage, seed_error = table.coverage.unstack(), np.sqrt((results.seed_error**2).groupby(results.design).mean())
    lines = [
        f"- RMSE over the better DoubleML's: **{np.exp(np.log(ratio).mean()):.2f}** in geometric mean, and "
        f"{ratio.max():.2f} at worst ({ratio.idxmax()}). Without the largest lead ({ratio.idxmin()}), the mean is "
        f"{np.exp(np.log(ratio.drop(ratio.idxmin())).mean()):.2f}.",
        *(
            f"- Coverage of {'`estimate()`' if method == OURS else method}: {coverage[method].mean():.1%} on average, "
            f"and {coverage[method].min():.0%} at worst ({coverage[method].idxmin()})."
            for method in METHODS
        ),
        f"- The seed moves `estimate()` by {seed_error.min():.2f} to {seed_error.max():.2f} of its standard error.",
    ]
    replace_section(page, "headline", "\n".join(lines))
