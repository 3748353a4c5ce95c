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


STRATA = ROWS // 40
# Clusters are numbered within strata, and each holds both arms.
IN_STRATA = {
    "two clusters": (ROWS % 2, STRATA, y),
    "two to four clusters": (ROWS % (2 + STRATA % 3), STRATA, y),
    "a lone cluster": (ROWS % 2 * (STRATA != 4), STRATA, y),
    "a cluster omitted": (ROWS % 2, STRATA, np.where((STRATA == 4) & (ROWS % 2 == 1), np.nan, y)),
    "rows": (None, STRATA, y),
}


@pytest.mark.parametrize("kind", IN_STRATA)
def test_strata(r, within, kind):
    cluster, strata, outcome = IN_STRATA[kind]
    theirs = r("survey", "stratified_means", outcome, d, ROWS if cluster is None else cluster, strata, WEIGHTS)
    design = {"cluster": cluster, "strata": strata, "sampling_weights": WEIGHTS, "na_action": "omit"}
    nothing = {"beta_c": np.zeros(X.shape[1]), "Vhat_c": np.zeros((X.shape[1],) * 2)}
    # An arm that lies in m of the sample's n units has its variance multiplied by m (n - 1) / (n (m - 1)).
    units = np.bincount(d.astype(int)) if cluster is None else None
    factors = np.ones(2) if units is None else np.sqrt(units / (units - 1) * (1 - 1 / len(d)))
    covariance = theirs["covariance"] * np.outer(factors, factors)
    expected = [*covariance.diagonal(), [-1, 1] @ covariance @ [-1, 1]]
    for ours in (
        pytfb.tfb(X, d, outcome, "custom", "att", **nothing, **design),
        pytfb.baselines.difference_in_means(X, d, outcome, **design),
    ):
        within("means, with strata", distance(ours.means.estimate, theirs["means"]), 1e-10)
        within("variances, with strata", distance([*ours.means.se**2, ours.variance], expected), 1e-10)
        assert ours.tidy().df[0] <= theirs["df"]
        if kind == "two clusters":
            within("degrees of freedom, with strata", abs(ours.tidy().df[0] - theirs["df"]), 0)
