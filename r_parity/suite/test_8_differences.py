"""Each documented difference from R, with both sides shown."""

import numpy as np
import pytest

import pytfb
from pytfb.runtime.rrandom import RStream
from r_parity.measure import distance, final

from .shared import SOLVER_DRIFT, sketch, study

X, d, y = study(90)


@pytest.fixture
def in_r(r):
    return lambda *arguments, **options: r("tfb", "sketched_tfb", 1, *arguments, **options, drift=SOLVER_DRIFT)


def here(*arguments, **options):
    return pytfb.tfb(*arguments, seed=1, **options)


def same(ours, theirs):
    return abs(ours.estimate - final(theirs)["estimate"]) < 1e-3 * ours.se


def same_matrix(ours, theirs):
    return distance(sketch(ours)["sums"], theirs["sums"]) < 1e-6


def test_krls_covariance_depends_on_units_only_in_r(in_r):
    theirs = {unit: in_r(X, d, y * unit, "krls", "att") for unit in (1, 0.1)}
    assert abs(theirs[0.1]["estimate"] / 0.1 - theirs[1]["estimate"]) > 0.02
    assert all(same(here(X, d, y * unit, "krls", "att"), theirs[unit]) for unit in theirs)
    paper = {unit: here(X, d, y * unit, "krls", "att", variant="paper") for unit in theirs}
    assert paper[0.1].estimate / 0.1 == pytest.approx(paper[1].estimate, rel=1e-9)
    assert same_matrix(paper[1].covariances.V_c * y[d == 0].var(ddof=1), theirs[1]["covariances"]["V_c"])


@pytest.mark.usefixtures("route")
def test_lasso_resamples_pairs_in_r_and_residuals_in_the_paper(in_r):
    theirs = in_r(X, d, y, "elasticnet", "att", bstrap_reps=30)
    paper = here(X, d, y, "elasticnet", "att", bstrap_reps=30, variant="paper")
    assert distance(paper.betas.beta_c, theirs["betas"]["beta_c"]) < 1e-6
    for method in ("pairs", "residual"):
        pytfb.set_seed(1)
        pytfb.tfb(X, d, y, "ols", "att")  # Draws the one fold.
        V = pytfb.lasso_bootstrap(X[d == 0], y[d == 0], 30, method).V
        assert same_matrix(V, theirs["covariances"]["V_c"]) == (method == "pairs")
        assert np.allclose(V, paper.covariances.V_c) == (method == "residual")


def test_ols_is_hc3_in_r_and_hc0_in_the_paper(in_r, r):
    hc0, hc3 = (r("sandwich", "sandwich_lm", X[d == 0], y[d == 0], kind)["V"] for kind in ("HC0", "HC3"))
    assert same_matrix(hc3, in_r(X, d, y, "ols", "att")["covariances"]["V_c"])
    assert distance(here(X, d, y, "ols", "att", variant="paper").covariances.V_c, hc0) < 1e-9 < 0.1 < distance(hc0, hc3)


def test_ate_degrees_of_freedom(in_r):
    options = {"beta_c": [2, 1, 0], "Vhat_c": 0.02 * np.eye(3), "fhat_t": X @ [2, 2, 0], "Vhat_t": 0.01 * X @ X.T}
    theirs = in_r(X, d, y, "custom", "ate", **options)
    assert same(here(X, d, y, "custom", "ate", **options), theirs)
    assert not same(here(X, d, y, "custom", "ate", variant="paper", **options), theirs)
    # R gives the paper's answer once the treated V makes up for the quantile of 3 degrees of freedom, not 90.
    options_r = options | {"Vhat_t": options["Vhat_t"] * 113.145270 / 7.814728}
    assert same(here(X, d, y, "custom", "ate", variant="paper", **options), in_r(X, d, y, "custom", "ate", **options_r))


def test_fold_variance_centre(in_r):
    theirs = in_r(X, d, y, "ols", "att", folds=2, bstrap_cov=True)["sample_1"]
    paper = here(X, d, y, "ols", "att", folds=2, bstrap_cov=True, variant="paper").sample_1
    rows = paper.indices.i_1
    effects = (y[rows] - paper.yhats.yhat_c1)[d[rows] == 1]
    about = [
        np.sum((effects - centre) ** 2) / len(effects) ** 2 for centre in (paper.final.estimate, paper.estimates.wdim_1)
    ]
    assert abs(about[0] - about[1]) > 1e-3
    assert theirs["variances"]["v_hat_1"] - paper.variances.v_hat_1 == pytest.approx(about[0] - about[1], rel=1e-2)


@pytest.mark.usefixtures("route")
def test_columns_past_n_vanish_only_in_r(in_r):
    arguments = (*study(40, 60), "elasticnet", "att")
    theirs = in_r(*arguments, bstrap_reps=20)
    assert len(theirs["betas"]["beta_c"]) == 39 and same(here(*arguments, bstrap_reps=20), theirs)
    assert len(here(*arguments, bstrap_reps=20, variant="paper").betas.beta_c) == 60


def test_krls_bootstrap(in_r):
    theirs = in_r(X, d, y, "krls", "att", bstrap_cov=True, bstrap_reps=100, L=0.05)
    assert same(here(X, d, y, "krls", "att", bstrap_cov=True, bstrap_reps=100, L=0.05), theirs)
    # Resampled residuals estimate the closed form; resampled pairs are far from it.
    spreads = {}
    for name, options in {
        "closed": {"variant": "paper"},
        "paper": {"variant": "paper", "bstrap_cov": True},
        "r": {"bstrap_cov": True},
    }.items():
        out = here(X, d, y, "krls", "att", **options)
        spreads[name] = np.trace(out.Xs.X_c @ out.covariances.V_c @ out.Xs.X_c.T)
    assert spreads["paper"] == pytest.approx(spreads["closed"], rel=0.15) and spreads["r"] > 10 * spreads["closed"]


def test_bart_pools_the_arms_only_in_the_paper(in_r):
    options = {"ntree": 20, "ndpost": 50}
    moved = y + 50 * d * X[:, 2]
    assert np.array_equal(*(in_r(X, d, outcome, "bart", "att", **options)["yhats"]["yhat_c"] for outcome in (y, moved)))
    for variant in ("r", "paper"):
        fits = [here(X, d, outcome, "bart", "att", variant=variant, **options).yhats.yhat_c for outcome in (y, moved)]
        assert np.array_equal(*fits) == (variant == "r")


def test_gbart_splits_a_tree_a_second_time_too_seldom(r):
    covariates, _, outcome = study(400, 5)
    covariates = covariates.argsort(axis=0).argsort(axis=0)
    shares = {"R": r("BART", "gbart_tree_sizes", covariates, outcome, drift=0.03)}
    for variant in ("r", "paper"):
        fit = pytfb.gbart(covariates, outcome, k=1e4, ntree=1, ndpost=40_000, variant=variant, seed=1)
        shares[variant] = np.bincount(fit.varcount.sum(axis=1))[:4] / 40_000
    odds = {name: share[2] / share[1] for name, share in shares.items()}
    assert odds["R"] / odds["paper"] == pytest.approx(0.5, rel=0.1)
    assert shares["r"] == pytest.approx(shares["R"], abs=0.015)


def test_r_ignores_kernelfn(r):
    theirs = r("tfb", "tfb_with_linear_kernelfn", 1, X, d, y, "krls", "att", drift=SOLVER_DRIFT)
    assert same(here(X, d, y, "krls", "att"), theirs)
    ours = here(X, d, y, "krls", "att", kernelfn=lambda a, b: a @ b)
    assert not same(ours, theirs)
    assert ours.estimate == pytest.approx(here(X, d, y, "krls", "att", whichkernel="linear").estimate, rel=1e-8)


@pytest.mark.parametrize("options", [{"sigma": 12}, {"whichkernel": "poly2", "derivative": False}], ids=str)
def test_r_balances_the_default_kernel_whatever_it_fits(in_r, options):
    theirs, ours = in_r(X, d, y, "krls", "att", **options), here(X, d, y, "krls", "att", **options)
    assert distance(ours.betas.beta_c, theirs["betas"]["beta_c"]) < 1e-8
    assert same_matrix(here(X, d, y, "krls", "att").Xs.X_c, theirs["Xs"]["X_c"])
    assert distance(ours.Xs.X_c[d == 0], pytfb.krls(X[d == 0], y[d == 0], **options).K) < 1e-12


def test_r_ignores_x_t_for_the_atc(in_r):
    other = np.column_stack([X[:, 0], X[:, 0] ** 2])
    assert same(here(X, d, y, "ols", "atc"), in_r(X, d, y, "ols", "atc", X_t=other))
    through_x_c = in_r(X, d, y, "ols", "atc", X_c=other)
    assert same(here(X, d, y, "ols", "atc", X_t=other), through_x_c)
    with pytest.warns(pytfb.DataWarning, match="X_t"):
        assert same(here(X, d, y, "ols", "atc", X_c=other), through_x_c)


def test_r_returns_na_for_a_missing_outcome(in_r):
    missing = np.where(np.arange(90) == d.argmax(), np.nan, y)
    assert np.isnan(in_r(X, d, missing, "ols", "att")["estimate"])
    with pytest.raises(pytfb.InputError, match="Missing"):
        here(X, d, missing, "ols", "att")


def test_r_does_not_check_its_solver(r):
    theirs = r("tfb", "tfb_with_failing_solver", X, d, y, "ols", "att")
    assert theirs["warnings"] == 0 and np.isfinite(theirs["estimate"])
    with pytest.warns(pytfb.SolverWarning, match="not certified"):
        assert here(X, d, y, "ols", "att", solver="scs", solver_options={"max_iters": 25}).status == "inaccurate"


@pytest.mark.parametrize(
    ("design", "fit", "options"),
    [
        (np.column_stack([X, d * (X[:, 0] > 1)]), "ols", {}),
        (np.column_stack([X, d * (X[:, 0] > 1)]), "krls", {}),
        (X[:, :1], "elasticnet", {}),
        (X, "elasticnet", {"lambda": [0.3, 0.1, 0.01]}),
        (X, "krls", {"reg_d": True, "bstrap_cov": True, "bstrap_reps": 20}),
        (X[:, :2], "ols", {"ev_approx": True}),
        (X + 1e9, "ols", {}),
        (X, ["custom", "ols"], {"beta_c": [2, 1, 0], "Vhat_c": 0.01 * np.eye(3)}),
    ],
    ids=[
        "constant for ols",
        "constant for krls",
        "one covariate",
        "lambda",
        "krls pooled bootstrap",
        "ev_approx",
        "offset",
        "mixed",
    ],
)
def test_what_stops_r_runs_here(r, design, fit, options):
    estimand, target = ("ate", d >= 0) if isinstance(fit, list) else ("att", d == 1)
    assert r("tfb", "tfb_stops", design, d, y, fit, estimand, **options)
    out = here(design, d, y, fit, estimand, **options)
    assert out.status == "optimal" and abs(out.estimate - np.mean(1 + X[target, 1])) < 3 * out.se


def test_newer_krls_defaults_are_undone(r):
    """With KRLS 1.7 installed, this is the case that its approximation and bandwidth would break."""
    wide = study(1100, 2)
    assert (wide[1] == 0).sum() > 500
    theirs = r("tfb", "tfb_coefficients", *wide, "krls", "att", L=0.05)
    assert distance(here(*wide, "krls", "att", L=0.05).betas.beta_c, theirs) < 1e-8


def test_row_order_moves_only_r_lambda_when_the_kernel_is_singular(r):
    orders = [RStream(seed).permutation(45) % 25 for seed in range(12)]
    ours = [pytfb.krls(X[rows], y[rows]).lambda_ for rows in orders]
    at_eps = pytfb.krls(X[orders[0]], y[orders[0]], L=np.finfo(float).eps).lambda_
    assert np.ptp(ours) < 1e-12 and abs(at_eps - ours[0]) > 1e-3
    # Which of the two R finds depends on its linear algebra library too.
    for rows in orders:
        assert r("KRLS", "krls_lambda", X[rows], y[rows], drift=np.inf) in (
            pytest.approx(ours[0]),
            pytest.approx(at_eps),
        )
