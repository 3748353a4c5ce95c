from itertools import product
from unittest import mock

import numpy as np
import pytest

import pytfb
from pytfb.models.elasticnet import path
from r_parity.measure import distance, final

from .shared import SOLVER_DRIFT, check_whole_result, outline, sketch, study

STAGE = "tfb"
X, d, y = study(90)
ESTIMANDS, SPLITS = ("att", "atc", "ate"), ((1, 1), (2, 1), (3, 2))


@pytest.fixture
def both(r, within):
    """Compare a call with R's. The elastic net is checked with glmnet and without it."""

    def run(*arguments, **options):
        theirs = r("tfb", "sketched_tfb", 11, *arguments, **options, drift=SOLVER_DRIFT)
        check_whole_result(pytfb.tfb(*arguments, seed=11, solver="native", **options), theirs, within)
        if "elasticnet" in arguments[3] and path.has_glmnet():
            with mock.patch.object(path, "has_glmnet", lambda: False):
                check_whole_result(pytfb.tfb(*arguments, seed=11, solver="native", **options), theirs, within)

    return run


GRID = [
    (fit, estimand, split, reg_d, bstrap_cov)
    for fit, estimand, split, reg_d, bstrap_cov in product(
        ("ols", "krls", "elasticnet"), ESTIMANDS, SPLITS, (False, True), (False, True)
    )
    # R stops on this one: see the differences.
    if not (fit == "krls" and reg_d and bstrap_cov)
]


@pytest.mark.parametrize(("fit", "estimand", "split", "reg_d", "bstrap_cov"), GRID, ids=str)
def test_grid(both, fit, estimand, split, reg_d, bstrap_cov):
    reps = {"bstrap_reps": 12} if bstrap_cov or fit == "elasticnet" else {}
    if fit == "krls" and bstrap_cov:
        # A resample's kernel is singular, which leaves R's own lower end for lambda to rounding.
        reps["L"] = 0.05
    both(X, d, y, fit, estimand, folds=split[0], samples=split[1], reg_d=reg_d, bstrap_cov=bstrap_cov, **reps)


@pytest.mark.parametrize(("estimand", "split", "reg_d"), list(product(ESTIMANDS, SPLITS, (False, True))), ids=str)
def test_bart_grid(r, within, estimand, split, reg_d):
    options = {"folds": split[0], "samples": split[1], "reg_d": reg_d, "ntree": 20, "ndpost": 300}
    theirs = r("tfb", "sketched_tfb", 11, X, d, y, "bart", estimand, **options, drift=SOLVER_DRIFT)
    ours = pytfb.tfb(X, d, y, "bart", estimand, seed=11, **options)
    assert outline(sketch(ours)) == outline(theirs)
    if split[0] > 1:
        within("fold membership", distance(ours.sample_1.indices.i_1, theirs["sample_1"]["indices"]["i_1"]), 0)
    if split == (2, 1):
        options["folds"] = ours.sample_1.indices.i_2
    reruns = [pytfb.tfb(X, d, y, "bart", estimand, seed=seed, **options).estimate for seed in range(12)]
    within(
        "BART estimate (in Monte Carlo SDs)",
        abs(final(theirs)["estimate"] - np.mean(reruns)) / np.std(reruns, ddof=1),
        4.5,
    )


CURVED = np.column_stack([X[:, :2], X[:, 0] ** 2])
SLOPES, V = np.array([2.0, 1.0, 0.1]), 0.02 * (np.eye(3) + 0.3)
V_FHAT = 0.05 * np.exp(-np.abs(X[:, :1] - X[:, 0]))
EXTRAS = {
    "confidence": ("ols", "att", {"confidence": 0.8, "folds": 2, "samples": 3}),
    "even samples": ("ols", "ate", {"folds": 2, "samples": 4}),
    "chi_q": ("krls", "ate", {"chi_q": 0.3}),
    "bstrap_reps default": ("ols", "att", {"bstrap_cov": True}),
    "ev_n": ("ols", "ate", {"ev_approx": True, "ev_n": 1, "folds": 2}),
    "ev_approx default": ("ols", "att", {"ev_approx": True, "X_c": study(90, 8)[0]}),
    "X_c": ("ols", "att", {"X_c": CURVED, "folds": 2}),
    "X_c and X_t": ("ols", "ate", {"X_c": CURVED, "X_t": X[:, :2]}),
    "X_t for KRLS": ("krls", "ate", {"X_t": CURVED[:, 1:]}),
    "krls lambda": ("krls", "att", {"lambda": 0.5}),
    "krls eigtrunc": ("krls", "att", {"eigtrunc": 0.01}),
    "ols and krls": (["ols", "krls"], "ate", {"folds": 2}),
    "beta": ("custom", "att", {"beta_c": SLOPES, "Vhat_c": V}),
    "beta with intercept": ("custom", "atc", {"beta_t": [1.5, *SLOPES], "Vhat_t": 0.02 * (np.eye(4) + 0.3)}),
    "fhat": ("custom", "att", {"fhat_c": X @ SLOPES, "Vhat_c": V_FHAT}),
    "fhat over beta": ("custom", "att", {"fhat_c": X @ SLOPES, "beta_c": -SLOPES, "Vhat_c": V_FHAT}),
    "beta and fhat": ("custom", "ate", {"beta_c": SLOPES, "Vhat_c": V, "fhat_t": X @ SLOPES + 1, "Vhat_t": V_FHAT}),
}
LASSO_EXTRAS = {
    "alpha": ("elasticnet", "att", {"alpha": 0.3, "nfolds": 5}),
    "penalty.factor": ("elasticnet", "ate", {"penalty.factor": [0, 1, 1, 2], "reg_d": True}),
    "foldid": ("elasticnet", "att", {"foldid": np.arange((d == 0).sum()) % 4 + 1}),
    "ev_approx": ("elasticnet", "att", {"ev_approx": True, "ev_n": 2}),
    "krls and elasticnet": (["krls", "elasticnet"], "ate", {"folds": 2, "samples": 2}),
}


@pytest.mark.parametrize("case", EXTRAS)
def test_named_extras(both, case):
    fit, estimand, options = EXTRAS[case]
    both(X, d, y, fit, estimand, **options)


@pytest.mark.parametrize("case", LASSO_EXTRAS)
def test_elastic_net_options(both, case):
    fit, estimand, options = LASSO_EXTRAS[case]
    both(X, d, y, fit, estimand, bstrap_reps=30, **options)


def test_text_treatment(both):
    both(X, np.where(d, "drug", "placebo"), y, "ols", "att")


def test_running_stream(r, within):
    theirs = r("tfb", "two_calls_on_one_stream", 3, X, d, y, "ols", "att", folds=2, bstrap_cov=True, drift=SOLVER_DRIFT)
    pytfb.set_seed(3)
    ours = [pytfb.tfb(X, d, y, "ols", "att", folds=2, bstrap_cov=True) for _ in range(2)]
    pytfb.set_seed(None)
    for result, estimate in zip(ours, theirs, strict=True):
        within("estimate (in SEs)", abs(result.estimate - estimate) / result.se, 1e-3)


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("fit", ["ols", "krls", "elasticnet"])
def test_nsw(both, fit, estimand):
    df = pytfb.datasets.nsw()
    # R's KRLS takes minutes on all the controls.
    df = df[(df.treat == 1) | (df.index % (6 if fit == "krls" else 1) == 0)]
    reps = {"bstrap_reps": 40} if fit == "elasticnet" else {}
    both(df.iloc[:, 1:-1].to_numpy(float), df.treat.to_numpy(), df.re78.to_numpy(), fit, estimand, folds=2, **reps)
