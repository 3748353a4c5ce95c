"""Weighted means, variances and products of chosen rows of X, compiled so that the rows need no copy."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import compiled


class Scaling(NamedTuple):
    """Distinct rows of X with their shares of the weight, and each column's mean square once centred and scaled."""

    X: Array
    rows: Array
    shares: Array
    intercept: bool
    centre: Array
    inverse_scale: Array
    squares: Array


@compiled
def _distinct_rows(rows: Array, sampling_weights: Array) -> tuple[Array, Array]:
    """Each of the rows once, in order, and its share of their weight with repeats."""
    repeats = np.zeros(len(sampling_weights))
    for row in rows:
        repeats[row] += 1
    distinct, shares, count, total = np.empty(len(rows), np.int64), np.empty(len(rows)), 0, 0.0
    for row in range(len(repeats)):
        if repeats[row]:
            distinct[count], shares[count] = row, repeats[row] * sampling_weights[row]
            total += shares[count]
            count += 1
    for i in range(count):
        shares[i] /= total
    return distinct[:count], shares[:count]


@compiled
def products(own: Scaling, values: Array) -> Array:
    """``(shares * values) @ (X[rows] - centre) * inverse_scale``."""
    total, centre = np.zeros(len(own.centre)), own.centre
    for i in range(len(own.rows)):
        row, value = own.X[own.rows[i]], own.shares[i] * values[i]
        for j in range(len(total)):
            total[j] += value * (row[j] - centre[j])
    return total * own.inverse_scale


@compiled
def scaling(X: Array, repeated: Array, sampling_weights: Array, intercept: bool, standardize: bool) -> Scaling:
    """The scaling on the ``repeated`` rows. A constant column is silenced."""
    rows, shares = _distinct_rows(repeated, sampling_weights)
    # Measured from one row, a constant column's variance is exactly 0. From the heaviest row, little cancels.
    origin, columns = X[rows[np.argmax(shares)]], X.shape[1]
    first, second = np.zeros(columns), np.zeros(columns)
    for i in range(len(rows)):
        row, share = X[rows[i]], shares[i]
        for j in range(columns):
            first[j] += share * (row[j] - origin[j])
            second[j] += share * (row[j] - origin[j]) ** 2
    centre, inverse_scale, squares = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    for j in range(columns):
        mean, variance = origin[j] + first[j], second[j] - first[j] ** 2
        centre[j] = mean if intercept else 0.0
        if variance > 0:
            inverse_scale[j] = 1 / np.sqrt(variance) if standardize else 1.0
        squares[j] = (variance + (mean - centre[j]) ** 2) * inverse_scale[j] ** 2
    return Scaling(X, rows, shares, intercept, centre, inverse_scale, squares)


@compiled
def scaled_outcome(own: Scaling, y: Array) -> tuple[float, float, Array]:
    """The level of these rows' y, their SD about it, and their y in those units. A constant's SD is exactly 0."""
    rows, shares = own.rows, own.shares
    level, square, scaled = 0.0, 0.0, np.empty(len(rows))
    if own.intercept:
        for i in range(len(rows)):
            level += shares[i] * (y[rows[i]] - y[rows[0]])
        level += y[rows[0]]
    for i in range(len(rows)):
        square += shares[i] * (y[rows[i]] - level) ** 2
    for i in range(len(rows)):
        scaled[i] = (y[rows[i]] - level) / np.sqrt(square)
    return level, np.sqrt(square), scaled


@compiled
def standardised(own: Scaling) -> Array:
    """Z', where Z = ``sqrt(shares)[:, None] * (X[rows] - centre) * inverse_scale``. Its rows are padded."""
    X, rows, root = own.X, own.rows, np.sqrt(own.shares)
    transposed = _aligned(len(own.centre), len(rows))
    for j in range(0, len(own.centre), 2):
        # Two columns share the look-up of a row.
        k = min(j + 1, len(own.centre) - 1)
        centres, factors = (own.centre[j], own.centre[k]), (own.inverse_scale[j], own.inverse_scale[k])
        for i in range(len(rows)):
            row, weight = np.uint64(rows[i]), root[i]
            transposed[j, i] = weight * (X[row, j] - centres[0]) * factors[0]
            transposed[k, i] = weight * (X[row, k] - centres[1]) * factors[1]
    return transposed


@compiled
def padded(matrix: Array) -> Array:
    rows, columns = matrix.shape
    copy = _aligned(rows, columns)
    for i in range(rows):
        for j in range(columns):
            copy[i, j] = matrix[i, j]
    return copy


@compiled
def _aligned(rows: int, columns: int) -> Array:
    """Room whose rows start on a cache line and fill whole vector registers, which saves a third of the descent.

    What lies past ``columns`` is 0.
    """
    width = -(-columns // 16) * 16
    room = np.empty(rows * width + 8)
    start = (64 - np.int64(room.ctypes.data) % 64) // 8
    matrix = room[start : start + rows * width].reshape(rows, width)
    for i in range(rows):
        for j in range(columns, width):
            matrix[i, j] = 0.0
    return matrix
