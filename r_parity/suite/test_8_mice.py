"""Pooling over imputations gives the estimate, variance, degrees of freedom and missing information of R's mice."""

import numpy as np
import pytest
import scipy

import pytfb
from r_parity.measure import distance

from .shared import study

STAGE = "mice"
X, d, y = study(400)
ROWS = np.arange(400)


def imputed(count, outcome, cluster):
    """A fifth of the outcomes are drawn from other rows. These results rest on no fit, so they never move."""
    donors = [np.where(ROWS % 5, ROWS, (ROWS + 1 + 35 * k) % 400) for k in range(count)]
    return [pytfb.baselines.difference_in_means(X, d, outcome[rows], cluster=cluster) for rows in donors]


@pytest.mark.parametrize("count", [2, 5, 11])
@pytest.mark.parametrize("clusters", [None, 12], ids=["large sample", "few clusters"])
@pytest.mark.parametrize("kind", ["difference", "ratio", "odds_ratio"])
def test_rubins_rules(r, within, kind, clusters, count):
    outcome = y if kind == "difference" else (y > np.median(y)) * 1.0
    results = imputed(count, outcome, clusters and ROWS % clusters)
    scale, each = np.asarray if kind == "difference" else np.log, [result.contrast(kind) for result in results]
    estimates, variances = np.array([(scale(own.estimate), own.se**2) for own in each]).T
    theirs = r("mice", "pooled_by_mice", estimates, variances, float(np.mean([own.df for own in each])))
    pooled = pytfb.pool(results)
    ours = pooled.contrast(kind)
    found, expected = [scale(ours.estimate), ours.se**2], [theirs["estimate"], theirs["variance"]]
    within("estimate and variance", max(map(distance, found, expected)), 1e-10)
    within("degrees of freedom", distance(ours.df, theirs["df"]), 1e-10)
    interval = scipy.stats.t.interval(0.95, theirs["df"], theirs["estimate"], np.sqrt(theirs["variance"]))
    within("interval", distance(scale(list(ours.confidence_interval.values())), np.ravel(interval)), 1e-9)
    if kind == "difference":
        parts = [distance(pooled[name], theirs[name]) for name in ("within", "between", "fmi")]
        within("variance within and between, and missing information", max(parts), 1e-10)
