"""Studies with poor overlap, or with shapes that are found only in part. Each takes a draw's number."""

import numpy as np
from scipy.special import expit

from .designs import from_surfaces


def _by_indication(shape, number):
    rng = np.random.default_rng([206, number])
    X = np.column_stack([rng.normal(size=(2500, 8)), rng.random((2500, 4)) < 0.3])
    severity = 0.8 * X[:, 0] + 0.6 * X[:, 1] + 0.5 * X[:, 8]
    untreated = shape(severity) + 0.7 * X[:, 2]
    return from_surfaces(X, expit(3.2 * severity - 0.8), untreated, untreated + 1, "att", rng, noise=0.6)


def plateau(number):
    """2,500 rows treated by indication, so overlap is poor. The outcome levels off where the treated are."""
    return _by_indication(lambda severity: 4 * expit(3 * severity), number)


def climb(number):
    """The same treatment, and an outcome that goes on rising."""
    return _by_indication(lambda severity: 1.5 * severity, number)


def referral(number):
    """1,200 rows, of which the oldest and the sickest are nearly always treated. The outcome rises ever more slowly."""
    rng = np.random.default_rng([221, number])
    X = np.column_stack([rng.uniform(-2, 2, 1200), rng.lognormal(0, 0.5, 1200), rng.normal(size=(1200, 4))])
    need = 0.7 * X[:, 0] + 1.5 * np.log(X[:, 1])
    untreated = 3 * np.log(need + 6) + 0.4 * X[:, 0] + 0.5 * X[:, 2]
    return from_surfaces(X, expit(2.4 * need - 0.6), untreated, untreated + 1, "att", rng)


def _sum_of(*parts):
    return sum((part - part.mean()) / part.std() for part in parts)


def mixed_shapes(number):
    """1,200 rows. A step, a bend, a ridge and a product are each modest, and each a confounder."""
    rng = np.random.default_rng([207, number])
    x = rng.normal(size=(1200, 10)).T
    both = _sum_of(x[0] > 0.4, np.abs(x[1]), np.cos(x[2] + x[3]), np.tanh(x[4]) * np.tanh(x[5]))
    return from_surfaces(x.T, expit(0.45 * both - 0.5), 0.4 * both, 0.4 * both + 1, "att", rng)


def five_shapes(number):
    """1,500 rows, and five fainter shapes, four of them in pairs of columns."""
    rng = np.random.default_rng([2, number])
    x = rng.normal(size=(1500, 12)).T
    bump = np.exp(-(x[2] ** 2) - x[3] ** 2)
    both = _sum_of(np.maximum(x[0], x[1]), bump, np.sign(x[4] * x[5]), np.sin(x[6] - x[7]), x[8] < -0.7)
    return from_surfaces(x.T, expit(0.4 * both - 0.6), 0.3 * both, 0.3 * both + 1, "att", rng)


def other_shapes(number):
    """1,000 rows, with a window, a wave, a lesser of two, and a slope that only one group has."""
    rng = np.random.default_rng([222, number])
    x = np.vstack([rng.normal(size=(5, 1000)), rng.gamma(2, size=(2, 1000)), rng.random((2, 1000)) < 0.4])
    both = _sum_of(np.abs(x[0] - 0.3) < 0.6, np.sin(3 * x[1]), np.minimum(x[2], x[3]), np.log(x[5]) * x[7])
    return from_surfaces(x.T, expit(0.45 * both - 0.3), 0.35 * both, 0.35 * both + 1, "ate", rng)


def ridges(number):
    """2,000 rows, with a valley, a corner, a saw's tooth, a ratio, and a square in one group, beside a strong line."""
    rng = np.random.default_rng([223, number])
    x = np.vstack([rng.normal(size=(7, 2000)), rng.lognormal(0, 0.5, (2, 2000)), rng.random((3, 2000)) < 0.5])
    corner, ratio = (x[2] > 0.3) & (x[3] < 0), np.log1p(x[7] / x[8])
    both = _sum_of(np.abs(x[0] - x[1]), corner, x[4] % 1.5, ratio, x[9] * np.minimum(x[5] ** 2, 3))
    untreated = 0.3 * both + x[6]
    return from_surfaces(x.T, expit(0.35 * both + 0.4 * x[6] - 0.5), untreated, untreated + 1, "att", rng)
