"""The array type, and numerical helpers that several layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)


def varying(values: Array) -> Array:
    """Which columns hold more than one value."""
    return values.max(axis=0) > values.min(axis=0)


def mean_of(y: Array) -> float:
    """The mean, which for a constant is that very constant, so that centring leaves no rounding to fit."""
    return float(y[0] + np.mean(y - y[0]))


def triangular_factor(values: Array) -> Array:
    """R with R'R = values'values, by QR in blocks that stay in cache."""
    block = max(4096, 4 * values.shape[1])
    factor = values[:0]
    for start in range(0, len(values), block):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, values[start : start + block]]), mode="r"))
    return factor


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))
