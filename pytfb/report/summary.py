"""An estimate's figures as one row of data, and as text, HTML or LaTeX."""

import textwrap
from typing import Any

import numpy as np

from ..inference.report_data import ReportData
from ..inputs.study import ARM_NAMES, CONTROL, TREATED
from ..runtime.arrays import is_binary
from ..storage import schema
from ..storage.pickles import PicklesAsSchema
from .table import html_table, latex_table, number


def tidy_row(found: ReportData) -> dict[str, Any]:
    study, (lower, upper) = found.study, found.inference.interval(found.confidence)
    sampling, splits = study.sampling, len(found.estimates)
    row: dict[str, Any] = {
        "method": found.method,
        "estimand": found.estimand,
        "estimate": found.inference.estimate,
        "se": found.inference.variance**0.5,
        "lower": lower,
        "upper": upper,
        "p_value": found.inference.p_value,
        "confidence": found.confidence,
        "raw_difference": float((sampling.shares(study.d) - sampling.shares(~study.d)) @ (study.y - study.y[0])),
        "split_sd": float(np.std(found.estimates, ddof=1)) if splits > 1 else np.nan,
    }
    for arm, name in enumerate(ARM_NAMES):
        row |= {f"n_{name}": int((study.d == arm).sum()), f"ess_{name}": found.effective_size(arm)}
    row |= {"n_omitted": int((~study.kept).sum()), "max_weight": float(max(w.max() for w in found.weights))}
    row |= {f"r2_{ARM_NAMES[arm]}": found.r_squared(arm) for arm in found.fitted[0]}
    row |= {"treated": study.treated_level} | found.details
    row |= {"inference": "robust" if found.robust else "classic", "df": found.inference.df}
    for name, mean in zip(ARM_NAMES, found.contrasts.means, strict=True):
        row |= {f"mean_{name}": mean.estimate, f"se_{name}": mean.se}
    if found.robust and splits > 1:
        row["monte_carlo_se"] = row["split_sd"] / splits**0.5
    if sampling.clusters is not None:
        row["n_clusters"] = sampling.units
    return row


def _title(found: ReportData) -> str:
    return f"{found.method} estimate of the {found.estimand.upper()}"


def _estimate_lines(found: ReportData) -> list[tuple[str, str]]:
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
        *([("Inference", f"robust, t on {inference.df:,.1f} degrees of freedom")] if found.robust else []),
    ]


def _run_lines(found: ReportData) -> list[tuple[str, str]]:
    details, lines = found.details, []
    if "folds" in details:
        splits = (
            f", {'mean' if found.robust else 'median'} of {len(found.estimates)} splits"
            if len(found.estimates) > 1
            else ""
        )
        lines += [("Folds", f"{details['folds']}{splits}"), ("Variant", details["variant"])]
        lines += [("Seed", "the running stream of set_seed" if details["seed"] is None else str(details["seed"]))]
    if "gap" in details:
        lines += [("Solver", f"{details['solver']}, {details['status']}, gap {details['gap']:.1e}")]
    return lines


def as_text(title: str, lines: list[tuple[str, str]], notes: list[str]) -> str:
    width = max(len(label) for label, _ in lines)
    body = [f"  {label:<{width}}  {value}" for label, value in lines]
    return "\n".join([title, *body, *(textwrap.fill(text, 100, subsequent_indent="  ") for text in notes)])


def headline(found: ReportData) -> str:
    """The short form that a result prints as."""
    notes = [f"{len(found.warnings)} warning(s): see summary()."] if found.warnings else []
    return as_text(_title(found), _estimate_lines(found) + _run_lines(found), notes)


def _effect_lines(found: ReportData, row: dict[str, Any]) -> list[tuple[str, str]]:
    y, lines = found.study.y, _estimate_lines(found)
    if is_binary(y) and (y.min(), y.max()) == (0, 1):
        lines.insert(1, ("Scale", "a risk difference; see contrast() for ratios"))
    for name in ARM_NAMES[::-1]:
        se = "" if np.isnan(row[f"se_{name}"]) else f" (SE {number(row[f'se_{name}'])})"
        lines.append((f"Mean if {name}", number(row[f"mean_{name}"]) + se))
    lines.append(("Raw difference", number(row["raw_difference"])))
    if "augmented" in row:
        lines.append(("Augmented estimate", number(row["augmented"])))
    if len(found.estimates) > 1:
        low, high = number(min(found.estimates)), number(max(found.estimates))
        lines.append(("Across splits", f"SD {number(row['split_sd'])}, from {low} to {high}"))
    if "monte_carlo_se" in row:
        lines.append(("Monte Carlo error", f"{number(row['monte_carlo_se'])}, left from splitting"))
    if "model_share" in row:
        lines.append(("Model's share", f"{row['model_share']:.0%} of the variance"))
    return lines


def _sample_lines(found: ReportData, row: dict[str, Any], arms: list[str]) -> list[tuple[str, str]]:
    d, sampling = found.study.d, found.study.sampling
    omitted = f", {row['n_omitted']:,} omitted" if row["n_omitted"] else ""
    lines = [("Rows", f"{row['n_treated']:,} treated, {row['n_control']:,} control{omitted}")]
    if sampling.clusters is not None:
        treated, control = sampling.count_units(d), sampling.count_units(~d)
        lines.append(("Clusters", f"{sampling.units:,}: {treated:,} with treated rows, {control:,} with controls"))
    if sampling.weights is not None:
        low, high = number(sampling.weights.min()), number(sampling.weights.max())
        lines.append(("Sampling weights", f"from {low} to {high} times their mean"))
    described = ARM_NAMES[::-1] if sampling.uneven_weights is not None else arms
    return [
        *lines,
        ("Treated level", row["treated"]),
        ("Effective sample size", ", ".join(f"{row[f'ess_{arm}']:,.1f} {arm}" for arm in described)),
        ("Largest weight", f"{number(row['max_weight'])} times the mean"),
    ]


def _fit_lines(found: ReportData, row: dict[str, Any], arms: list[str]) -> list[tuple[str, str]]:
    lines = [(f"Models, {arm}", row[f"models_{arm}"]) for arm in arms if f"models_{arm}" in row]
    if found.fitted[0]:
        label = "Out-of-fold R²" if row["folds"] > 1 else "In-sample R²"
        lines.append((label, ", ".join(f"{row[f'r2_{arm}']:.3f} {arm}" for arm in arms)))
    if "tfi_before" in row:
        before, after = number(row["tfi_before"]), number(row["tfi_after"])
        lines.append((f"TFI at q = {row['chi_q']:g}", f"{before} before, {after} after"))
    return lines + [
        (name.capitalize(), number(row[name])) for name in ("tolerance", "components", "penalty") if name in row
    ]


def summarise(found: ReportData, row: dict[str, Any]) -> "Summary":
    arms = [ARM_NAMES[arm] for arm in (TREATED, CONTROL) if arm in found.question.weighted]
    lines = _effect_lines(found, row) + _sample_lines(found, row, arms) + _fit_lines(found, row, arms)
    return Summary(_title(found), lines + _run_lines(found), [f"Warning: {text}" for text in found.warnings])


class Summary(PicklesAsSchema):
    """The report of ``summary()``: text when printed, and HTML in a notebook."""

    def __init__(self, title: str, lines: list[tuple[str, str]], notes: list[str]) -> None:
        self._title, self._lines, self._notes = title, lines, notes

    def __repr__(self) -> str:
        return as_text(self._title, self._lines, self._notes)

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


schema.register("summary", Summary, lambda s: {"title": s._title, "lines": s._lines, "notes": s._notes})
