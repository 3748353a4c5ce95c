"""From folds to splits, and from splits to the reported estimate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..fitting.analysis import Setup, Split
from ..inputs.study import target_rows
from ..models.influence import Influence
from ..runtime.arrays import Array
from . import variances
from .contrasts import Contrasts, contrasts
from .intervals import Inference
from .scores import DIFFERENCE, Scores, Weighted, plain_scores, robust_scores


class SplitInference(NamedTuple):
    """One split's estimate, its folds' (with the classic variance), and its augmented estimate."""

    whole: Inference
    folds: list[Inference]
    augmented: float


class Reported(NamedTuple):
    """The numbers that a result reports. They are stored with it, and never computed again."""

    contrasts: Contrasts
    splits: list[SplitInference]
    model_share: float = np.nan


def fold_shares(setup: Setup, split: Split, among: Array | bool = True) -> Array:
    """How much each fold counts in the split's estimate."""
    study, folds = setup.study, len(split.folds)
    if not setup.settings.folds_count_by_target:
        return np.full(folds, 1 / folds)
    return np.bincount(
        split.labels, study.sampling.shares(target_rows(study.d, setup.settings.estimand) & among), folds
    )


def weighted_rows(setup: Setup, split: Split, among: Array | None = None) -> Weighted:
    """The split's folds joined, so that one weighted difference in means is its estimate."""
    study, labels, inside = setup.study, split.labels, True if among is None else among
    counts, weights = fold_shares(setup, split, inside), split.weights()
    target = study.sampling.row_weights() * (target_rows(study.d, setup.settings.estimand) & inside)
    fitted, held_out, influences = split.fitted(), {}, {}
    for arm in split.folds[0].errors:
        coefficients, unseen_sd, held_out[arm] = np.zeros(len(labels)), 0.0, fitted[arm].copy()
        for number, fold in enumerate(split.folds):
            (influence, correction), train = fold.errors[arm], setup.fold_data(labels, number, arm).train
            coefficients[train] += counts[number] * influence.coefficients
            # Every fold's model smooths the same function in much the same way, so these errors do not average out.
            unseen_sd += counts[number] * influence.unseen_sd
            held_out[arm][labels == number] -= correction
        influences[arm] = Influence(coefficients, unseen_sd)
    return Weighted(
        study=study,
        shares=_sum_to(weights, 2 * labels.astype(int) + study.d, np.repeat(counts, 2)),
        target=_sum_to(target, labels, counts),
        fitted=fitted,
        held_out=held_out,
        influences=influences,
        among=among,
    )


def _sum_to(values: Array, groups: Array, totals: Array) -> Array:
    sums = np.bincount(groups, values, len(totals))
    return values * np.divide(totals, sums, out=np.zeros(len(sums)), where=sums > 0)[groups]


class Evidence:
    """Every split's rows and scores, and what they say together.

    Classic inference takes R's median over the splits. Robust inference takes their mean, which is itself one
    weighted difference in means.
    """

    def __init__(self, setup: Setup, splits: Sequence[Split], among: Array | None = None) -> None:
        self.setup, self.splits = setup, splits
        self.rows = [weighted_rows(setup, split, among) for split in splits]

    @cached_property
    def _fold_means(self) -> list[Array]:
        """For each split, each arm's mean in each fold."""
        study, out = self.setup.study, []
        for rows, split in zip(self.rows, self.splits, strict=True):
            cells, size = 2 * split.labels.astype(int) + study.d, 2 * len(split.folds)
            sums, mass = (np.bincount(cells, rows.shares * v, size) for v in (study.y - study.y[0], 1.0))
            out.append(np.divide(sums, mass, out=np.zeros(size), where=mass > 0).reshape(-1, 2).T)
        return out

    @cached_property
    def _plain(self) -> list[Scores]:
        about_split = self.setup.settings.variant.fold_variance_about_split
        return [
            plain_scores(rows, rows.means() if about_split else means[:, split.labels])
            for rows, split, means in zip(self.rows, self.splits, self._fold_means, strict=True)
        ]

    @cached_property
    def scores(self) -> list[Scores]:
        return [robust_scores(rows) for rows in self.rows] if self.setup.settings.robust else self._plain

    @cached_property
    def _counted(self) -> list[int]:
        """The splits whose mean is the estimate: all of them, or the middle one or two."""
        if self.setup.settings.robust:
            return list(range(len(self.rows)))
        order = np.argsort([DIFFERENCE @ rows.means() for rows in self.rows], kind="stable")
        return order[(len(order) - 1) // 2 : len(order) // 2 + 1].tolist()

    @cached_property
    def pooled_rows(self) -> Weighted:
        """The weights of the estimate. The predictions are the first split's, and serve only to name the arms."""
        shares, target = (
            np.mean([getattr(self.rows[k], name) for k in self._counted], 0) for name in ("shares", "target")
        )
        return replace(self.rows[0], shares=shares, target=target)

    @cached_property
    def pooled_scores(self) -> Scores:
        counted = [self.scores[k] for k in self._counted]
        return counted[0] if len(counted) == 1 else Scores.average(counted)

    def infer(self, gradient: Array) -> Inference:
        """The inference for ``gradient @ means``."""
        if self.setup.settings.robust:
            return variances.robust(self.pooled_scores, self.pooled_rows, gradient)
        each = [variances.classic(scores, gradient) for scores in self.scores]
        middle = float(np.mean([each[k].estimate for k in self._counted]))
        among = self.rows[0].among
        return variances.median_of(each, len(self.setup.study.d) if among is None else int(among.sum()), middle)

    def report(self) -> Reported:
        splits, share = [self._split_inference(k) for k in range(len(self.rows))], np.nan
        if self.setup.settings.robust:
            share = variances.robust_variance(self.pooled_scores, self.pooled_rows, DIFFERENCE).model_share
        return Reported(contrasts(self.infer, self.setup.study.y[0]), splits, share)

    def _split_inference(self, k: int) -> SplitInference:
        split, scores = self.splits[k], self.scores[k]
        by_fold = np.bincount(split.labels, variances.classic_terms(self._plain[k], DIFFERENCE))
        estimates, by_fold = DIFFERENCE @ self._fold_means[k], by_fold / fold_shares(self.setup, split) ** 2
        robust = self.setup.settings.robust
        return SplitInference(
            variances.robust(scores, self.rows[k], DIFFERENCE) if robust else variances.classic(scores, DIFFERENCE),
            [Inference(*fold) for fold in zip(estimates.tolist(), by_fold.tolist(), strict=True)],
            float(DIFFERENCE @ scores.augmented().means),
        )
