"""Stratified surveys, and clusters whose own levels confound the treatment."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

from .designs import Draw

_STRATA = 15
# Each stratum's level, which moves the outcome and the effect, and its sampling weight.
_LEVELS = np.linspace(-1.5, 1.5, _STRATA)
_WEIGHTS = np.exp(0.6 * np.sin(2.0 * np.arange(_STRATA)))


def _surfaces(X, level):
    untreated = X @ [1, 0.5, -0.5] + level
    return expit(X @ [0.6, 0.3, 0] - 0.3), untreated, untreated + 1 + 0.5 * X[:, 0] + 0.5 * level


@cache
def _true_means():
    """The covariates are the same in every stratum, and the surfaces are linear in its level."""
    X = np.random.default_rng(0).normal(size=(2_000_000, 3))
    chance, *outcomes = _surfaces(X, np.average(_LEVELS, weights=_WEIGHTS))
    targets = {"att": chance, "atc": 1 - chance, "ate": None}
    return {name: tuple(np.average(mean, weights=target) for mean in outcomes) for name, target in targets.items()}


def stratified(clusters, size, seed, lone=0):
    """15 strata with ``clusters`` of ``size`` rows in each, but only one in the first ``lone`` odd strata."""
    rng, counts = np.random.default_rng(seed), np.full(_STRATA, clusters)
    counts[1 : 2 * lone : 2] = 1
    stratum = np.repeat(np.arange(_STRATA), counts * size)
    cluster = np.arange(len(stratum)) // size
    X = rng.normal(size=(len(stratum), 3))
    X[:, 1] = rng.normal(size=counts.sum())[cluster]
    chance, untreated, treated = _surfaces(X, _LEVELS[stratum])
    d, (level, effect) = rng.random(len(X)) < chance, rng.normal(size=(2, counts.sum()))[:, cluster]
    y = np.where(d, treated + 0.3 * effect, untreated) + 0.4 * level + rng.normal(size=len(X))
    options = {"strata": stratum, "sampling_weights": (_WEIGHTS / counts)[stratum]}
    return Draw(X, d, y, _true_means(), options | ({"cluster": cluster} if size > 1 else {}))


def fixed_effects(count, size, seed, binary=False):
    """Each cluster's level moves its covariates, treatment and outcome. Effects vary by cluster, about 1 or 0."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    level, effect = rng.normal(size=(2, count))[:, cluster]
    X = pd.DataFrame(rng.normal(size=(len(cluster), 2)) + np.outer(level, [0.7, -0.5]), columns=["a", "b"])
    d = rng.random(len(X)) < expit(0.7 * level + X.to_numpy() @ [0.5, 0.3])
    if binary:
        y = (rng.random(len(X)) < expit(1.5 * level + X.to_numpy() @ [0.5, -0.5])) * 1.0
    else:
        y = d * (1 + 0.5 * effect) + 2 * level + X.to_numpy().sum(axis=1) + rng.normal(size=len(X))
    means = dict.fromkeys(("att", "atc", "ate"), (0.0, 0.0 if binary else 1.0))
    return Draw(X.assign(cluster=pd.Categorical(cluster)), d, y, means, {"cluster": cluster})


SURVEYS = {
    "Fixed effects, 40 clusters of 20": partial(fixed_effects, 40, 20),
    "Fixed effects, 150 clusters of 4": partial(fixed_effects, 150, 4),
    "Fixed effects, 300 clusters of 2": partial(fixed_effects, 300, 2),
    "Fixed effects, 40 clusters of 20, binary": partial(fixed_effects, 40, 20, binary=True),
    "Fixed effects, 150 clusters of 4, binary": partial(fixed_effects, 150, 4, binary=True),
    "Strata of rows": partial(stratified, 40, 1),
    "Strata of two clusters": partial(stratified, 2, 25),
    "Strata of two clusters, or one": partial(stratified, 2, 25, lone=2),
}
