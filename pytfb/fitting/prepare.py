"""From ``tfb``'s arguments to a checked setup and its models. Every refusal that needs no folds is here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataWarning, OptionError, note
from ..inputs import checks
from ..inputs.design import Design, prune
from ..inputs.study import ARM_LETTERS, TREATED, WEIGHTED_ARMS, read_study
from ..models import registry
from ..models.base import Model
from ..runtime.arrays import Array
from ..settings import VARIANTS, Settings
from ..weights.solve import Solver
from .analysis import Arm, Setup
from .folds import number_labels

CUSTOM_ARGUMENTS = ("beta_c", "beta_t", "fhat_c", "fhat_t", "Vhat_c", "Vhat_t")
_DEFAULT_REPS, _DEFAULT_EV_N = 400, 5


class Job(NamedTuple):
    """A setup, the models to fit, and the user's own fold numbers if there are any."""

    setup: Setup
    models: dict[int, Model]
    labels: Array | None


def prepare(arguments: Mapping[str, Any], model_options: Mapping[str, Any], predictions_only: bool = False) -> Job:
    """``arguments`` holds every named argument of ``tfb``."""
    own_folds = isinstance(arguments["folds"], str) or np.ndim(arguments["folds"]) > 0
    settings = _settings(arguments, own_folds)
    if predictions_only:
        # The covariance goes unused, so take the least that a bootstrap can do with, and no warning about it.
        settings = replace(settings, bstrap_reps=2, variant=replace(settings.variant, krls_scales_variance_twice=False))
    fits = registry.fits_by_arm(arguments["fit"], settings.estimand)
    if arguments["kernelfn"] is not None:
        model_options = {**model_options, "kernelfn": arguments["kernelfn"]}
    options = registry.split_options(fits, model_options, list(arguments))
    custom = registry.used_custom_arguments(fits, {name: arguments[name] for name in CUSTOM_ARGUMENTS})
    reg_d = None if arguments["reg_d"] is None else checks.flag("reg_d", arguments["reg_d"])
    if custom and (settings.folds > 1 or reg_d):
        raise OptionError(
            'fit="custom" is already fitted, so it needs folds=1 and no reg_d. To cross-fit a model of your own, '
            "pass a scikit-learn regressor or a pytfb.OutcomeModel as fit."
        )

    sources = _design_sources(arguments, settings.estimand)
    vectors = {name: value for name, value in custom.items() if name.startswith("fhat")}
    study, columns = read_study(
        *(arguments[name] for name in ("X", "d", "y")),
        **{name: arguments[name] for name in ("data", "treated", "na_action")},
        designs={name: arguments[name] for name in sources.values() if name != "X"},
        vectors=vectors | ({"folds": arguments["folds"]} if own_folds else {}),
    )
    labels = number_labels(columns["folds"]) if own_folds else None
    if labels is not None:
        settings = replace(settings, folds=int(labels.max()) + 1)

    models, arms, pruned = {}, {}, {}
    for arm, fit in fits.items():
        design = study.other_designs.get(sources[arm], study.covariates)
        if f"Vhat_{ARM_LETTERS[arm]}" in custom:
            options[arm] = registry.custom_options(arm, {**custom, **columns}, study, design.names)
        model = models[arm] = registry.make_model(fit, options[arm], settings)
        model.check_outcome(study.y)
        rule = sources[arm], type(model), model.uses_own_columns
        if rule not in pruned:
            pruned[rule] = _columns_for(model, design, sources[arm])
        arms[arm] = Arm(model.name, pruned[rule], model.pools_arms_by_default if reg_d is None else reg_d)
    if not predictions_only:
        _check_bootstrap_options(list(models.values()), settings)
    return Job(Setup(replace(study, other_designs={}), settings, arms), models, labels)


def _settings(arguments: Mapping[str, Any], own_folds: bool) -> Settings:
    def checked(name: str, check: checks.Check) -> Any:
        return check(name, arguments[name])

    folds, samples = (
        2 if own_folds else checked("folds", checks.at_least(1)),
        checked("samples", checks.at_least(1)),
    )
    stratify, ev_n = checked("stratify", checks.flag), checked("ev_n", checks.at_least(1))
    if own_folds and (samples > 1 or stratify):
        raise OptionError(
            "Fold labels of your own are one fixed split. Remove samples and stratify, or pass a number of folds."
        )
    if samples > 1 and folds == 1:
        raise OptionError(f"samples={samples} repeats the split into folds, so it needs folds=2 or more.")
    if not checked("ev_approx", checks.flag):
        if ev_n != _DEFAULT_EV_N:
            note(DataWarning, "ev_n is ignored without ev_approx=True.")
        ev_n = None
    return Settings(
        estimand=checked("estimand", checks.one_of(*checks.ESTIMANDS)),
        folds=folds,
        samples=samples,
        stratify=stratify and folds > 1,
        bstrap_cov=checked("bstrap_cov", checks.flag),
        bstrap_reps=checked("bstrap_reps", checks.at_least(2)),
        confidence=checked("confidence", checks.probability),
        chi_q=checked("chi_q", checks.probability),
        ev_n=ev_n,
        variant=VARIANTS[checked("variant", checks.one_of(*VARIANTS))],
        solver=Solver.choose(arguments["solver"], arguments["solver_options"]),
    )


def _design_sources(arguments: Mapping[str, Any], estimand: str) -> dict[int, str]:
    """The argument that holds each weighted arm's covariates."""
    given = [name for name in ("X_c", "X_t") if arguments[name] is not None]
    if estimand == "atc" and given == ["X_c"]:
        note(
            DataWarning,
            "The ATC models the treated, but only X_c is given, so as in R it stands for X_t. Pass it as X_t.",
        )
        return {TREATED: "X_c"}
    sources = {arm: name if (name := f"X_{ARM_LETTERS[arm]}") in given else "X" for arm in WEIGHTED_ARMS[estimand]}
    for name in set(given) - set(sources.values()):
        note(DataWarning, f"{name} is ignored: the {estimand.upper()} has no model for that group.")
    return sources


def _columns_for(model: Model, design: Design, argument: str) -> Design:
    if model.uses_own_columns:
        return design
    as_lm = model.settings.variant.prunes_like_lm and model.is_in_r
    return prune(design, argument, collinear=as_lm or not model.copes_with_collinearity, as_lm=as_lm)


def _check_bootstrap_options(models: list[Model], settings: Settings) -> None:
    if any(model.bootstraps for model in models):
        return
    if settings.bstrap_reps != _DEFAULT_REPS:
        if not any(model.can_bootstrap for model in models):
            raise OptionError(f"bstrap_reps is not an option of {models[0].name}, which has no bootstrap. Remove it.")
        note(DataWarning, "bstrap_reps is ignored without bstrap_cov=True.")
    if settings.bstrap_cov:
        note(DataWarning, f"bstrap_cov is ignored: {models[0].name} brings its own covariance.")
