"""What was asked of which data, with no row of them. A report and its methods paragraph are written from this."""

from typing import Any, NotRequired, TypedDict

import numpy as np

from ..core.design import MISSING
from ..core.study import Study
from ..fitting.analysis import FittedAnalysis
from ..inference.weighted_rows import WeightedRows
from ..models.fixed_effects import FixedEffectsForm
from ..models.registry import MODELS
from .marks import Marks, marks_of
from .naming import Labels, labelled


class Description(TypedDict):
    """The keys are stored in files that hold no rows, and so are part of the format.

    ``groups`` are the arms' names, and ``weighted`` those of the arms with weights. ``rows`` counts the rows passed,
    and ``target_rows`` those of another population. ``options`` are those that the methods paragraph describes.
    ``coefficients`` and ``fixed_effects`` are for tables of regressions, and older files lack them.
    ``marks`` tell one analysis from another that is described alike.
    """

    method: str
    estimand: str
    asked: str
    outcome: str
    treatment: str
    treated: str
    groups: list[str]
    weighted: list[str]
    covariates: list[str]
    filled: list[str]
    is_risk: bool
    has_se: bool
    rows: int
    omitted: int
    missing_outcomes: int
    target_rows: int
    target_exact: NotRequired[bool]
    clusters: int | None
    strata: int | None
    sampling_weights: bool
    imputations: int
    options: dict[str, Any]
    coefficients: NotRequired[list[str]]
    fixed_effects: NotRequired[list[str]]
    marks: NotRequired[Marks]
    labels: NotRequired[dict[str, str]]


def describe(found: WeightedRows, has_se: bool, analysis: FittedAnalysis | None = None) -> Description:
    study, sampling, names = found.study, found.study.sampling, found.question.names
    options = {"inference": "robust" if found.robust else "classic", "confidence": found.confidence}
    options |= {name: found.details[0][name] for name in ("folds", "samples", "variant") if name in found.details[0]}
    own, covariates = sampling.take(study.in_study), _covariates(study, analysis)
    return Description(
        method=found.method,
        estimand=found.question.estimand,
        asked=_asked(study, found.question.estimand),
        outcome=study.outcome_name,
        treatment=study.treatment_name,
        treated=study.treated_level,
        groups=list(names),
        weighted=[names[arm] for arm in found.question.weighted],
        covariates=covariates,
        filled=_filled(study),
        is_risk=bool(np.isin(study.outcomes, (0, 1)).all()),
        has_se=has_se,
        rows=len(study.kept),
        omitted=int((~study.kept).sum()),
        missing_outcomes=int(np.isnan(study.y[study.in_study]).sum()),
        target_rows=int((~study.in_study).sum()) // study.target_copies,
        target_exact=study.target_exact,
        clusters=None if own.clusters is None else own.units,
        strata=None if own.strata is None else len(np.unique(own.strata)),
        sampling_weights=own.uneven_weights is not None,
        imputations=0,
        options=options if analysis is None else options | _tfb_options(analysis),
        coefficients=list(study.coefficients),
        fixed_effects=_fixed_effects(study, covariates),
        labels=study.as_asked.get("variable_labels", {}),
        marks=marks_of(found),
    )


def labelled_description(about: Description, labels: Labels) -> Description:
    return about | {
        "labels": dict(labels),
        "outcome": labelled(about["outcome"], labels),
        "treatment": labelled(about["treatment"], labels),
        "covariates": [labelled(name, labels) for name in about["covariates"]],
        "filled": [labelled(name, labels) for name in about["filled"]],
    }


def coefficient_names(about: Description) -> list[str]:
    if names := about.get("coefficients"):
        return names
    name, levels = about["treatment"], about["groups"][1:] if len(about["groups"]) > 2 else [about["treated"]]
    return [name] if levels in (["1"], ["1.0"]) else [f"{name}[T.{level}]" for level in levels]


def _asked(study: Study, estimand: str) -> str:
    """The estimand in words."""
    if not study.in_study.all():
        return "ATE in the target population"
    return f"ATT for {study.treated_level}" if estimand == "att" and len(study.levels) > 2 else estimand.upper()


def _covariates(study: Study, analysis: FittedAnalysis | None) -> list[str]:
    """The user's variables that were adjusted for: those in the models, which X_c or X_t may have replaced."""
    designs = [study.covariates] if analysis is None else [arm.design for arm in analysis.setup.modelled.values()]
    if analysis is not None and _has_fixed_effects(analysis):
        # The models' own columns lack what was absorbed.
        nested = study.nested_in(study.covariates)
        designs += [] if nested is None else [study.covariates.select(nested.columns)]
    return list(dict.fromkeys(name for design in designs for names in design.variables() for name in names))


def _fixed_effects(study: Study, adjusted_for: list[str]) -> list[str]:
    """The factors of three or more levels. Other columns that mark the clusters go by the name "cluster"."""
    found = []
    for design in (study.covariates, *study.other_designs.values()):
        variables = design.variables()
        factors = [":".join(variables[start]) for _, start, levels in design.factors() if len(levels) > 2]
        in_use = {":".join(own) for own in variables if set(own) <= set(adjusted_for)}
        found += [name for name in factors if name in in_use]
        nested = study.nested_in(design)
        if nested is not None and nested.complete:
            marks = {":".join(variables[j]) for j in np.flatnonzero(nested.columns)} & in_use
            found += list(marks) if len(marks) == 1 else ["cluster"] * bool(marks and marks.isdisjoint(factors))
    return list(dict.fromkeys(found))


def _has_fixed_effects(analysis: FittedAnalysis) -> bool:
    return any(isinstance(fit.form, FixedEffectsForm) for fit in analysis.splits[0].folds[0].fits.values())


def _filled(study: Study) -> list[str]:
    """The variables with a column that marks their gaps: ``x_missing``, or in a formula a factor's ``xmissing``."""
    design = study.covariates
    marked = (own for name, own in zip(design.names, design.variables(), strict=True) if name.endswith(MISSING))
    return list(dict.fromkeys(own[0] for own in marked if len(own) == 1 and not own[0].endswith(MISSING)))


def _tfb_options(analysis: FittedAnalysis) -> dict[str, Any]:
    settings, arms = analysis.setup.settings, analysis.setup.modelled
    forms = [fit.form for fit in analysis.splits[0].folds[0].fits.values()]
    return {
        "fits": [arm.fit for arm in arms.values()],
        "mixed": list(dict.fromkeys(name for form in forms for name in form.composition() if name in MODELS)),
        "both_arms": [arm.reg_d for arm in arms.values()],
        "propensity": any(arm.design.derived.any() for arm in arms.values()),
        "fixed_effects": _has_fixed_effects(analysis),
        "bstrap_cov": settings.bstrap_cov,
        "bstrap_reps": settings.bstrap_reps,
        "chi_q": settings.chi_q,
        "ev_n": settings.ev_n,
        **({"exact_balance": list(settings.exact_balance)} if settings.exact_balance else {}),
    }
