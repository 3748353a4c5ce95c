"""Balance statistics for columns of numbers, defined as in R's cobalt."""

import numpy as np

from ..runtime.arrays import Array, varying


def two_valued(values: Array) -> Array:
    return ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)


def standard_deviations(
    values: Array, d: Array, sampled: Array, estimand: str, denominator: str
) -> tuple[Array, Array]:
    """Each column's denominator under the sampling weights, and where the whole sample's SD stands in for one of 0."""

    def variances(rows: Array | slice, binary: Array | bool) -> Array:
        part, shares = values[rows], sampled[rows] / sampled[rows].sum()
        # cobalt takes p(1 - p) as a binary column's variance.
        room = np.where(binary, 1, max(1 - shares @ shares, 1e-12))
        return shares @ (part - shares @ part) ** 2 * varying(part) / room

    whole = np.sqrt(variances(slice(None), False))
    if denominator == "paper":
        return whole, np.zeros(len(whole), dtype=bool)
    groups, binary = {"att": [d], "atc": [~d], "ate": [d, ~d]}[estimand], two_valued(values)
    sd = np.sqrt(np.mean([variances(rows, binary) for rows in groups], axis=0))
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
