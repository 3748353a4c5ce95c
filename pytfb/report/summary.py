"""An estimate's figures as one row of data, and as text, HTML or LaTeX."""

import textwrap
from typing import Any

import numpy as np

from ..inference.classic import Weighted
from ..inference.findings import Findings
from ..inputs.study import ARM_NAMES, CONTROL, TREATED, WEIGHTED_ARMS
from .table import html_table, latex_table, number


def tidy_row(found: Findings) -> dict[str, Any]:
    study, (lower, upper) = found.study, found.inference.interval(found.confidence)
    row = {
        "method": found.method,
        "estimand": found.estimand,
        "estimate": found.inference.estimate,
        "se": found.inference.variance**0.5,
        "lower": lower,
        "upper": upper,
        "p_value": found.inference.p_value,
        "confidence": found.confidence,
        "raw_difference": Weighted(study.d, study.y, np.ones(len(study.d)), {}, found.estimand).difference(),
        "split_sd": float(np.std(found.estimates, ddof=1)) if len(found.estimates) > 1 else np.nan,
    }
    for arm, name in enumerate(ARM_NAMES):
        row |= {f"n_{name}": int((study.d == arm).sum()), f"ess_{name}": found.effective_size(arm)}
    row |= {"n_omitted": int((~study.kept).sum()), "max_weight": float(max(w.max() for w in found.weights))}
    row |= {f"r2_{ARM_NAMES[arm]}": found.r_squared(arm) for arm in found.fitted[0]}
    return row | {"treated": study.treated_level} | found.details


def _title(found: Findings) -> str:
    return f"{found.method} estimate of the {found.estimand.upper()}"


def _estimate_lines(found: Findings) -> list[tuple[str, str]]:
    inference = found.inference
    lines = [("Estimate", number(inference.estimate))]
    if np.isnan(inference.variance):
        return [*lines, ("Standard error", "none: this method has no sound one")]
    return [
        *lines,
        ("Standard error", number(inference.variance**0.5)),
        (
            f"{100 * found.confidence:g}% interval",
            " to ".join(map(number, inference.interval(found.confidence))),
        ),
        ("p-value", f"{inference.p_value:.3g}"),
    ]


def _run_lines(found: Findings) -> list[tuple[str, str]]:
    details, lines = found.details, []
    if "folds" in details:
        splits = f", median of {len(found.estimates)} splits" if len(found.estimates) > 1 else ""
        lines += [("Folds", f"{details['folds']}{splits}"), ("Variant", details["variant"])]
        lines += [("Seed", "the running stream of set_seed" if details["seed"] is None else str(details["seed"]))]
    if "gap" in details:
        lines += [("Solver", f"{details['solver']}, {details['status']}, gap {details['gap']:.1e}")]
    return lines


def _as_text(title: str, lines: list[tuple[str, str]], notes: list[str]) -> str:
    width = max(len(label) for label, _ in lines)
    body = [f"  {label:<{width}}  {value}" for label, value in lines]
    return "\n".join([title, *body, *(textwrap.fill(text, 100, subsequent_indent="  ") for text in notes)])


def headline(found: Findings) -> str:
    """The short form that a result prints as."""
    notes = [f"{len(found.warnings)} warning(s): see summary()."] * bool(found.warnings)
    return _as_text(_title(found), _estimate_lines(found) + _run_lines(found), notes)


class Summary:
    """The report of ``summary()``: text when printed, and HTML in a notebook."""

    def __init__(self, found: Findings) -> None:
        row, self._title = tidy_row(found), _title(found)
        self._notes = [f"Warning: {text}" for text in found.warnings]
        lines = [*_estimate_lines(found), ("Raw difference", number(row["raw_difference"]))]
        if "augmented" in row:
            lines.append(("Augmented estimate", number(row["augmented"])))
        if len(found.estimates) > 1:
            low, high = number(min(found.estimates)), number(max(found.estimates))
            lines.append(("Across splits", f"SD {number(row['split_sd'])}, from {low} to {high}"))
        omitted = f", {row['n_omitted']:,} omitted" * bool(row["n_omitted"])
        lines.append(("Rows", f"{row['n_treated']:,} treated, {row['n_control']:,} control{omitted}"))
        lines.append(("Treated level", row["treated"]))
        arms = [ARM_NAMES[arm] for arm in (TREATED, CONTROL) if arm in WEIGHTED_ARMS[found.estimand]]
        lines.append(("Effective sample size", ", ".join(f"{row[f'ess_{arm}']:,.1f} {arm}" for arm in arms)))
        lines.append(("Largest weight", f"{number(row['max_weight'])} times the mean"))
        if found.fitted[0]:
            label = "Out-of-fold R²" if row["folds"] > 1 else "In-sample R²"
            lines.append((label, ", ".join(f"{row[f'r2_{arm}']:.3f} {arm}" for arm in arms)))
        if "tfi_before" in row:
            lines.append(
                (
                    f"TFI at q = {row['chi_q']:g}",
                    f"{number(row['tfi_before'])} before, {number(row['tfi_after'])} after",
                )
            )
        lines += [
            (name.capitalize(), number(row[name])) for name in ("tolerance", "components", "penalty") if name in row
        ]
        self._lines = lines + _run_lines(found)

    def __repr__(self) -> str:
        return _as_text(self._title, self._lines, self._notes)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self) -> str:
        """Write the report as an HTML table.

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> out.summary().to_html()[:25]
        '<table><caption>TFB (ols)'
        """
        return html_table(self._lines, False, self._notes, self._title)

    def to_latex(self) -> str:
        """Write the report as a LaTeX tabular.

        Examples
        --------
        >>> import pytfb
        >>> out = pytfb.tfb(["x1", "x2"], "d", "y", "ols", "att", data=pytfb.datasets.tfb_sampledat1())
        >>> "Estimate & 1.228" in out.summary().to_latex()
        True
        """
        return latex_table([(self._title, ""), *self._lines], "ll", True, self._notes)
