"""Balance statistics for columns of numbers, defined as in R's cobalt."""

import numpy as np

from ..inputs.design import independent_columns
from ..runtime.arrays import Array, triangular_factor, varying


def two_valued(values: Array) -> Array:
    return ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)


def standard_deviations(values: Array, d: Array, estimand: str, denominator: str) -> tuple[Array, Array]:
    """Each column's denominator, and where the whole sample's SD stands in for one of zero."""
    whole = values.std(axis=0, ddof=1)
    if denominator == "paper":
        return whole, np.zeros(len(whole), dtype=bool)
    binary = two_valued(values)
    groups = {"att": [values[d]], "atc": [values[~d]], "ate": [values[d], values[~d]]}[estimand]
    # cobalt takes p(1 - p) as a binary column's variance.
    variances = [
        part.var(axis=0) * varying(part) * np.where(binary, 1, len(part) / max(len(part) - 1, 1)) for part in groups
    ]
    sd = np.sqrt(np.mean(variances, axis=0))
    return np.where(sd > 0, sd, whole), (sd == 0) & varying(values)


def compare_groups(values: Array, d: Array, weight_sets: list[Array]) -> Array:
    """For each set of weights and each column: treated minus control mean, variance ratio, and KS distance."""
    out = np.empty((len(weight_sets), 3, values.shape[1]))
    signed = [np.where(d, w / w[d].sum(), -w / w[~d].sum()) for w in weight_sets]
    for j, column in enumerate(values.T):
        column = column - column[0]
        order = np.argsort(column)
        steps = np.flatnonzero(np.diff(column[order]))
        for k, share in enumerate(signed):
            treated, control = _variance(column[d], share[d]), _variance(column[~d], -share[~d])
            ratio = treated / control if len(steps) > 1 and control > 0 else np.nan
            out[k, :, j] = share @ column, ratio, np.abs(np.cumsum(share[order])[steps]).max(initial=0)
    return out


def _variance(column: Array, share: Array) -> float:
    room = 1 - share @ share
    return float(share @ (column - share @ column) ** 2 / room) if room > 1e-12 else np.nan


def partial_correlations(values: Array, y: Array) -> Array | None:
    """Each column's correlation with y given the others; NaN for one that earlier columns determine.

    None when there are too few rows to hold the others fixed.
    """
    keep = independent_columns(values)
    out = np.full(len(keep), np.nan)
    if keep.sum() + 2 >= len(y):
        return None
    if keep.any() and varying(y):
        both = np.column_stack([values[:, keep], y])
        R = triangular_factor((both - both.mean(axis=0)) / both.std(axis=0))
        inverse = np.linalg.inv(R[:-1, :-1])
        # The slope and the residual, each over its own scale, give the t statistic's two parts.
        explained = inverse @ R[:-1, -1] / np.linalg.norm(inverse, axis=1)
        out[keep] = explained / np.maximum(np.hypot(explained, R[-1, -1]), 1e-8)
    return out


def correlations(values: Array, y: Array) -> Array:
    centred, target = values - values.mean(axis=0), y - y.mean()
    length = np.linalg.norm(centred, axis=0) * varying(values) * np.linalg.norm(target)
    return target @ centred / np.where(length > 0, length, np.nan)
