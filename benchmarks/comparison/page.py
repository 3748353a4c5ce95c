"""The comparison's scores, and their tables in the docs."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..tools import markdown, replace_section
from .methods import DOUBLE_ML, OURS
from .study import ALL, DENSE, LARGE, SAMPLED, STRONG, entries


def scores(results):
    """One row per design and method."""
    groups = results.assign(se=results.get("se", np.nan), squared=results.error**2).groupby(["design", "method"])
    columns = {"draws": groups.size(), "rmse": groups.squared.mean() ** 0.5, "bias": groups.error.mean()}
    return pd.DataFrame(columns | {"sd": groups.error.std(), "coverage": groups.covers.mean(), "se": groups.se.mean()})


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def cell(found):
    return f"{found.rmse:#.3g} ({found.coverage:.0%})"


def beside_peers(table, names):
    rows = []
    for name in names:
        ours, peers = table.loc[name, OURS], table.loc[name].drop(OURS)
        ratio, bias = ours.rmse / peers.rmse.min(), round(ours.bias / ours.sd, 2) + 0
        cells = [cell(table.loc[name, method]) for method in ALL]
        rows.append([f"{name} ({ours.draws:.0f})", *cells, f"**{ratio:.2f}**", f"{bias:+.2f}"])
    return markdown(["Design (draws)", f"`{OURS}`", *ALL[1:], "Over the best peer", "Our bias, in SDs"], rows)


def with_bias(table, names):
    rows = []
    for name in names:
        methods = table.loc[name].sort_index(key=lambda methods: methods != OURS, kind="stable")
        for place, (method, found) in enumerate(methods.iterrows()):
            bias = f"{found.bias:.2g} ± {found.sd / found.draws**0.5:.2g}"
            label, se = f"{name} ({found.draws:.0f})", "" if np.isnan(found.se) else f"{found.se:.2g}"
            rows.append(["" if place else label, f"`{method}`" if se else method, cell(found), bias, se])
    return markdown(["Design (draws)", "Method", "RMSE (covers)", "Bias", "Mean SE"], rows)


def headline(results, table, names):
    rmse, coverage = table.rmse.unstack(), table.coverage.unstack()
    lead = (rmse[OURS] / rmse[list(DOUBLE_ML)].min(axis=1))[names[STRONG]]
    dense = (rmse[OURS] / rmse.drop(columns=OURS).min(axis=1))[names[DENSE]]
    seed_error = np.sqrt((results.seed_error**2)[results.method == OURS].groupby(results.design).mean())
    compared = names[STRONG] + names[DENSE]
    draws = table.draws.xs(OURS, level="method")
    many = draws.index[draws >= 40]
    return [
        f"- With a few strong confounders, the RMSE is **{geometric_mean(lead):.2f}** of the better DoubleML's in "
        f"geometric mean, and {lead.max():.2f} at worst ({lead.idxmax()}). Without the largest lead ({lead.idxmin()}), "
        f"the mean is {geometric_mean(lead.drop(lead.idxmin())):.2f}.",
        f"- With many weak ones, where a plain regression is the true model or near it, the RMSE is "
        f"**{geometric_mean(dense):.2f}** times the best peer's, and {dense.max():.2f} at worst ({dense.idxmax()}).",
        f"- The interval covers {coverage[OURS].mean():.1%} on average over all {len(draws)} designs, and "
        f"{coverage[OURS][many].min():.0%} at worst of those with 40 draws or more ({coverage[OURS][many].idxmin()}).",
        *(
            f"- {method} covers {coverage[method][compared].mean():.0%} on average over the first two tables, and "
            f"{coverage[method][compared].min():.0%} at worst."
            for method in ALL[1:]
        ),
        f"- The seed moves `estimate()` by {seed_error.min():.2f} to {seed_error.max():.2f} of its standard error.",
    ]


def write_page(results, page):
    table, listed = scores(results), [entry for entry in entries(Path(), Path()) if entry.name in set(results.design)]
    names = {kind: [entry.name for entry in listed if entry.kind == kind] for kind in (STRONG, DENSE, LARGE, SAMPLED)}
    for kind, tabulate in ((STRONG, beside_peers), (DENSE, beside_peers), (LARGE, with_bias), (SAMPLED, with_bias)):
        replace_section(page, kind, tabulate(table, names[kind]))
    replace_section(page, "headline", "\n".join(headline(results, table, names)))
