"""The directions in which the groups differ. No outcome is used, so they are found once, from all rows.

A prior that shrinks each coefficient by itself all but rules out that many small effects line up with the difference
between the groups, which is what confounding is (Hahn, Carvalho, Puelz and He, 2018). So the outcome model has these
directions as features of their own:

- the ``indexes``: the linear one, along which balance removes the bias of every linear outcome, and the log odds of
  treatment where they are not linear. These are never shrunk;
- the ``refinements``: each arm's inverse propensity weights, which make the estimate doubly robust, and the curves
  that the propensity model missed. Balancing them is costly, so the data say how much they matter.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...core.discriminant import discriminants
from ...core.question import Question
from ...core.sampling import Sampling
from ...core.study import NO_ARM
from ...runtime.arrays import Array
from ..basis.coding import Coding
from ..basis.terms import FoundTerms
from ..propensity import fit_propensity, linear_design_effect
from .curves import curve_indexes

# No kind of feature has more copies than this that differ by arm. The search for terms is left to find any others.
MOST_BY_ARM = 100


@dataclass(frozen=True, kw_only=True)
class Groundwork:
    """What every fold's model starts from. The directions are standardised, with a column for each row.

    ``by_arm`` maps the directions to those whose slopes may differ by arm. The last two fields are by arm:

    - ``overlap`` is the share of the arm's rows that its inverse propensity weights would keep, in effective size. It
      is near 1 in a trial and near 0 where the target lies beyond the arm, and so says how cheap balance is;
    - ``curve_gaps`` are the imbalances that those weights leave in the curves, and 0 for the other refinements.
    """

    coding: Coding
    indexes: Array
    refinements: Array
    treatment_terms: FoundTerms
    by_arm: Array
    overlap: Array
    curve_gaps: Array

    @classmethod
    def of(cls, X: Array, question: Question, sampling: Sampling) -> "Groundwork":
        # Rows that no arm observes form one class if they are in the target, and another if they are not.
        labels = np.where((question.observed_by == NO_ARM) & (question.target == 0), NO_ARM - 1, question.observed_by)
        labels, classes = np.unique(labels, return_inverse=True)
        members, full_weights = classes == np.arange(len(labels))[:, None], sampling.row_weights()
        if sampling.uneven_weights is not None:
            capped = np.minimum(full_weights, heaviest(full_weights))
            sampling = replace(sampling, weights=capped / capped.mean())
        coding, weights = Coding.of(X), sampling.row_weights()
        # With its rows taken as independent, a treated cluster would earn a term of its own.
        design_effect = linear_design_effect(X, coding, classes, sampling)
        log_odds, _, terms = fit_propensity(X, coding, classes, sampling, design_effect=design_effect)
        chances = scipy.special.softmax(log_odds, axis=0)

        first, *others = map(sampling.shares, members)
        linear = discriminants(lambda some: coding.columns(X[some])[1], others - first, weights)
        indexes = _standardised(np.vstack([linear, log_odds if terms else log_odds[:0]]))
        curves = _standardised(curve_indexes(X, coding, (members - chances)[1:], weights, terms, design_effect))

        in_target = members @ question.target / (members @ full_weights) @ chances
        overlap, gaps, inverse = np.ones(len(question.arms)), np.zeros((len(question.arms), len(curves))), []
        for arm in question.weighted:
            own = question.observed(arm)
            ratios = in_target / np.maximum(chances[labels == arm][0], 1e-12) * own.mean() / in_target.mean()
            inverse.append(np.minimum(ratios, _most_of(len(X))))
            overlap[arm] = min(1 / (question.target @ ratios), 1)
            gaps[arm] = curves @ question.target - np.average(curves, axis=1, weights=own * weights * inverse[-1])
        refinements = np.vstack([_standardised(np.array(inverse)), curves])
        return cls(
            coding=coding,
            indexes=indexes,
            refinements=refinements,
            treatment_terms=terms,
            by_arm=_leading(np.vstack([indexes, refinements]), MOST_BY_ARM // (len(question.arms) - 1)),
            overlap=overlap,
            curve_gaps=np.pad(gaps, ((0, 0), (len(refinements) - len(curves), 0))),
        )


def _most_of(rows: int) -> float:
    """How many times the mean a weight may be, before its row is too much of the whole (Ionides, 2008)."""
    return max(np.sqrt(rows) / 2, 1)


def heaviest(weights: Array) -> float:
    """Where to cut sampling weights off in a model, so that a few heavy rows do not become all that it learns from."""
    ordered, most = np.sort(weights), _most_of(len(weights))
    means_if_cut = (ordered.cumsum() + ordered * np.arange(len(ordered))[::-1]) / len(ordered)
    return float(most * means_if_cut[ordered <= most * means_if_cut].max(initial=ordered[0]))


def _standardised(directions: Array) -> Array:
    """Without those that vary only by rounding."""
    centred = directions - directions.mean(axis=1, keepdims=True)
    scale = centred.std(axis=1)
    varies = scale > 1e-8
    return centred[varies] / scale[varies, None]


def _leading(directions: Array, most: int) -> Array:
    """The map that keeps all the directions, or else their ``most`` principal components."""
    if len(directions) <= most:
        return np.eye(len(directions))
    return np.linalg.eigh(directions @ directions.T)[1][:, len(directions) - most :].T
