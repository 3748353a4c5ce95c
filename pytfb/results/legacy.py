"""Pickles of format 1 (pytfb 0.1.0), which name that release's internal classes.

Unpickling looks each name up. Where today's tree lacks one, this module supplies a stand-in. Whatever is found, it is
read only as a bag of the old fields, from which today's records are built.
"""

import importlib
import importlib.util
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ..fitting.analysis import Analysis, Arm, Fold, Setup, Split
from ..inference.contrasts import contrasts
from ..inference.findings import Findings
from ..inference.intervals import Inference
from ..inference.scores import Weighted
from ..inputs.design import Design
from ..inputs.sampling import Sampling
from ..inputs.study import Study, target_rows
from ..models.base import ArmFit, Form
from ..models.krls.form import KernelForm
from ..models.krls.kernels import Kernel, Scaling
from ..models.linear import LinearForm
from ..models.predictions import PredictionForm
from ..settings import Settings, Variant
from ..storage import pickles
from ..storage.functions import StoredFunction
from ..weights.solve import Certificate, Solver
from .baseline import BaselineResult
from .fields import Field
from .fits import BartFit, KrlsFit, LassoFit
from .records import Record
from .tfb import TFBResult


class _Bag:
    """An old dataclass."""


class _Tuple:
    """An old named tuple, which unpickles as a plain one."""

    def __new__(cls, *fields: Any) -> Any:
        return fields


def _becoming(cls: type, convert: Callable[..., Any]) -> type:
    """A class whose instances turn into ``convert(**state)``, which is a ``cls``, as they are unpickled."""

    def set_state(self: Any, state: dict[str, Any]) -> None:
        new = convert(**state)
        object.__setattr__(self, "__class__", cls)
        vars(self).update(vars(new))

    return type("Legacy", (cls,), {"__setstate__": set_state})


def _design(old: Any) -> Design:
    # Kept on the old object, so that what was shared stays shared.
    return vars(old).setdefault("_new", Design(old.values, old.names, old.sources, old.levels))


def _study(old: Any) -> Study:
    return Study(
        covariates=_design(old.covariates),
        d=old.d,
        y=old.y,
        kept=old.kept,
        sampling=Sampling(len(old.d)),
        index=old.index,
        treated_level=old.treated_level,
    )


def _setup(old: Any) -> Setup:
    if "_new" not in vars(old):
        chosen = vars(old.settings)
        parts = {"variant": Variant(**vars(chosen["variant"])), "solver": Solver(**vars(chosen["solver"]))}
        arms = {arm: Arm(fit, _design(design), reg_d) for arm, (fit, design, reg_d) in old.arms.items()}
        # The defaults of the newer settings are 0.1.0's arithmetic, in which the user's own folds counted equally.
        vars(old)["_new"] = Setup(_study(old.study), Settings(**chosen | parts), arms)
    return vars(old)["_new"]


def _form(old: Any) -> Form:
    fields = vars(old)
    if "kernel" in fields:
        return KernelForm(**fields)
    return LinearForm(**fields) if "covariance_factor" in fields else PredictionForm(**fields)


def _split(old: Any, setup: Setup) -> Split:
    labels, folds = old[0], []
    for fits, weights, before, after, certificate in old[1]:
        fits = {arm: ArmFit(fit.fhat, fit.beta, fit.sigma2, fit.df, _form(fit.form)) for arm, fit in fits.items()}
        folds.append(Fold(fits, weights, before, after, Certificate(*certificate)))
    for arm, fit in folds[0].fits.items():
        _add_witness(fit, setup, labels, arm)
    return Split(labels, folds)


def _kernel(name: str, sigma: float | None, code: bytes | None) -> Kernel:
    return Kernel(name, sigma, None if code is None else StoredFunction(code, python=None))


def _add_witness(fit: ArmFit, setup: Setup, labels: Any, arm: int) -> None:
    """The pickle does not say which Python wrote a kernelfn. One that repeats two stored predictions is sound."""
    if isinstance(fit.form, KernelForm) and isinstance(function := fit.form.kernel.function, StoredFunction):
        data, ends = setup.fold_data(labels, 0, arm), [fit.fhat.argmax(), fit.fhat.argmin()]
        scaled = Scaling.of(data.train_X)
        centres = data.train_X if fit.form.landmarks is None else data.train_X[fit.form.landmarks]
        span = float(np.ptp(fit.fhat))
        object.__setattr__(function, "witness", (scaled(data.X[ends]), scaled(centres), fit.beta, span, 1e-5 * span))


def _tfb_result(analysis: Any) -> TFBResult:
    old_setup, splits, seed, warnings = analysis
    setup = _setup(old_setup)
    return TFBResult(Analysis(setup, [_split(split, setup) for split in splits], seed, warnings))


def _baseline_result(old: Any) -> BaselineResult:
    study, weights, fitted = _study(old.study), old.weights[0], old.fitted[0]
    target = study.sampling.shares(target_rows(study.d, old.estimand))
    rows = Weighted(study=study, shares=weights / np.bincount(study.d)[study.d * 1], target=target, fitted=fitted)
    means = rows.means() - rows.imbalance()
    if old.method.startswith("G-computation"):
        means = np.array([target @ (fitted.get(arm, study.y) - study.y[0]) for arm in (0, 1)])
    found = contrasts(lambda gradient: Inference(float(gradient @ means), np.nan), study.y[0])
    return BaselineResult(
        Findings(
            method=old.method,
            study=study,
            estimand=old.estimand,
            contrasts=found._replace(difference=Inference(*old.inference)),
            robust=False,
            confidence=old.confidence,
            weights=old.weights,
            balancing=old.weights,
            pooled=None if fitted else weights,
            fitted=old.fitted,
            estimates=old.estimates,
            warnings=old.warnings,
            details=old.details,
        )
    )


def _lasso_fit(**fields: Any) -> LassoFit:
    fields["_design"] = _design(fields["_design"])
    return LassoFit(**fields)


def _field(build: str, arguments: tuple[Any, ...]) -> Field:
    old_setup, split, *place = arguments
    return Field(build, _setup(old_setup), _split(split, _setup(old_setup)), *place)


_NAMES: dict[str, dict[str, Any]] = {
    "analysis": {"Analysis": _Tuple, "Arm": _Tuple, "Fold": _Tuple, "Split": _Tuple, "Setup": _Bag},
    "baselines.result": {"BaselineResult": _baseline_result},
    "inference": {"Inference": _Tuple},
    "inputs.design": {"Design": _Bag},
    "inputs.study": {"Study": _Bag},
    "models.bart.public": {"BartFit": _becoming(BartFit, lambda _fields: BartFit(_fields))},
    "models.base": {"ArmFit": _Bag, "PredictionForm": _Bag},
    "models.elasticnet.resampled": {"LassoFit": _becoming(LassoFit, _lasso_fit)},
    "models.krls.kernels": {"_unpickle_kernel": _kernel},
    "models.krls.model": {"KernelForm": _Bag},
    "models.krls.public": {
        "KrlsFit": _becoming(KrlsFit, lambda **old: KrlsFit(old["_fields"], _design(old["_design"]), old["_kernel"]))
    },
    "models.linear": {"LinearForm": _Bag},
    "records": {
        "Record": _becoming(Record, lambda _fields: Record(_fields)),
        "Lazy": _becoming(Field, _field),
        "Costly": _becoming(Field, _field),
    },
    "report.findings": {"Findings": _Bag},
    "results": {f"_{part}": part for part in ("weights", "mask", "beta", "yhat", "X", "V")},
    "settings": {"Settings": _Bag, "Variant": _Bag},
    "weights.solve": {"Certificate": _Tuple, "Solver": _Bag},
}


def install() -> None:
    """Make every old name findable."""
    pickles.MIGRATIONS[1] = _tfb_result
    for path, names in _NAMES.items():
        name = f"pytfb.{path}"
        if name not in sys.modules and importlib.util.find_spec(name) is None:
            sys.modules[name] = types.ModuleType(name, "Only for pickles of pytfb 0.1.0.")
        for attribute, stand_in in names.items():
            vars(importlib.import_module(name)).setdefault(attribute, stand_in)
