"""The four sample data sets of R's tfb, drawn again from their designs and seeds."""

import numpy as np
import pandas as pd

from ..runtime.arrays import Array
from ..runtime.rrandom import RStream
from . import designs, variates

_ROWS = 1000


def _assign(stream: RStream, log_odds: Array) -> Array:
    return (stream.runif(_ROWS) < 1 / (1 + np.exp(-log_odds))).astype(float)


def _frame(x1: Array, x2: Array, d: Array, y0: Array, y1: Array) -> pd.DataFrame:
    return pd.DataFrame({"x1": x1, "x2": x2, "d": d, "y": np.where(d == 1, y1, y0), "y0": y0, "y1": y1})


def tfb_sampledat1() -> pd.DataFrame:
    """Draw R's first sample data set, whose outcomes are linear.

    Returns
    -------
    DataFrame
        Covariates ``x1`` and ``x2``, treatment ``d``, outcome ``y``, and potential outcomes ``y0`` and ``y1``.

    Examples
    --------
    >>> import pytfb
    >>> pytfb.datasets.tfb_sampledat1().x1.head(2).round(3).tolist()
    [-0.314, 2.403]
    """
    stream = RStream(112)
    x1, x2 = stream.rnorm(_ROWS), stream.rnorm(_ROWS) / 4
    d, shared = _assign(stream, 0.7 * x1 + x2), x1 + 2 * x2
    return _frame(x1, x2, d, shared + 2 * stream.rnorm(_ROWS), shared + 3 * x1 + x2 + 1.5 * stream.rnorm(_ROWS))


def tfb_sampledat2() -> pd.DataFrame:
    """Draw R's second sample data set, whose outcomes are not linear.

    Returns
    -------
    DataFrame
        The columns of ``tfb_sampledat1``.

    Examples
    --------
    >>> import pytfb
    >>> pytfb.datasets.tfb_sampledat2().shape
    (1000, 6)
    """
    stream = RStream(121)
    x1 = np.array([2 * variates.gamma(stream, 1.5) - 3 for _ in range(_ROWS)])
    x2 = np.array([variates.symmetric_beta(stream, 0.5) for _ in range(_ROWS)])
    d = _assign(stream, -(x1 * x2 + 0.5))
    y0 = (x1 - 3) * (x2 - 2) + stream.rnorm(_ROWS) / 4
    return _frame(x1, x2, d, y0, (x1 - 3) * (x1 + 3) * (x2 - 2) * (x2 + 3) + stream.rnorm(_ROWS) / 2)


def tfb_sampledat3() -> pd.DataFrame:
    """Draw R's third sample data set: the paper's DGP 1, with no effect.

    Returns
    -------
    DataFrame
        The columns of ``tfb_sampledat1``.

    Examples
    --------
    >>> import pytfb
    >>> df = pytfb.datasets.tfb_sampledat3()
    >>> df.y0.equals(df.y1)
    True
    """
    stream = RStream(211)
    corner = stream.resample(2, 2 * _ROWS).reshape(2, _ROWS)
    cluster = corner[0] + 2 * corner[1]
    X = designs.CENTRES[cluster] + stream.rnorm(2 * _ROWS).reshape(2, _ROWS).T
    log_odds, mean = designs.cluster_surfaces(X, cluster, psi=4)
    d = _assign(stream, log_odds)
    y = mean + np.sqrt(1.5) * stream.rnorm(_ROWS)
    return _frame(X[:, 0], X[:, 1], d, y, y)


def tfb_sampledat4() -> pd.DataFrame:
    """Draw R's fourth sample data set: the paper's DGP 2, with no effect.

    Returns
    -------
    DataFrame
        ``y``, ``y0``, ``y1``, ``d``; confounders ``z1`` to ``z4``; distractors ``a1`` to ``a5``; and
        extraneous ``u1`` to ``u10``.

    Examples
    --------
    >>> import pytfb
    >>> pytfb.datasets.tfb_sampledat4().shape
    (1000, 23)
    """
    stream = RStream(1111)
    Z = stream.rnorm(4 * _ROWS).reshape(4, _ROWS).T
    log_odds, mean = designs.sparse_surfaces(Z)
    y = mean + 9.21 * stream.rnorm(_ROWS)
    d = _assign(stream, log_odds)
    covariates = designs.sparse_covariates(Z, d, stream.rnorm(15 * _ROWS).reshape(15, _ROWS).T)
    return pd.concat([pd.DataFrame({"y": y, "y0": y, "y1": y, "d": d}), covariates], axis=1)
