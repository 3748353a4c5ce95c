"""Warnings about data on which an estimate can be computed but should not be trusted."""

import numpy as np

from ..errors import ModelWarning, OverlapWarning, note
from ..inputs.design import Design
from ..inputs.study import ARM_NAMES, WEIGHTED_ARMS, target_rows
from ..models.base import ArmFit, FoldData
from ..runtime.arrays import BLOCK, Array, centred_product, effective_size, varying
from .analysis import Setup, Split

_LEAST_EFFECTIVE_SIZE = 10


def check_overlap(design: Design, d: Array, estimand: str) -> None:
    """Covariates, or a combination of them, on which no weights can match the target."""
    values, target = design.values, target_rows(d, estimand)
    lows = [values.min(axis=0, where=rows[:, None], initial=np.inf) for rows in (~d, d)]
    highs = [values.max(axis=0, where=rows[:, None], initial=-np.inf) for rows in (~d, d)]
    apart = (lows[0] > highs[1]) | (lows[1] > highs[0])
    mean = (target / target.sum()) @ values
    slack = 1e-9 * np.abs(mean)
    for arm in WEIGHTED_ARMS[estimand]:
        apart |= (mean < lows[arm] - slack) | (mean > highs[arm] + slack)
    names = design.named(apart)
    if not names and len(d) > 5 * values.shape[1] and _linearly_apart(values, d):
        names = ["a combination of the covariates"]
    if names:
        note(
            OverlapWarning,
            "No overlap in {}: no weights can reach the target's values, so the estimate rests on the outcome model.",
            names,
        )


def _linearly_apart(values: Array, d: Array) -> bool:
    mean, gram = values.mean(axis=0), np.zeros((values.shape[1], values.shape[1]))
    for start in range(0, len(values), BLOCK):
        block = values[start : start + BLOCK] - mean
        gram += block.T @ block
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    gap = (d / d.sum()) @ values - mean
    score = centred_product(values, mean, np.linalg.lstsq(gram / np.outer(scale, scale), gap / scale, 1e-12)[0] / scale)
    return bool(score[d].min() > score[~d].max())


def check_fit(data: FoldData, fit: ArmFit, estimand: str) -> None:
    """Columns that a fold cannot balance or learn from, and fits that leave no noise to measure."""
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


def check_effective_size(setup: Setup, splits: list[Split]) -> None:
    weights = [split.weights() for split in splits]
    for arm in setup.arms:
        warn_if_few_rows(arm, float(np.mean([effective_size(w[setup.study.d == arm]) for w in weights])))


def warn_if_few_rows(arm: int, size: float) -> None:
    if size < _LEAST_EFFECTIVE_SIZE:
        note(
            OverlapWarning,
            f"The {ARM_NAMES[arm]} group's effective sample size is {size:.1f}: the estimate rests on a few rows, "
            "and the interval is unreliable. Check balance(), and consider a target with more overlap.",
        )
