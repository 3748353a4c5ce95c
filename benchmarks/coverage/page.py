"""The study's tables in the docs."""

import numpy as np

from ..tools import markdown, replace_section
from .cells import DESIGNS
from .imputations import IMPUTED
from .questions import QUESTIONS

LEAST_COVERAGE, MOST_WIDTH, MOST_WIDTH_WITH_FEW = 0.93, 1.3, 2
WITH_FEW = ("Rare events", "Six treated rows")


def span(values, digits):
    """The range over a group's cells."""
    if values.isna().all():
        return ""
    low, high = (f"{value:.{digits}f}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def table(cells):
    rows = []
    for (design, fit, quantity), group in cells.groupby(["design", "fit", "quantity"], sort=False):
        which = ", ".join(group.estimand.str.upper().unique()) if group.estimand.nunique() < 3 else "all"
        rows.append(
            [
                design if quantity == "effect" else f"{design}: {quantity.replace('_', ' ')}",
                fit,
                f"{which}; {' and '.join(map(str, sorted(group.folds.unique())))}",
                span(group.classic, 2),
                span(group.classic_width, 2),
                f"**{span(group.robust, 3)}**",
                span(group.robust_width, 2),
            ]
        )
    return markdown(["Design", "Fit", "Estimands; folds", "Classic", "Width", "Robust", "Width"], rows)


def misses(cells):
    too_wide = cells.robust_width > np.where(cells.design.isin(WITH_FEW), MOST_WIDTH_WITH_FEW, MOST_WIDTH)
    return cells[(cells.robust < LEAST_COVERAGE) | too_wide]


def questions_table(cells):
    rows = [
        [
            cell.design if cell.quantity == "effect" else f"{cell.design}: {cell.quantity}",
            cell.fit,
            f"{cell.estimand.upper()}; {cell.folds}",
            cell.draws,
            f"**{cell.robust:.3f}**",
            "" if np.isnan(cell.se_ratio) else f"{cell.se_ratio:.2f}",
        ]
        for cell in cells.itertuples()
    ]
    size = f"With equal levels, `p_equal` was under 0.05 in {cells['size'].max():.1%} of draws."
    return markdown(["Design", "Fit", "Estimand; folds", "Draws", "Coverage", "SE over SD"], rows) + f"\n\n{size}"


def default_table(cells):
    rows = [
        [
            cell.design if cell.quantity == "effect" else f"{cell.design}: {cell.quantity}",
            cell.estimand.upper(),
            f"**{cell.robust:.2f}**",
            f"{cell.robust_width:.2f}",
            "" if np.isnan(cell.se_ratio) else f"{cell.se_ratio:.2f}",
        ]
        for cell in cells.itertuples()
    ]
    return markdown(["Design", "Estimand", "Coverage", "Width", "SE over SD"], rows)


def write_page(cells, page, tables):
    asked = cells.design.isin(QUESTIONS)
    replace_section(tables, "questions", questions_table(cells[asked]))
    default, own_table = cells[cells.fit == "auto"], (cells.fit == "auto") & ~asked & ~cells.design.isin(IMPUTED)
    replace_section(tables, "default", default_table(cells[own_table]))
    cells = cells[~asked & ~own_table]
    cells = cells.sort_values("design", key=lambda names: names.map(list(DESIGNS).index), kind="stable")
    holds, designed = cells[cells.holds], cells.design.str.contains("cluster|Sampled|Strata|Imputed")
    simple, missed = holds[~designed[holds.index] & (holds.quantity == "effect")], misses(holds)
    headline = (
        f"The default fit's interval covers {default.robust.mean():.1%} on average over {len(default)} cells, and "
        f"{default.robust.min():.0%} at least.\n\n"
        f"For the other fits, over the {len(simple)} cells of simple random samples in which the model can hold "
        "the truth, the robust "
        f"interval covers {simple.robust.mean():.1%} on average and {simple.robust.min():.1%} at least, at a median "
        f"width of {simple.robust_width.median():.2f}. The classic one covers {simple.classic.mean():.1%} on average "
        f"and {simple.classic.min():.1%} at least."
    )
    sizes = cells.dropna(subset="size").groupby("design", sort=False)["size"]
    rejections = "; ".join(f"{span(group, 3)} ({design.lower()})" for design, group in sizes)
    listed = [
        [
            cell.design,
            cell.fit,
            cell.estimand.upper(),
            cell.folds,
            cell.quantity,
            f"{cell.robust:.3f}",
            f"{cell.robust_width:.2f}",
        ]
        for cell in missed.itertuples()
    ]
    sections = {
        "simple": table(simple),
        "cannot": table(cells[~cells.holds]),
        "studies": table(holds.drop(simple.index))
        + f"\n\nWith equal effects, `p_equal` was under 0.05 in this share of draws: {rejections}.",
        "misses": markdown(["Design", "Fit", "Estimand", "Folds", "Quantity", "Robust", "Width"], listed),
    }
    for name, text in sections.items():
        replace_section(tables, name, text)
    replace_section(page, "headline", headline)
