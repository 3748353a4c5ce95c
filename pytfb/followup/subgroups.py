"""The effect within each subgroup, by balancing again from the stored fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..fitting.analysis import FittedAnalysis, Fold, Setup, Split
from ..fitting.balancing import balance_fold
from ..inference import joint
from ..inference.contrasts import Contrasts, difference_of
from ..inference.splits import combine_splits
from ..inputs.sampling import Sampling
from ..inputs.study import CONTROL
from ..models.base import Fitted, FoldData
from ..models.influence import Influence
from ..runtime.arrays import Array, effective_size
from .stored import reopen_fold, resolving

LEAST_ROWS, LEAST_CLUSTERS = 4, 2


class SubgroupEffect(NamedTuple):
    """``sizes`` are the arms' effective sample sizes, and ``imbalance`` is by arm too.

    ``scores`` are those of the means, with a row for each arm; for classic inference they are 0.
    """

    contrasts: Contrasts
    sizes: list[float]
    scores: Array
    imbalance: Array


def subgroup_effects(analysis: FittedAnalysis, masks: list[Array]) -> list[SubgroupEffect | None]:
    """The effects among each mask's rows, or None where they are too few."""
    setup = replace(analysis.setup, settings=resolving(analysis.setup.settings))
    balanced: list[list[Split]] = [[] for _ in masks]
    for split in analysis.splits:
        usable = {k: Split(split.labels, []) for k, mask in enumerate(masks) if _is_usable(setup, split, mask)}
        for number in range(len(split.folds) if usable else 0):
            fitted, data = reopen_fold(setup, split, number)
            for k, again in usable.items():
                again.folds.append(_balance_subgroup(setup, split, number, fitted, data, masks[k]))
        for k, again in usable.items():
            balanced[k].append(again)
    return [_effect(setup, splits, mask) if splits else None for splits, mask in zip(balanced, masks, strict=True)]


def _is_usable(setup: Setup, split: Split, mask: Array) -> bool:
    """Whether the subgroup has enough of each arm, and every arm in every fold that holds some of its target."""
    study, question = setup.study, setup.question.within(mask)
    needed = np.unique(split.labels[question.target > 0])
    return study.sampling.count_units(question.target > 0) >= LEAST_CLUSTERS and all(
        rows.sum() >= LEAST_ROWS
        and study.sampling.count_units(rows) >= LEAST_CLUSTERS
        and np.isin(needed, split.labels[rows]).all()
        for rows in map(question.observed, question.arms)
    )


def _balance_subgroup(
    setup: Setup, split: Split, number: int, fitted: dict[int, Fitted], data: dict[int, FoldData], mask: Array
) -> Fold:
    """The fold with weights for the subgroup's rows, and 0 for the others."""
    original, inside = split.folds[number], split.labels == number
    question = setup.question.within(mask).take(inside)
    if question.target.any():
        return balance_fold(fitted, data, question, setup.settings)
    errors = {
        arm: error._replace(influence=Influence(0 * error.influence.coefficients))
        for arm, error in original.errors.items()
    }
    return original._replace(weights=np.zeros(inside.sum()), errors=errors)


def _effect(setup: Setup, splits: list[Split], mask: Array) -> SubgroupEffect:
    if not mask.all():
        # A subgroup's rows fall unevenly among the folds.
        setup = replace(setup, settings=replace(setup.settings, folds_count_by_target=True))
    combined, arms = combine_splits(setup, splits, mask), setup.question.arms
    return SubgroupEffect(
        contrasts=combined.contrasts(),
        sizes=[effective_size(combined.pooled.arm_shares(arm)) for arm in arms],
        scores=combined.row_scores(np.eye(len(arms))) if setup.settings.robust else np.zeros((len(arms), len(mask))),
        imbalance=combined.imbalance(),
    )


def p_equal(effects: list[SubgroupEffect], sampling: Sampling) -> float:
    """The Wald test that every subgroup has the same effects.

    For one effect in independent subgroups its F reference is that of Welch (1951), and otherwise Hotelling's.
    """
    each = [own.contrasts.pairs[CONTROL, arm].difference for own in effects for arm in range(1, len(own.sizes))]
    estimates, variances, dfs = np.array(each).reshape(-1, 3).T
    if len(effects) < 2 or not (variances > 0).all():
        return np.nan
    arms = len(effects[0].sizes)
    against_first = np.array([difference_of(arm, arms) for arm in range(1, arms)])
    scores = np.vstack([against_first @ own.scores for own in effects]).T
    covariance = sampling.covariance(scores).matrix
    for own, block in zip(effects, np.split(np.arange(len(each)), len(effects)), strict=True):
        # A subgroup's own variance has parts that no score holds.
        of_means = own.contrasts.covariance
        whole = variances[block] if of_means is None else against_first @ of_means @ against_first.T
        covariance[np.ix_(block, block)] = whole
    gaps = np.kron(np.diff(np.eye(len(effects)), axis=0), np.eye(arms - 1))
    wald = joint.wald_statistic(gaps @ estimates, gaps @ covariance @ gaps.T)
    share_clusters = sampling.clusters is not None and (np.count_nonzero(sampling.totals(scores), axis=1) > 1).any()
    if arms > 2 or share_clusters or np.isinf(dfs).all():
        return joint.hotelling_p(wald, len(gaps), dfs)
    return _welch_p(wald, variances, dfs)


def _welch_p(wald: float, variances: Array, dfs: Array) -> float:
    count, pairs = len(dfs) - 1, len(dfs) ** 2 - 1
    spread = np.sum((1 - 1 / variances / np.sum(1 / variances)) ** 2 / dfs)
    statistic = wald / count / (1 + 2 * (count - 1) * spread / pairs)
    return float(scipy.special.fdtrc(count, pairs / (3 * spread), statistic))
