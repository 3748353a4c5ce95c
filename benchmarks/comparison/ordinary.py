"""Ordinary studies that a shrunken outcome model gets wrong. Each takes a draw's number, and gives a ``Draw``."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .designs import Draw, from_surfaces


def with_constant_effect(X, chance, untreated, effect, estimand, rng):
    return from_surfaces(X, chance, untreated, untreated + effect, estimand, rng)


def forty(number):
    """500 rows, and forty modest confounders that all push the same way."""
    rng = np.random.default_rng([201, number])
    X = rng.normal(size=(500, 40))
    return with_constant_effect(X, expit(0.15 * X.sum(1) - 0.4), 0.25 * X.sum(1), 1, "att", rng)


def flags(number):
    """1,500 rows of 120 diagnosis flags. Each is rare, and raises both treatment and outcome a little."""
    rng, rate = np.random.default_rng([202, number]), np.linspace(0.03, 0.2, 120)
    X = 1.0 * (rng.random((1500, 120)) < rate)
    burden = (X - rate).sum(1)
    return with_constant_effect(X, expit(0.2 * burden - 0.5), 0.12 * burden, 0.5, "att", rng)


def faint(number):
    """600 rows of 20 columns, which drive the treatment strongly and the outcome faintly."""
    rng = np.random.default_rng([203, number])
    X = rng.normal(size=(600, 20))
    index = X.sum(1) / np.sqrt(20)
    return with_constant_effect(X, expit(index - 0.3), 0.25 * index, 0, "att", rng)


def correlated(number):
    """800 rows of 30 correlated columns, with coefficients of both signs that fall off slowly."""
    rng, steps = np.random.default_rng([211, number]), np.arange(30)
    X = rng.normal(size=(800, 30)) @ np.linalg.cholesky(0.6 ** np.abs(steps[:, None] - steps)).T
    slopes = np.where(steps % 3 == 2, -1, 1) / np.sqrt(4 + steps)
    return with_constant_effect(X, expit(0.6 * X @ slopes), 0.35 * X @ slopes, 1, "ate", rng)


def dense_events(number):
    """1,500 rows of 25 flags and 25 measurements, each of which moves the odds of an event a little."""
    rng = np.random.default_rng([212, number])
    X = np.column_stack([rng.random((1500, 25)) < 0.3, rng.normal(size=(1500, 25))])
    risk = 0.3 * (X[:, :25] - 0.3).sum(1) + 0.12 * X[:, 25:].sum(1)
    chances = expit(0.8 * risk - 1), expit(0.8 * risk - 0.6)
    return from_surfaces(X, expit(risk - 0.6), *chances, "att", rng, binary=True)


def small(number):
    """200 rows of 12 columns that share one factor."""
    rng = np.random.default_rng([213, number])
    X = 0.5 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 12))
    return with_constant_effect(X, expit(0.13 * X.sum(1) - 0.3), 0.07 * X.sum(1), 0.5, "att", rng)


def factors(number):
    """3,000 rows of 12 factors with six levels, each level with a small effect of its own."""
    rng = np.random.default_rng([214, number])
    levels, effects = rng.integers(0, 6, (3000, 12)), rng.normal(size=(2, 12, 6))
    shared, own = (effects[k][np.arange(12), levels].sum(1) / np.sqrt(12) for k in (0, 1))
    X = (levels[:, :, None] == np.arange(1, 6)).reshape(3000, -1) * 1.0
    chance = expit(0.9 * (shared - shared.mean()))
    return with_constant_effect(X, chance, 0.3 * shared + 0.2 * own, 0.3, "ate", rng)


def mixed_roles(number):
    """1,000 rows of 60 skewed columns: 20 confound, 10 move only the treatment, and 10 only the outcome."""
    rng = np.random.default_rng([215, number])
    X = (rng.gamma(3, size=(1000, 60)) - 3) / np.sqrt(3)
    both = X[:, :20].sum(1)
    chance = expit(0.17 * both + 0.17 * X[:, 20:30].sum(1) - 0.7)
    return with_constant_effect(X, chance, 0.1 * both + 0.25 * X[:, 30:40].sum(1), 1, "att", rng)


def register(rows, number):
    """A large study with curves and products. Any bias must fall faster than the standard error."""
    rng = np.random.default_rng([204, number])
    X = rng.normal(size=(rows, 12))
    curved = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + np.abs(X[:, 3]) * (X[:, 4] > 0) + 0.5 * X[:, 5] ** 2
    untreated = curved + 0.2 * X[:, 6:].sum(1)
    return with_constant_effect(X, expit(0.6 * untreated - 1.25), untreated, 0, "att", rng)


def claims(number):
    """20,000 rows of 14 skewed, bounded and binary columns, with other curves, and an effect that varies."""
    rng = np.random.default_rng([216, number])
    X = np.column_stack([rng.lognormal(0, 0.7, (20_000, 4)), rng.random((20_000, 6)), rng.random((20_000, 4)) < 0.3])
    cost, old = np.log(X[:, 0] + X[:, 1]), expit(10 * (X[:, 4] - 0.6))
    joint = 2 * X[:, 5] * X[:, 6] * X[:, 10] + np.maximum(X[:, 7], X[:, 8]) + 0.5 * np.cos(6 * X[:, 9]) * X[:, 11]
    untreated = cost * (1 + old) + joint
    chance = expit(0.5 * cost + old + 0.9 * joint - 0.4 * X[:, 12] - 1.8)
    return from_surfaces(X, chance, untreated, untreated + 0.5 * old, "ate", rng)


def _rough(X):
    """Ripples along a diagonal of all ten columns, which neither trees nor kernels learn at these sizes."""
    index = X.sum(1) / np.sqrt(10)
    return np.sin(3 * index) + np.abs(index) * (index > -0.5) + 0.5 * np.sign(X[:, 0] * X[:, 1] * X[:, 2])


def hard_outcome(number):
    """10,000 rows. The treatment follows a plain logit in five columns, and the outcome is rough."""
    rng = np.random.default_rng([217, number])
    X = rng.normal(size=(10_000, 10))
    return with_constant_effect(X, expit(X[:, :5].sum(1) / np.sqrt(5) - 0.7), _rough(X), 1, "att", rng)


def hard_treatment(number):
    """10,000 rows. The outcome is linear, and the treatment's log odds are rough."""
    rng = np.random.default_rng([218, number])
    X = rng.normal(size=(10_000, 10))
    return with_constant_effect(X, expit(_rough(X) - 1), X.sum(1) / np.sqrt(10), 1, "att", rng)


def sampled(X, d, y, chance, rng):
    kept = rng.random(len(y)) < chance
    return Draw(pd.DataFrame(X[kept]).add_prefix("x"), d[kept] * 1, y[kept] * 1.0, 0.0, "att", 1.0, 1 / chance[kept])


def case_control(number):
    """Every case and one non-case in twenty, of 20,000 people. The treatment does nothing."""
    rng = np.random.default_rng([205, number])
    X = rng.normal(size=(20_000, 4))
    d = rng.random(20_000) < expit(0.6 * X[:, 0] + 0.4 * X[:, 1] - 0.5)
    y = rng.random(20_000) < expit(0.6 * X[:, 0] + 0.4 * X[:, 2] - 3.9)
    return sampled(X, d, y, np.where(y, 1, 0.05), rng)


def high_values_oversampled(number):
    """Of 8,000 people, those with a high outcome are sampled up to ten times as often. The treatment does nothing."""
    rng = np.random.default_rng([219, number])
    X = rng.normal(size=(8000, 6))
    d = rng.random(8000) < expit(0.6 * X[:, 0] + 0.4 * X[:, 1] - 0.5)
    y = 0.6 * X[:, 0] + 0.3 * X[:, 1] ** 2 + 0.4 * X[:, 2] + rng.normal(size=8000)
    return sampled(X, d, y, 0.05 + 0.45 * expit(3 * (y - 1.5)), rng)
