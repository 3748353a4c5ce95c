"""Rare values that a model or a group never has, and that are enough to move the estimate."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..errors import OverlapWarning, note
from ..inputs.design import Design
from ..inputs.stakes import TOLERATED_BIAS, possible_bias
from ..inputs.study import Study
from ..runtime.arrays import Array, varying
from .analysis import Setup

# A level in so many units is in every training set.
_COMMON = 20


def those_that_matter(design: Design, biases: dict[int, float]) -> list[int]:
    """The columns of the variables whose columns' possible biases add up to too much, the worst first."""
    variables, totals = design.variables(), defaultdict[tuple[str, ...], float](float)
    for column, bias in biases.items():
        totals[variables[column]] += bias
    found = [column for column, bias in biases.items() if bias and totals[variables[column]] > TOLERATED_BIAS]
    return sorted(found, key=lambda column: -biases[column])


def check_unseen_values(setup: Setup, splits: Sequence[Array]) -> None:
    """Columns that are constant in a model's training rows and not in its fold. ``splits`` hold the fold labels.

    The model can say nothing of them, so they are not balanced. Those that a whole group lacks are left to the
    check of overlap.
    """
    if setup.settings.folds == 1:
        return
    question, y = setup.question, setup.study.y
    for arm, model in setup.modelled.items():
        design, own = with_reference_levels(model.design, setup.study), question.observed(arm)
        imbalance = question.target - setup.study.sampling.shares(own)
        shares, unseen_rows = defaultdict[int, float](float), {}
        for labels in splits:
            for fold in range(setup.settings.folds):
                data = setup.fold_data(labels, fold, arm)
                for column in _constant_columns(design.values, data.train):
                    rows = design.values[:, column] != design.values[data.train[0], column]
                    if (rows & own).any():
                        shares[column] += abs(imbalance @ (rows & (labels == fold))) / len(splits)
                        unseen_rows[column] = rows
        biases = {column: possible_bias(share, question, unseen_rows[column], y) for column, share in shares.items()}
        if found := those_that_matter(design, biases):
            clustered = " Or, if the factor groups whole clusters, pass it as cluster."
            note(
                OverlapWarning,
                f"The {question.names[arm]} model's training rows often lack values of {{}}, so the weights cannot "
                "reach them, and their rows are enough to move the estimate. Merge rare levels, or use more folds."
                + (clustered if setup.study.sampling.clusters is not None else ""),
                [design.names[column] for column in found],
            )


def _constant_columns(values: Array, rows: Array) -> Iterable[int]:
    # A few rows rule out nearly every column, which saves copying the rest.
    suspects = np.flatnonzero(~varying(values[rows[:: len(rows) // 200 + 1]]))
    return suspects[~varying(values[np.ix_(rows, suspects)])].tolist()


def with_reference_levels(design: Design, study: Study) -> Design:
    """The design with a column for each factor's first level that is rare in some arm, as any other level can be."""
    arms = [study.d == arm for arm in range(len(study.arm_names))]
    for variables, reference in _reference_levels(design):
        if min(study.sampling.count_units(reference * own) for own in arms) < _COMMON:
            design = design.with_column(f"the first level of {variables[0]}", reference, variables)
    return design


def _reference_levels(design: Design) -> Iterator[tuple[tuple[str, ...], Array]]:
    columns = defaultdict(list)
    for column, variables in enumerate(design.variables()):
        columns[variables].append(column)
    for variables, own in columns.items():
        if len(own) > 1 and len(variables) == 1 and np.isin(design.values[:100, own], (0, 1)).all():
            reference = 1 - design.values[:, own].sum(axis=1)
            if np.isin(reference, (0, 1)).all() and reference.any():
                yield variables, reference
