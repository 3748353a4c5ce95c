"""A confounder with gaps, imputed five times by scikit-learn and pooled."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

import pytfb

from .designs import Draw, common, constant_effect, events, linear, normal_noise, simple

_IMPUTATIONS = 5


def three_levels(seed):
    """The level changes no outcome, so ``p_equal`` is under its null."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(600, 4))
    chances = softmax(np.outer(X @ [0.5, 0.25, 0, 0.25], [-1, 0, 1]), axis=1)
    d = (rng.random((600, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    return Draw(X, d, normal_noise(linear(X)[1], rng), {"ate": (1.0, 1.0)}, {"reference": 0})


def with_gaps(design, seed):
    """The strongest confounder is missing in about a third of the rows, and most often in controls with a high y."""
    draw, rng = design(seed), np.random.default_rng([seed, 2])
    high = (draw.y - draw.y.mean()) / draw.y.std()
    X = draw.X.copy()
    X[rng.random(len(X)) < expit(np.where(draw.d == 0, high, 0) - 0.7), 0] = np.nan
    return replace(draw, X=X, groups=np.digitize(X[:, 1], [-0.4, 0.4]))


def imputed(draw, seed):
    """Drawn from a regression on the other covariates and y, in each arm by itself."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer
    from sklearn.linear_model import BayesianRidge

    unshrunk = BayesianRidge(lambda_2=1e12)
    table, state = np.column_stack([draw.X, draw.y]), np.random.RandomState(seed)
    for arm in np.unique(draw.d):
        imputer = IterativeImputer(unshrunk, sample_posterior=True, max_iter=1, skip_complete=True, random_state=state)
        table[draw.d == arm] = imputer.fit_transform(table[draw.d == arm])
    return table[:, :-1]


IMPUTED = {
    "Imputed confounder": partial(with_gaps, partial(simple, linear, normal_noise, 500)),
    "Imputed confounder, binary": partial(with_gaps, partial(simple, common, events, 600)),
    "Imputed confounder, constant effect": partial(with_gaps, partial(simple, constant_effect, normal_noise, 600)),
    "Imputed confounder, three levels": partial(with_gaps, three_levels),
}


class PooledCell(NamedTuple):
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
        draw, seeds = IMPUTED[self.design](seed), _IMPUTATIONS * seed + np.arange(_IMPUTATIONS)
        options = {"fit": self.fit, "folds": self.folds, "samples": 1, "n_jobs": 1, **draw.options}
        out = pytfb.pool(
            pytfb.estimate(imputed(draw, own), draw.d, draw.y, self.estimand, seed=int(own), **options) for own in seeds
        )
        control, treated = draw.means[self.estimand]
        if self.quantity == "ratio":
            found = out.contrast("ratio")
            error, upper = np.log(found.estimate * control / treated), found.confidence_interval.upper
            return {"robust": [(error, np.log(upper / found.estimate))], "se": found.se}
        found = out.subgroups(draw.groups) if self.quantity == "subgroups" else out
        table = found.table
        intervals = list(zip(table.estimate - (treated - control), table.upper - table.estimate, strict=True))
        return {"robust": intervals, "se": table.se.iloc[0]} | ({"p_equal": found.p_equal} if len(table) > 1 else {})


POOLED_CELLS = [
    PooledCell("Imputed confounder", "ols", "att"),
    PooledCell("Imputed confounder", "auto", "ate"),
    PooledCell("Imputed confounder, binary", "logit", "ate", quantity="ratio"),
    PooledCell("Imputed confounder, constant effect", "ols", "ate", quantity="subgroups"),
    PooledCell("Imputed confounder, three levels", "ols", "ate"),
]
