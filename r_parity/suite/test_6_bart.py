from itertools import combinations, product

import numpy as np
import pytest

import pytfb
from pytfb.models.bart.prior import cut_points
from pytfb.runtime.rrandom import RStream
from r_parity.measure import distance

from .shared import SOLVER_DRIFT, check_whole_result, study

STAGE = "gbart"
SEEDS = [1, 2, 3, 4]


def friedman():
    stream = RStream(1)
    X = stream.runif(6000).reshape(600, 10)
    y = (
        10 * np.sin(np.pi * X[:, 0] * X[:, 1])
        + 20 * (X[:, 2] - 0.5) ** 2
        + 10 * X[:, 3]
        + 5 * X[:, 4]
        + stream.rnorm(600)
    )
    return X[:400], y[:400], X[400:]


def clusters():
    df = pytfb.datasets.tfb_sampledat3()
    X = df[["x1", "x2"]].to_numpy()
    return X[:400], df.y.to_numpy()[:400], X[400:600]


def earnings():
    df = pytfb.datasets.nsw()
    X = df.iloc[:, 1:-1].to_numpy(float)
    return X[:2490:6], df.re78.to_numpy()[:2490:6], X[1::13]


def binary():
    X, y, new = friedman()
    return X[:, :6], (y > 15) * 1.0, new[:, :6]


def rms(pairs):
    return np.sqrt(np.mean([np.mean((first - second) ** 2) for first, second in pairs]))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (friedman, {}),
        (clusters, {}),
        (earnings, {}),
        (clusters, {"ntree": 50, "k": 3, "power": 1, "base": 0.8, "numcut": 20, "usequants": True}),
        (
            clusters,
            {"ntree": 50, "sigdf": 200, "sigquant": 0.5, "sigest": 2.5, "nskip": 200, "ndpost": 500, "keepevery": 2},
        ),
        (friedman, {"ntree": 50, "sparse": True, "nskip": 1000}),
        (binary, {"type": "pbart", "ndpost": 300}),
    ],
    ids=["friedman", "clusters", "earnings", "tree prior", "sigma prior", "sparse", "pbart"],
)
def test_posterior_is_within_seed_to_seed_spread(r, within, data, options):
    X, y, new = data()
    theirs = r("BART", "fit_gbart", X, y, new, SEEDS, **options, drift=1e-4)
    ours = [pytfb.gbart(X, y, new, seed=seed, **options) for seed in range(12)]
    their_means = [fit["mean"] for fit in theirs]
    across = rms(product([fit.yhat_test_mean for fit in ours], their_means))
    within(
        "posterior mean: distance to R's over R's own seed-to-seed distance",
        across / rms(combinations(their_means, 2)),
        1.25,
    )
    figures = {
        "mean posterior SD": ("sd", lambda fit: fit.yhat_test.std(axis=0, ddof=1).mean()),
        "sigma": ("sigma", lambda fit: fit.get("sigma_mean")),
        "splits per draw": ("splits", lambda fit: fit.varcount_mean.sum()),
    }
    for quantity, (name, read) in figures.items():
        if theirs[0][name] is not None:
            within(
                quantity, distance(np.mean([read(fit) for fit in ours]), np.mean([fit[name] for fit in theirs])), 0.05
            )


@pytest.mark.parametrize(("numcut", "usequants"), [(100, False), (100, True), (7, False), (7, True)])
def test_cut_points(r, within, numcut, usequants):
    X = np.column_stack([earnings()[0][:, [0, 2, 6]], np.arange(415) % 7, np.arange(415) % 100])
    for column, theirs in zip(X.T, r("BART", "gbart_cuts", X, numcut, usequants), strict=True):
        within("cut points", distance(cut_points(column, numcut, usequants), theirs), 1e-12)


class Replay:
    """Hands the balancer the draws that R's gbart made."""

    def __init__(self, draws, own):
        self.draws = np.hstack([draws, draws[:, own]])

    def fit_draws(self, X_train, y_train, X_new, rng):
        return self.draws.mean(axis=0), self.draws


@pytest.mark.parametrize(("estimand", "arms"), [("att", [0]), ("atc", [1]), ("ate", [0, 1])])
def test_r_draws_through_our_balancer(r, within, estimand, arms):
    X, d, y = study(60)
    theirs = r("tfb", "bart_draws_and_answer", X, d, y, estimand, 5, ndpost=40, ntree=30, drift=SOLVER_DRIFT)
    models = [Replay(draws, d == arm) for draws, arm in zip(theirs["draws"], arms, strict=True)]
    ours = pytfb.tfb(X, d, y, models, estimand)
    check_whole_result(
        ours, theirs["answer"], lambda quantity, *rest: within(f"R's draws balanced here: {quantity}", *rest)
    )
