"""Estimators that use an outcome model's predictions directly: augmentation and g-computation."""

import inspect
from typing import Any

import numpy as np

from ..api import tfb
from ..errors import OptionError, warns_once
from ..fitting.crossfit import crossfit_predictions
from ..fitting.prepare import prepare
from ..inference.classic import Inference
from ..inputs import checks
from ..inputs.weights import read_weighted
from ..runtime.arrays import Array
from ..runtime.rrandom import Seed, open_stream
from .question import BaselineResult, Question

_WEIGHTING_ONLY = {
    *("quiet", "samples", "bstrap_cov", "bstrap_reps", "chi_q", "ev_approx", "ev_n"),
    *("solver", "solver_options", "n_jobs", "progress"),
}
_PARAMETRIC = {"ols", "logit", "probit", "poisson"}


def _predict(
    positional: tuple[Any, ...], options: dict[str, Any], seed: Seed
) -> tuple[Question, dict[int, Array], str, dict[str, Any]]:
    """The question, the predictions of the models that ``tfb`` would fit, their name, and the run's details."""
    for name in _WEIGHTING_ONLY & options.keys():
        raise OptionError(f"{name} shapes only TFB's own weights and runs, and has no use here. Remove it.")
    bound = inspect.signature(tfb).bind(*positional, solver="native", **options)
    bound.apply_defaults()
    model_options = bound.arguments.pop("model_options")
    job = prepare(bound.arguments, model_options, predictions_only=True)
    stream, seed = open_stream(seed)
    settings = job.setup.settings
    name = ", ".join(dict.fromkeys(model.name for model in job.models.values()))
    details = {"folds": settings.folds, "variant": settings.variant.name, "seed": seed}
    question = Question(job.setup.study, settings.estimand, settings.confidence)
    return question, crossfit_predictions(job, stream), name, details


@warns_once
def augmented(
    w: Any,
    X: Any,
    d: Any,
    y: Any,
    fit: Any,
    estimand: str = "att",
    *,
    folds: Any = 1,
    seed: Seed = None,
    **options: Any,
) -> BaselineResult:
    """Correct anyone's weighted difference in means by the imbalance that remains in a model's predictions.

    The standard error is the paper's, and takes the weights as not depending on the outcomes. It is given
    only when the residuals can be trusted: with two or more folds, or with OLS or a GLM.

    Parameters
    ----------
    w : array-like, str or result
        One weight per row, on any scale; a column of ``data``; or a result.
    X, d, y, fit, estimand, folds, seed
        As in :func:`pytfb.tfb`.
    **options
        ``tfb``'s keywords for the data and the model, such as ``data``, ``reg_d`` and ``alpha``, and ``confidence``.

    Returns
    -------
    BaselineResult

    Examples
    --------
    >>> import pytfb
    >>> draw = pytfb.datasets.dgp1(400, seed=1)
    >>> kom = pytfb.baselines.kernel_optimal_matching(draw.X, draw.d, draw.y)
    >>> both = pytfb.baselines.augmented(kom, draw.X, draw.d, draw.y, "krls", folds=2, seed=1)
    >>> both.tidy().method[0]
    'Augmented KOM (krls)'
    """
    reading = {name: options[name] for name in ("data", "treated", "na_action") if name in options}
    study, weights = read_weighted(X, d, y, w, checks.choice("estimand", estimand, checks.ESTIMANDS), **reading)
    question, fitted, name, details = _predict((X, d, y, fit, estimand), {"folds": folds, **options}, seed)
    if not np.array_equal(study.kept, question.study.kept):
        raise OptionError(
            "w and the outcome model's data are missing in different rows. Drop the incomplete rows first."
        )
    rows = question.weighted({arm: weights[own] for arm, own in question.arms()}, fitted)
    estimate = rows.augmented()
    sound = details["folds"] > 1 or set(name.split(", ")) <= _PARAMETRIC
    source = w._findings.method if isinstance(w, BaselineResult) else "weights"
    inference = Inference(estimate, rows.variance(estimate) if sound else np.nan)
    return question.answer(f"Augmented {source} ({name})", rows, inference, **details)


@warns_once
def g_computation(
    X: Any, d: Any, y: Any, fit: Any, estimand: str = "att", *, folds: Any = 1, seed: Seed = None, **options: Any
) -> BaselineResult:
    """Average the effects that an outcome model imputes for the target rows.

    There is no standard error, because the model's own error enters at first order. Nothing is weighted,
    so the balance table shows the data as they are.

    Parameters
    ----------
    X, d, y, fit, estimand, folds, seed
        As in :func:`pytfb.tfb`.
    **options
        ``tfb``'s keywords for the data and the model, such as ``data``, ``reg_d`` and ``alpha``.

    Returns
    -------
    BaselineResult

    Examples
    --------
    >>> import pytfb
    >>> df = pytfb.datasets.tfb_sampledat1()
    >>> round(pytfb.baselines.g_computation(["x1", "x2"], "d", "y", "ols", data=df).estimate, 1)
    1.2
    """
    question, fitted, name, details = _predict((X, d, y, fit, estimand), {"folds": folds, **options}, seed)
    rows = question.weighted({}, fitted)
    return question.answer(
        f"G-computation ({name})", rows, Inference(float(rows.imputed_effects().mean()), np.nan), **details
    )
