"""A fold's rows as the Gaussian process sees them.

One length scale cannot serve both the crowded end of a skewed covariate and its tail. So such a column is made
symmetric by the power transform of Yeo and Johnson (2000), and its plain form is kept too, for the linear part.
"""

import numpy as np
import scipy

from ...runtime.arrays import Array, mean_of
from ..base import FoldData
from ..krls.kernels import Scaling

_POWERS = np.linspace(-2, 4, 49)
_ROWS_FOR_POWERS = 2000
# Half the chi-squared value that a symmetric column passes once in twenty times.
_CLEAR_GAIN = 1.92


def standardised(data: FoldData) -> tuple[Array, Array, int]:
    """The training rows, the fold's rows, and how many columns the Matérn part uses.

    If several arms are modelled, twice the arm's number less 1 comes first.
    The plain forms of the skewed columns come last.
    """
    return data.once("standardised", lambda: _standardise(data))


def _standardise(data: FoldData) -> tuple[Array, Array, int]:
    first, trained = data.arm_columns, len(data.train)
    X = np.vstack([data.train_X, data.X])
    plain = Scaling.of(X[:trained, first:])(X[:, first:])
    warped, skewed = plain.copy(), []
    some = plain[: trained : 1 + trained // _ROWS_FOR_POWERS]
    powers = data.for_all_arms("powers", lambda: [symmetric_power(column) for column in some.T])
    for j, (column, power) in enumerate(zip(plain.T, powers, strict=True)):
        if power != 1:
            values = scipy.stats.yeojohnson(column, power)
            warped[:, j] = (values - values[:trained].mean()) / values[:trained].std(ddof=1)
            skewed.append(j)
    arm = [2 * X[:, :first] @ np.arange(1, first + 1) - 1] if first else []
    Z = np.column_stack([*arm, warped, plain[:, skewed]])
    return Z[:trained], Z[trained:], plain.shape[1]


def symmetric_power(column: Array) -> float:
    """The power under which the column is most nearly normal; 1 unless that is clearly worse."""
    if len(np.unique(column)) <= 2:
        return 1.0
    size, sign = np.log1p(np.abs(column)), np.sign(column)
    exponents = 1 + sign * (_POWERS[:, None] - 1)
    values = sign * size * scipy.special.exprel(exponents * size)
    likelihood = (_POWERS - 1) * (sign @ size) - len(column) / 2 * np.log(values.var(axis=1))
    best = likelihood.argmax()
    return float(_POWERS[best]) if likelihood[best] > likelihood[_POWERS == 1][0] + _CLEAR_GAIN else 1.0


def standardised_outcome(data: FoldData) -> tuple[float, float, Array]:
    """The training outcomes' mean and SD, and the outcomes in those units. A constant y has an SD of 0."""
    level = mean_of(data.train_y)
    unit = float(np.sqrt(np.mean((data.train_y - level) ** 2)))
    return level, unit, (data.train_y - level) / (unit or 1)
