"""With nothing to balance, the estimate and its standard error are those of R's survey package."""

import numpy as np
import pytest

import pytfb
from r_parity.measure import distance

from .shared import study

STAGE = "survey"
X, d, y = study(400)
ROWS = np.arange(400)
WEIGHTS = np.exp(np.sin(3 * ROWS) + 0.3 * np.tanh(y))
# Unequal clusters: 40 that each lie in one arm, and 30 that hold both.
CLUSTERS = {
    "rows": ROWS,
    "by cluster": (20 * d + np.sqrt(ROWS)).astype(int),
    "within": (1.5 * np.sqrt(ROWS)).astype(int),
}


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.parametrize("kind", CLUSTERS)
def test_means_and_their_difference(r, within, kind, estimand):
    cluster, columns = CLUSTERS[kind], X.shape[1]
    arms = {"att": "c", "atc": "t", "ate": "ct"}[estimand]
    nothing = {f"{name}_{arm}": np.zeros((columns,) * k) for name, k in (("beta", 1), ("Vhat", 2)) for arm in arms}
    design = {"cluster": None if kind == "rows" else cluster, "sampling_weights": WEIGHTS}
    theirs = r("survey", "survey_means", y, d, cluster, WEIGHTS)
    # survey multiplies by G / (G - 1) for G clusters. pytfb does so in each arm, with that arm's effective number.
    count, shares = len(np.unique(cluster)), [np.bincount(cluster, WEIGHTS * (d == arm)) for arm in (0, 1)]
    factors = np.sqrt([(1 - 1 / count) / (1 - (s @ s) / s.sum() ** 2) for s in shares])
    covariance = theirs["covariance"] * np.outer(factors, factors)
    for ours in (
        pytfb.tfb(X, d, y, "custom", estimand, **nothing, **design),
        pytfb.baselines.difference_in_means(X, d, y, estimand, **design),
    ):
        within(
            "means and difference",
            distance([*ours.means.estimate, ours.estimate], [*theirs["means"], theirs["effect"]]),
            1e-10,
        )
        expected = [*covariance.diagonal(), [-1, 1] @ covariance @ [-1, 1]]
        within(
            "variances, after the small-sample factor", distance([*ours.means.se**2, ours.variance], expected), 1e-10
        )
        within("SE against svyglm, with no allowance", abs(ours.se / theirs["se"] - 1), 0.03)
