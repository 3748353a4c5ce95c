"""Warnings about data on which an estimate can be computed but should not be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import DataWarning, ModelWarning, OverlapWarning, note
from ..inputs.study import ARM_NAMES, Study, target_rows
from ..models.base import ArmFit, FoldData
from ..runtime.arrays import Array, effective_size, is_binary, varying

_FEW = 10


def check_groups(study: Study) -> None:
    """Groups with too few clusters, or too few events, for an interval to be trusted."""
    binary = len(study.y) > 0 and is_binary(study.y)
    for arm, name in enumerate(ARM_NAMES):
        rows = study.d == arm
        if study.sampling.clusters is not None and (clusters := study.sampling.count_units(rows)) < _FEW:
            note(
                DataWarning,
                f"The {name} rows lie in only {clusters} clusters. With fewer than {_FEW} in a group, the standard "
                "error is itself very uncertain, and the interval may cover less often than stated.",
            )
        y = study.y[rows]
        for value, count in _rare_outcomes(y, study.y, binary):
            note(
                ModelWarning,
                f"Only {count} of the {len(y)} {name} rows have {value}. With fewer than {_FEW} events a normal "
                'interval and its p-value are unreliable; inference="robust" allows for that.',
            )


def _rare_outcomes(y: Array, everyone: Array, binary: bool) -> Iterator[tuple[str, int]]:
    """Events are rows above y's floor, or for a binary y also the rows at it."""
    if not varying(everyone):
        return
    floor = everyone.min()
    above = int((y > floor).sum())
    if above < min(_FEW, len(y) / 2):
        yield (f"y = {everyone.max():g}" if binary else f"y above {floor:g}"), above
    elif binary and len(y) - above < _FEW:
        yield f"y = {floor:g}", len(y) - above


def check_predictions(data: FoldData, fit: ArmFit) -> None:
    """Predictions that lie further outside the observed outcomes than those outcomes span."""
    low, high = data.y.min(), data.y.max()
    if high > low and max(fit.fhat.max() - high, low - fit.fhat.min()) > high - low:
        note(
            ModelWarning,
            f"The {ARM_NAMES[data.arm]} model predicts far beyond any observed outcome (y runs from {low:.3g} to "
            f"{high:.3g}): {{}}. It extrapolates wildly for some rows. Check the covariates for outliers and "
            "missing-value codes, or use another fit.",
            [f"{fit.fhat[np.abs(fit.fhat - (low + high) / 2).argmax()]:.1g}"],
        )


def check_fit(data: FoldData, fit: ArmFit, estimand: str) -> None:
    """Columns that a fold cannot balance or learn from, and fits that leave no noise to measure."""
    check_predictions(data, fit)
    values, d, arm = data.design.values, data.d[data.rows], ARM_NAMES[data.arm]
    own, target = np.flatnonzero(d == data.arm), target_rows(d, estimand)
    # A few rows rule out nearly every column, which saves copying the rest.
    unreachable = ~varying(values[data.rows[own[:100]]])
    suspects = values[np.ix_(data.rows, unreachable)]
    unreachable[unreachable] = ~varying(suspects[own]) & (suspects[target] != suspects[own[0]]).any(axis=0)
    if unreachable.any():
        text = (
            f"Constant among a fold's {arm} rows while the other group has other values, which no weights can "
            f"reach: {{}}."
        )
        note(OverlapWarning, text, data.design.named(unreachable))
    trained = data.train_X[:, int(data.reg_d) :]
    unlearnt = ~varying(trained) & ~unreachable
    unlearnt[unlearnt] = (values[np.ix_(data.rows, unlearnt)] != trained[0, unlearnt]).any(axis=0)
    if unlearnt.any():
        text = (
            f"Constant in the {arm} model's training rows, so that fold's weights cannot reach its other values: {{}}."
        )
        note(OverlapWarning, text, data.design.named(unlearnt))
    y = data.train_y[data.own]
    if not varying(y):
        note(
            ModelWarning,
            f"y is constant in the {arm} training rows, so the model learns nothing there and the interval means "
            "little.",
        )
    elif fit.sigma2 < 1e-12 * y.var():
        note(
            ModelWarning,
            f"The {arm} model fits y perfectly, so the interval means little. Is y built from the covariates?",
        )


def check_effective_size(d: Array, weight_sets: Sequence[Array]) -> None:
    for arm, name in enumerate(ARM_NAMES):
        if (size := np.mean([effective_size(weights[d == arm]) for weights in weight_sets])) < _FEW * (1 - 1e-9):
            note(
                OverlapWarning,
                f"The {name} group's effective sample size is {size:.1f}: the estimate rests on a few rows, "
                "and the interval is unreliable. Check balance(), and consider a target with more overlap.",
            )
