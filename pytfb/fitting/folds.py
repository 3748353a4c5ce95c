"""Assign rows to folds, and refuse folds that are too thin."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.sampling import Sampling
from ..inputs.study import ARM_NAMES, Study
from ..runtime.arrays import Array
from ..runtime.rrandom import RStream
from ..settings import Settings

_LEAST_ROWS = 2


def draw_labels(study: Study, settings: Settings, stream: RStream) -> Array:
    """R's folds, which draw from the stream even when there is one. Stratified folds split each arm evenly."""
    if settings.stratify:
        return _compact(study.sampling.stratified_folds(study.d, settings.folds, stream))
    return _compact(study.sampling.folds(settings.folds, stream))


def number_labels(column: Any, sampling: Sampling) -> Array:
    """The user's own labels as fold numbers, in sorted order."""
    labels = pd.factorize(column, sort=True)[0]
    if sampling.clusters is not None and (cut := sum(np.ptp(labels[rows]) > 0 for rows in sampling.members)):
        raise InputError(
            f"folds divides {cut} of the {sampling.units} clusters, so models would be trained on the clusters that "
            "they predict. Give each cluster one label, or pass a number of folds."
        )
    return _compact(labels)


def _compact(labels: Array) -> Array:
    return labels.astype(np.min_scalar_type(labels.max()))


def check_clusters(study: Study, folds: int) -> None:
    if study.sampling.clusters is None:
        return
    for arm, name in enumerate(ARM_NAMES):
        if (count := study.sampling.count_units(study.d == arm)) < max(folds, 2):
            remedy = "Use fewer folds." if count >= 2 else "Cluster at a finer level, if its units are independent."
            raise InputError(
                f"The {name} rows lie in only {count} cluster(s). A standard error needs at least 2 in each group, "
                f"and every fold needs one. {remedy}"
            )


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
