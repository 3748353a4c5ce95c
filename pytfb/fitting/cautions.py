"""Warnings about data on which an estimate can be computed but should not be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import DataWarning, ModelWarning, OverlapWarning, note
from ..inputs.question import Question
from ..inputs.sampling import Sampling
from ..inputs.study import ARM_NAMES, Study
from ..models.base import ArmFit, FoldData
from ..runtime.arrays import Array, effective_size, is_binary, varying

_FEW = 10
# So few clusters, if they are also under a fifth of a group's, should not hold half of its weight.
_FEW_GIANTS = 3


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


def check_fit(data: FoldData, fit: ArmFit) -> None:
    """Fits that stray, or that leave no noise to measure."""
    check_predictions(data, fit)
    arm = data.question.names[data.arm]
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


def check_cluster_shares(sampling: Sampling, question: Question, weights: Array) -> None:
    """Groups with clusters enough, of which a few hold most of the weight. An unweighted group's weight is its rows."""
    for arm, name in enumerate(question.names if sampling.clusters is not None else ()):
        own = question.observed(arm)
        totals, count = np.sort(sampling.totals(np.where(own, weights, 0.0)))[::-1], sampling.count_units(own)
        shares = totals.cumsum() / totals.sum()
        giants = int(np.argmax(shares > 0.5)) + 1
        if count >= _FEW and giants <= min(_FEW_GIANTS, count / 5):
            note(
                DataWarning,
                f"{shares[giants - 1]:.0%} of the {name} group's weight lies in {giants} of its {count} clusters. "
                "The standard error cannot see those clusters' own luck, so the interval may be far too short. "
                "Cluster at a finer level, if its units are independent, or analyse those clusters apart.",
            )
