"""A result's summary, as text, HTML or LaTeX."""

import math
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

from ..core.estimate import Estimate
from ..core.imputed import rubins_rules
from ..storage import schema
from ..storage.pickles import PicklesAsSchema
from .digits import digits_for, estimate_text, interval_text, number, p_in_words, p_text, written_alike
from .layout import html_table, latex_table
from .lettering import printable
from .reported import Lines, Reported

_AT_RANDOM = "Assumed of them", "missing at random, given the covariates and the treatment"


def headline(reported: Reported) -> str:
    """The short form that a result prints as."""
    notes = [f"{len(reported.notes)} warning(s): see summary()."] if reported.notes else []
    run = [] if reported.about["imputations"] or not reported.about["covariates"] else _run_lines(reported)
    return as_text(_title(reported), _estimate_lines(reported) + run, notes)


def summarise(reported: Reported) -> "Summary":
    """What a reader needs comes first: the effect, the means and the rows. How it was computed comes last."""
    about, lines = reported.about, _estimate_lines(reported)
    if about["is_risk"] and reported.binary:
        lines.insert(len(reported.figures), ("Scale", "a risk difference; see contrast() for ratios"))
    cause = about["treatment"] + f" = {about['treated']}" * reported.has_one_effect
    lines.insert(0, ("Effect of", f"{cause} on {about['outcome']}"))
    errors = _by_arm(reported, "se")
    for name, mean in _by_arm(reported, "mean").items():
        lines.append((f"Mean if {name}", estimate_text(Estimate(mean, errors[name] ** 2))))
    if about["imputations"]:
        lines += _imputation_lines(reported)
    elif not about["covariates"]:
        lines += _sample_lines(reported)
    else:
        lines += _effect_line(reported, "Raw difference", "raw_difference") + _sample_lines(reported)
        lines += _split_lines(reported) + _fit_lines(reported) + _run_lines(reported)
    return Summary(_title(reported), lines, [f"Warning: {text}" for text in reported.warnings])


def _by_arm(reported: Reported, figure: str) -> dict[str, Any]:
    """A figure of each arm that has it, by the arm's name. Of two arms, the treated come first."""
    rows = reported.figures
    values = [rows[0].get(f"{figure}_control"), *(row.get(f"{figure}_treated") for row in rows)]
    named = [(name, value) for name, value in zip(reported.about["groups"], values, strict=True) if value is not None]
    return dict(named[::-1] if len(rows) == 1 else named)


def _listed(by_name: dict[str, Any], form: str) -> str:
    return ", ".join(f"{value:{form}} {name}" for name, value in by_name.items())


def _by_level(reported: Reported, texts: Iterable[str]) -> str:
    each = zip(reported.about["groups"][1:], texts, strict=True)
    return "; ".join(text if reported.has_one_effect else f"{level}: {text}" for level, text in each)


def _digits(reported: Reported) -> list[Callable[[float], str]]:
    """For whatever is in the units of each level's effect."""
    return [digits_for(own.se, own.estimate) for own in reported.contrasts.effects()]


def split_ranges(reported: Reported) -> list[str]:
    each = zip(_digits(reported), reported.spread[:, :, 0], strict=True)
    return [f"from {written(own.min())} to {written(own.max())}" for written, own in each]


def _spread(reported: Reported) -> str:
    each = zip(_digits(reported), reported.spread[:, :, 0], split_ranges(reported), strict=True)
    return _by_level(reported, (f"SD {written(own.std(ddof=1))}, {span}" for written, own, span in each))


def _title(reported: Reported) -> str:
    about = reported.about
    pooled = f", pooled over {about['imputations']} imputations" * bool(about["imputations"])
    return f"{about['method']} estimate of the {about['asked']}{pooled}"


def estimate_lines(found: Estimate, confidence: float) -> Lines:
    written = digits_for(found.se, found.estimate)
    lines = [("Estimate", written(found.estimate)), ("Standard error", written(found.se))]
    return [
        *lines,
        (f"{100 * confidence:g}% interval", interval_text(found, confidence)),
        ("p-value", p_text(found.p_value)),
    ]


def _estimate_lines(reported: Reported) -> Lines:
    about, effects = reported.about, reported.contrasts.effects()
    if not about["has_se"]:
        return [("Estimate", number(effects[0].estimate)), ("Standard error", "none: this method has no sound one")]
    if reported.has_one_effect:
        lines = estimate_lines(effects[0], reported.confidence)
    else:
        reference, *names = about["groups"]
        each = zip(names, effects, strict=True)
        lines = [(f"{name} against {reference}", estimate_text(own, reported.confidence)) for name, own in each]
        lines.append(("Equal means", p_in_words(reported.contrasts.p_equal)))
    kind = about["options"]["inference"] + ", by Rubin's rules" * bool(about["imputations"])
    if kind != "classic":
        df = f"{min(effect.df for effect in effects):,.1f}" + " or more" * (len(effects) > 1)
        lines.append(("Inference", f"{kind}, t on {df} degrees of freedom"))
    if about["imputations"]:
        lines.append(("Missing information", _by_level(reported, (f"{row['fmi']:.1%}" for row in reported.figures))))
    return lines


def _run_lines(reported: Reported) -> Lines:
    row, count, lines = reported.figures[0], reported.spread.shape[1], []
    if "folds" in row:
        centre = "mean" if reported.about["options"]["inference"] == "robust" else "median"
        lines += [("Folds", f"{row['folds']}" + f", {centre} of {count} splits" * (count > 1))]
        lines += [("Variant", row["variant"])]
        lines += [("Seed", "the running stream of set_seed" if row["seed"] is None else str(row["seed"]))]
    if "gap" in row:
        lines += [("Solver", f"{row['solver']}, {row['status']}, gap {row['gap']:.1e}")]
    return lines


def _effect_line(reported: Reported, label: str, figure: str, ending: str = "") -> Lines:
    if figure not in reported.figures[0]:
        return []
    each = zip(_digits(reported), reported.figures, strict=True)
    return [(label, _by_level(reported, (written(row[figure]) for written, row in each)) + ending)]


def _split_lines(reported: Reported) -> Lines:
    lines = _effect_line(reported, "Augmented estimate", "augmented")
    lines += [("Across splits", _spread(reported))] if reported.spread.shape[1] > 1 else []
    lines += _effect_line(reported, "Monte Carlo error", "monte_carlo_se", ", left from splitting")
    if "model_share" in reported.figures[0]:
        shares = _by_level(reported, (f"{row['model_share']:.0%}" for row in reported.figures))
        lines.append(("Model's share", f"{shares} of the variance"))
    return lines


def _row_line(reported: Reported) -> tuple[str, str]:
    omitted = reported.about["omitted"]
    return "Rows", _listed(_by_arm(reported, "n"), ",.0f") + f", {omitted:,} omitted" * bool(omitted)


def _missing_lines(reported: Reported) -> Lines:
    missing = _by_arm(reported, "n_missing")
    not_censored = [("If they were censored", "that is not so: use survival()")] * reported.about["is_risk"]
    return [("Missing outcomes", _listed(missing, ",.0f")), _AT_RANDOM, *not_censored] if missing else []


def _sample_lines(reported: Reported) -> Lines:
    """The rows, who is in the target, and what is assumed where that is more than the estimand's name says."""
    about, row, lines = reported.about, reported.figures[0], [_row_line(reported)]
    if about.get("target_exact"):
        lines += [
            ("Target", f"another population, in {row['n_target']:,} row(s)"),
            ("Assumed of it", "known exactly, with the study's outcomes at the same covariates"),
        ]
    elif about["target_rows"]:
        lines += [
            ("Target", f"{row['n_target']:,} rows of another population, effective size {row['ess_target']:,.1f}"),
            ("Assumed of it", "a sample of its own, with the study's outcomes at the same covariates"),
        ]
    elif "n_target" in row:
        lines.append(("Target", f"the overlap population, effective size {row['ess_target']:,.1f}; see balance()"))
    lines += (
        _missing_lines(reported) + reported.sampling + [("Treated level", row["treated"])] * reported.has_one_effect
    )
    sizes = _by_arm(reported, "ess")
    if not about["sampling_weights"]:
        sizes = {name: size for name, size in sizes.items() if name in about["weighted"]}
    return [
        *lines,
        ("Effective sample size", _listed(sizes, ",.1f")),
        ("Largest weight", f"{row['max_weight']:,.1f} times the mean"),
    ]


def _fit_lines(reported: Reported) -> Lines:
    row, lines = reported.figures[0], [(f"Models, {name}", mix) for name, mix in _by_arm(reported, "models").items()]
    # A constant outcome has no R-squared.
    if r_squared := {name: value for name, value in _by_arm(reported, "r2").items() if not math.isnan(value)}:
        lines.append(
            ("Out-of-fold R-squared" if row["folds"] > 1 else "In-sample R-squared", _listed(r_squared, ".3f"))
        )
    if "tfi_before" in row:
        before, after = written_alike(row["tfi_before"], row["tfi_after"])
        lines.append((f"TFI at q = {row['chi_q']:g}", f"{before} before, {after} after"))
    return lines + [
        (name.capitalize(), number(row[name])) for name in ("tolerance", "components", "penalty") if name in row
    ]


def _imputation_lines(reported: Reported) -> Lines:
    about, pooled = reported.about, list(zip(_digits(reported), map(rubins_rules, reported.spread), strict=True))
    errors = (written((own.between / about["imputations"]) ** 0.5) for written, own in pooled)
    counted = {"Target rows": about["target_rows"], "Clusters": about["clusters"], "Strata": about["strata"]}
    return [
        ("SE within imputations", _by_level(reported, (written(own.within**0.5) for written, own in pooled))),
        ("Across imputations", _spread(reported)),
        ("Monte Carlo error", f"{_by_level(reported, errors)}, left from imputing"),
        _row_line(reported),
        *_missing_lines(reported),
        *((label, f"{count:,}") for label, count in counted.items() if count),
        *[("Treated level", about["treated"])] * reported.has_one_effect,
        ("Effective sample size", _listed(_by_arm(reported, "ess"), ",.1f") + ", on average"),
    ]


def as_text(title: str, lines: Lines, notes: list[str]) -> str:
    width = max(len(label) for label, _ in lines)
    body = [f"  {label:<{width}}  {value}" for label, value in lines]
    return "\n".join([title, *body, *(textwrap.fill(text, 100, subsequent_indent="  ") for text in notes)])


class Summary(PicklesAsSchema):
    """The report of ``summary()``: text when printed, and HTML in a notebook."""

    def __init__(self, title: str, lines: Lines, notes: list[str]) -> None:
        self._title, self._lines, self._notes = title, lines, notes

    @printable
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
        >>> "Estimate & 1.23" in out.summary().to_latex()
        True
        """
        return latex_table([(self._title, ""), *self._lines], "ll", True, self._notes)


schema.register("summary", Summary, lambda s: {"title": s._title, "lines": s._lines, "notes": s._notes})
