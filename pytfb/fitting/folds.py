"""Assign rows to folds, and refuse folds that are too thin."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.study import ARM_NAMES
from ..runtime.arrays import Array
from ..runtime.rrandom import RStream
from ..settings import Settings

_LEAST_ROWS = 2


def draw_labels(d: Array, settings: Settings, stream: RStream) -> Array:
    """R's folds, which draw from the stream even when there is one. Stratified folds split each arm evenly."""
    if not settings.stratify:
        return _compact(stream.fold_labels(len(d), settings.folds))
    labels, start = np.empty(len(d), dtype=int), 0
    for arm in (0, 1):
        rows = np.flatnonzero(d == arm)
        labels[rows] = (start + stream.permutation(len(rows))) % settings.folds
        start += len(rows)
    return _compact(labels)


def number_labels(column: Any) -> Array:
    """The user's own labels as fold numbers, in sorted order."""
    return _compact(pd.factorize(column, sort=True)[0])


def _compact(labels: Array) -> Array:
    return labels.astype(np.min_scalar_type(labels.max()))


def check_counts(labels: Array, d: Array, folds: int, sample: int) -> None:
    counts = np.array([np.bincount(labels[d == arm], minlength=folds) for arm in (0, 1)])
    arm, fold = np.unravel_index(counts.argmin(), counts.shape)
    if counts[arm, fold] >= _LEAST_ROWS:
        return
    have = f"{counts[0, fold]} control and {counts[1, fold]} treated rows"
    if folds == 1:
        raise InputError(f"The data have {have}. Each group needs at least {_LEAST_ROWS}.")
    raise InputError(
        f"Fold {fold + 1} of split {sample + 1} has {have}, and needs at least {_LEAST_ROWS} of each. There are "
        f"{counts[arm].sum()} {ARM_NAMES[arm]} rows in all. Use fewer folds, or stratify=True."
    )
