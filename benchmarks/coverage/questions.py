"""Several levels, the overlap population, another population and missing outcomes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

import pytfb

_ROWS, _TARGET_ROWS, _CLUSTER = 900, 200, 10
_SHIFT = np.array([0.5, -0.3, 0, 0.2])


class Design(NamedTuple):
    """Four normal covariates. The effects vary strongly with the first, so that a wrong target shows."""

    arms: int = 2
    steepness: float = 0.6
    curved: bool = False
    binary: bool = False
    equal: bool = False
    missing: bool = False
    target: bool = False
    surveyed: bool = False
    by_cluster: bool = False

    def chances(self, X):
        bend = 0.5 * (X[:, 1] ** 2 - 1) * self.curved
        scores = [0 * bend, X @ [1, 0.5, 0, 0.5] + bend - 0.5, X @ [-0.4, 0.3, 0.7, 0]]
        return softmax(self.steepness * np.column_stack(scores[: self.arms]), axis=1)

    def surfaces(self, X):
        level = X @ [1, 0.5, -0.5, 0] + self.curved * (np.sin(2 * X[:, 0]) + 0.5 * X[:, 1] ** 2)
        effects = np.column_stack([0 * level, 1 + 1.5 * X[:, 0], 0.5 - X[:, 0] + 0.5 * X[:, 2]])
        means = level[:, None] + effects[:, : self.arms] * (not self.equal)
        return expit(0.5 * means - 0.5) if self.binary else means

    def draw(self, seed):
        """The rows, and the options that describe them."""
        rng, cluster = np.random.default_rng(seed), np.arange(_ROWS) // _CLUSTER
        X, noise, options = rng.normal(size=(_ROWS, 4)), rng.normal(size=_ROWS), {"reference": 0}
        if self.surveyed:
            # The sample has too much of the third covariate, and the weights undo that.
            X[:, 1], X[:, 2] = rng.normal(size=_ROWS)[cluster], X[:, 2] + 0.4
            noise += 0.5 * rng.normal(size=_ROWS)[cluster]
            options |= {"cluster": cluster, "sampling_weights": np.exp(-0.4 * X[:, 2])}
        luck = rng.random((_ROWS, 1))
        if self.by_cluster:
            X[:, [0, 1, 3]], luck = X[cluster][:, [0, 1, 3]], luck[cluster]
            noise += 0.5 * rng.normal(size=_ROWS)[cluster]
            options["cluster"] = cluster
        d = (self.chances(X).cumsum(axis=1) < luck).sum(axis=1)
        mean = self.surfaces(X)[np.arange(_ROWS), d]
        y = (rng.random(_ROWS) < mean) * 1.0 if self.binary else mean + noise
        if self.missing:
            y[rng.random(_ROWS) < expit(0.8 * X[:, 0] - 0.5 * X[:, 2] + 0.5 * (d == 1) - 1.3)] = np.nan
            options["missing_outcome"] = "weight"
        if self.target:
            options["target"] = rng.normal(size=(_TARGET_ROWS, 4)) + _SHIFT
        if self.target and self.surveyed:
            options["target"][:, 0] -= 0.3
            options["target_weights"] = np.exp(0.3 * options["target"][:, 0])
        return X, d, y, options


@cache
def true_means(design, estimand):
    """From four million rows, which leaves an error of under 0.002. The ATT is for the second arm."""
    X = np.random.default_rng(0).normal(size=(4_000_000, 4)) + design.target * _SHIFT
    chances = design.chances(X)
    targets = {"ate": None, "att": chances[:, 1], "ato": 1 / (1 / chances).sum(axis=1)}
    return np.average(design.surfaces(X), axis=0, weights=targets[estimand])


QUESTIONS = {
    "Three levels": Design(arms=3),
    "Three levels, curved": Design(arms=3, curved=True),
    "Three levels, binary": Design(arms=3, binary=True),
    "Three equal levels": Design(arms=3, equal=True),
    "Little overlap": Design(steepness=2.5),
    "Little overlap, curved": Design(steepness=2.0, curved=True),
    "Little overlap, treated by cluster": Design(steepness=1.2, by_cluster=True),
    "Another population": Design(target=True),
    "Another population, curved": Design(target=True, curved=True),
    "Missing outcomes": Design(missing=True),
    "Missing outcomes, curved": Design(missing=True, curved=True),
    "Three levels, missing outcomes, clusters and weights": Design(arms=3, missing=True, surveyed=True),
    "All of those, for a weighted target": Design(arms=3, missing=True, surveyed=True, target=True),
}


class QuestionCell(NamedTuple):
    """As ``Cell``. The quantity "all pairs" counts a draw as covered if every simultaneous interval holds."""

    design: str
    fit: str
    estimand: str
    folds: int = 2
    holds: bool = True
    quantity: str = "effect"

    @property
    def draws(self):
        return 100 if self.fit == "auto" else 500

    def measure(self, seed):
        design = QUESTIONS[self.design]
        (X, d, y, options), means = design.draw(seed), true_means(design, self.estimand)
        if self.estimand == "att":
            options["treated"] = 1
        out = pytfb.estimate(X, d, y, self.estimand, fit=self.fit, folds=self.folds, samples=1, seed=seed, **options)
        scale = np.log if self.quantity == "ratio" else np.asarray
        table = out.pairwise(
            "ratio" if self.quantity == "ratio" else "difference", simultaneous=self.quantity == "all pairs"
        )
        later, earlier = np.transpose(table.index.tolist())
        errors = np.asarray(scale(table.estimate) - scale(means[later]) + scale(means[earlier]))
        halves = np.asarray(scale(table.upper) - scale(table.estimate))
        if self.quantity == "all pairs":
            return {"robust": [(np.abs(errors / halves).max(), 1.0)], "p_equal": out.p_equal}
        return {"robust": np.column_stack([errors, halves]).tolist(), "se": table.se.tolist()}


def _cells(design, fits, estimands, **rest):
    return [QuestionCell(design, fit, estimand, **rest) for fit in fits.split() for estimand in estimands.split()]


QUESTION_CELLS = [
    *_cells("Three levels", "ols", "ate att ato"),
    *_cells("Three levels", "ols", "ate", folds=1),
    *_cells("Three levels, curved", "auto", "ate ato"),
    *_cells("Three levels, binary", "logit", "ate", quantity="ratio"),
    *_cells("Three equal levels", "ols", "ate", quantity="all pairs"),
    *_cells("Little overlap", "ols", "ato"),
    *_cells("Little overlap, curved", "auto", "ato"),
    *_cells("Little overlap, treated by cluster", "ols", "ato"),
    *_cells("Another population", "ols", "ate"),
    *_cells("Another population, curved", "auto", "ate"),
    *_cells("Missing outcomes", "ols", "ate att"),
    *_cells("Missing outcomes", "ols", "att", folds=1),
    *_cells("Missing outcomes, curved", "auto", "ate"),
    *_cells("Three levels, missing outcomes, clusters and weights", "ols auto", "ato"),
    *_cells("All of those, for a weighted target", "ols", "ate"),
]
