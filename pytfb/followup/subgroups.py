"""The effect within each level of a grouping, by balancing again from the stored fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..fitting.analysis import FittedAnalysis, Fold, Setup, Split
from ..fitting.balancing import balance_fold
from ..inference.contrasts import difference_of
from ..inference.intervals import Inference
from ..inference.splits import combine_splits
from ..inputs.sampling import Sampling
from ..inputs.study import TREATED
from ..models.base import Fitted, FoldData
from ..models.influence import Influence
from ..runtime.arrays import Array, effective_size
from .stored import reopen_fold, resolving

LEAST_ROWS, LEAST_CLUSTERS = 4, 2


class LevelEffect(NamedTuple):
    """``sizes`` are the two arms' effective sample sizes. ``scores`` are the rows', and 0 for classic inference."""

    inference: Inference
    sizes: list[float]
    scores: Array
    imbalance: float


def level_effects(analysis: FittedAnalysis, masks: list[Array]) -> list[LevelEffect | None]:
    """The effect among each mask's rows, or None where they are too few."""
    setup = replace(analysis.setup, settings=resolving(analysis.setup.settings))
    balanced: list[list[Split]] = [[] for _ in masks]
    for split in analysis.splits:
        usable = {k: Split(split.labels, []) for k, mask in enumerate(masks) if _is_usable(setup, split, mask)}
        for number in range(len(split.folds) if usable else 0):
            fitted, data = reopen_fold(setup, split, number)
            for k, again in usable.items():
                again.folds.append(_balance_level(setup, split, number, fitted, data, masks[k]))
        for k, again in usable.items():
            balanced[k].append(again)
    return [_effect(setup, splits, mask) if splits else None for splits, mask in zip(balanced, masks, strict=True)]


def _is_usable(setup: Setup, split: Split, mask: Array) -> bool:
    """Whether the level has enough of each arm, and both arms in every fold that holds some of its target."""
    study, question = setup.study, setup.question.within(mask)
    needed = np.unique(split.labels[question.target > 0])
    return all(
        rows.sum() >= LEAST_ROWS
        and study.sampling.count_units(rows) >= LEAST_CLUSTERS
        and np.isin(needed, split.labels[rows]).all()
        for rows in map(question.observed, question.arms)
    )


def _balance_level(
    setup: Setup, split: Split, number: int, fitted: dict[int, Fitted], data: dict[int, FoldData], mask: Array
) -> Fold:
    """The fold with weights for the level's rows, and 0 for the others."""
    original, inside = split.folds[number], split.labels == number
    question = setup.question.within(mask).take(inside)
    if question.target.any():
        return balance_fold(fitted, data, question, setup.settings)
    errors = {
        arm: error._replace(influence=Influence(0 * error.influence.coefficients))
        for arm, error in original.errors.items()
    }
    return original._replace(weights=np.zeros(inside.sum()), errors=errors)


def _effect(setup: Setup, splits: list[Split], mask: Array) -> LevelEffect:
    if not mask.all():
        # A level's rows fall unevenly among the folds.
        setup = replace(setup, settings=replace(setup.settings, folds_count_by_target=True))
    combined, gradient = combine_splits(setup, splits, mask), difference_of(TREATED, 2)
    return LevelEffect(
        inference=combined.infer(gradient),
        sizes=[effective_size(combined.pooled.arm_shares(arm)) for arm in setup.question.arms],
        scores=combined.row_scores(gradient) if setup.settings.robust else np.zeros(len(mask)),
        imbalance=float(gradient @ combined.imbalance()),
    )


def p_equal(effects: list[LevelEffect], sampling: Sampling) -> float:
    """The Wald test that all the effects are the same.

    Its F reference is that of Welch (1951). Where levels share clusters it is Hotelling's, as in Tipton and
    Pustejovsky (2015).
    """
    estimates, variances, dfs = np.array([effect.inference for effect in effects]).reshape(-1, 3).T
    if len(effects) < 2 or not (variances > 0).all():
        return np.nan
    scores, count = np.column_stack([effect.scores for effect in effects]), len(effects) - 1
    covariance = sampling.covariance(scores).matrix
    np.fill_diagonal(covariance, variances)
    gaps = np.diff(np.eye(len(effects)), axis=0)
    wald = float(gaps @ estimates @ np.linalg.pinv(gaps @ covariance @ gaps.T, hermitian=True) @ gaps @ estimates)
    if np.isinf(dfs).all():
        return float(scipy.special.chdtrc(count, wald))
    if sampling.clusters is not None and (np.count_nonzero(sampling.totals(scores), axis=1) > 1).any():
        df = max(scipy.stats.hmean(dfs), count)
        return float(scipy.special.fdtrc(count, df - count + 1, wald * (df - count + 1) / (df * count)))
    spread, pairs = np.sum((1 - 1 / variances / np.sum(1 / variances)) ** 2 / dfs), len(effects) ** 2 - 1
    return float(
        scipy.special.fdtrc(count, pairs / (3 * spread), wald / count / (1 + 2 * (count - 1) * spread / pairs))
    )
