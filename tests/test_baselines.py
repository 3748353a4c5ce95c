import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.spatial
import scipy.stats
import statsmodels.api as sm

import pytfb
from pytfb import baselines

from .common import X, d, make_study, run, y

Z = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
K = np.exp(-scipy.spatial.distance.cdist(Z, Z, "sqeuclidean") / 3)
ARMS = [("att", 0, d == 1), ("atc", 1, d == 0), ("ate", 0, d >= 0), ("ate", 1, d >= 0)]
WEIGHTING = [
    baselines.entropy_balancing,
    baselines.approximate_balancing,
    baselines.kernel_balancing,
    baselines.kernel_optimal_matching,
]


def solved(rows, cost, constraints=lambda u: []):
    u = cp.Variable(rows.sum(), nonneg=True)
    cp.Problem(cp.Minimize(cost(u)), [cp.sum(u) == 1, *constraints(u)]).solve(solver=cp.CLARABEL)
    return u.value * rows.sum()


def test_difference_in_means():
    out, test = baselines.difference_in_means(X, d, y), scipy.stats.ttest_ind(y[d == 1], y[d == 0], equal_var=False)
    assert out.estimate / out.se == pytest.approx(test.statistic)


@pytest.mark.parametrize(("estimand", "arm", "target"), ARMS)
def test_entropy_balancing(estimand, arm, target):
    own, w = d == arm, baselines.entropy_balancing(X, d, y, estimand).weights[d == arm]
    assert w @ X[own] / own.sum() == pytest.approx(X[target].mean(axis=0), abs=1e-9)
    assert w == pytest.approx(
        solved(own, lambda u: -cp.sum(cp.entr(u)), lambda u: [u @ X[own] == X[target].mean(axis=0)]), abs=2e-3
    )


@pytest.mark.parametrize("estimand", ["att", "ate"])
@pytest.mark.slow
def test_entropy_balancing_standard_error_against_the_jackknife(estimand):
    X, d, y = make_study(400)
    y = y + (1 + d) * X[:, 0] ** 2
    left_out = [
        baselines.entropy_balancing(*(np.delete(v, k, axis=0) for v in (X, d, y)), estimand).estimate
        for k in range(400)
    ]
    assert baselines.entropy_balancing(X, d, y, estimand).se == pytest.approx(np.std(left_out) * 399**0.5, rel=0.08)


@pytest.mark.parametrize(("estimand", "arm", "target"), ARMS)
def test_approximate_balancing(estimand, arm, target):
    own = d == arm
    centred = Z[own] - Z[target].mean(axis=0)
    default = baselines.approximate_balancing(X, d, y, estimand).weights[own]
    assert default == pytest.approx(
        solved(own, lambda u: cp.sum_squares(u) + cp.square(cp.norm_inf(u @ centred))), abs=2e-3
    )
    w = baselines.approximate_balancing(X, d, y, estimand, tolerance=0.02).weights[own]
    assert np.abs(w @ centred / own.sum()).max() == pytest.approx(0.02, abs=1e-6)
    # At the optimum, the positive weights are affine in the covariates.
    assert sm.OLS(w[w > 1e-3], sm.add_constant(centred[w > 1e-3])).fit().rsquared > 1 - 1e-7


@pytest.mark.parametrize(("estimand", "arm", "target"), ARMS)
def test_kernel_optimal_matching(estimand, arm, target):
    own = d == arm
    w = baselines.kernel_optimal_matching(X, d, y, estimand, penalty=0.3).weights[own]
    quadratic, linear = cp.psd_wrap(K[own][:, own] + 0.3 * np.eye(own.sum())), K[own][:, target].mean(axis=1)
    assert w == pytest.approx(solved(own, lambda u: 100 * (cp.quad_form(u, quadratic) - 2 * linear @ u)), abs=2e-3)


def test_kom_penalty_maximises_the_likelihood():
    own, chosen = d == 0, baselines.kernel_optimal_matching(X, d, y).penalty
    centred = y[own] - y[own].mean()

    def likelihood(penalty):
        shape = K[own][:, own] + penalty * np.eye(own.sum())
        return scipy.stats.multivariate_normal(
            cov=shape * (centred @ np.linalg.solve(shape, centred)) / own.sum()
        ).logpdf(centred)

    assert likelihood(chosen) > max(likelihood(chosen * factor) for factor in (0.1, 0.95, 1.05, 10))


def test_kernel_balancing():
    out, vectors = baselines.kernel_balancing(X, d, y), np.linalg.eigh(K)[1][:, ::-1]
    assert out.weights == pytest.approx(
        baselines.entropy_balancing(vectors[:, : out.components], d, y).weights, abs=1e-5
    )

    def worst_bias(w):
        signed = np.where(d, 1 / d.sum(), -w / (1 - d).sum())
        return signed @ K @ signed

    others = [baselines.kernel_balancing(X, d, y, components=count).weights for count in range(1, out.components)]
    assert len(others) > 3 and worst_bias(out.weights) < min(map(worst_bias, others))


def test_infeasible_balance_is_an_error():
    apart = X[:, 0] > 0
    for method, options in (
        (baselines.entropy_balancing, {}),
        (baselines.approximate_balancing, {"tolerance": 0.01}),
        (baselines.kernel_balancing, {"components": 90}),
    ):
        with pytest.raises(pytfb.InfeasibleError, match="infeasible"):
            method(X, apart, y, **options)


def test_entropy_balancing_on_the_edge_of_feasibility():
    absent = (d == 0) & (X[:, 1] > 1)
    w = baselines.entropy_balancing(np.column_stack([X, absent]), d, y).weights
    assert w[absent].max() < 1e-7


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_augmentation_and_g_computation(estimand):
    f0, f1 = (sm.OLS(y[d == arm], sm.add_constant(X[d == arm])).fit().predict(sm.add_constant(X)) for arm in (0, 1))
    imputed = {"att": (y - f0)[d == 1], "atc": (f1 - y)[d == 0], "ate": f1 - f0}[estimand].mean()
    assert baselines.g_computation(X, d, y, "ols", estimand).estimate == pytest.approx(imputed)
    assert baselines.augmented(np.ones(160), X, d, y, "ols", estimand).estimate == pytest.approx(imputed)
    exact = baselines.entropy_balancing(X, d, y, estimand)
    assert baselines.augmented(exact, X, d, y, "ols", estimand).estimate == pytest.approx(exact.estimate)
    tfb = run(fit="krls", estimand=estimand)
    assert baselines.augmented(tfb, X, d, y, "krls", estimand).estimate == pytest.approx(tfb.tidy().augmented[0])


def test_standard_errors_only_where_sound():
    sound = [
        baselines.augmented(np.ones(160), X, d, y, fit, folds=folds, seed=1)
        for fit, folds in (("ols", 1), ("elasticnet", 2))
    ]
    unsound = [
        *(method(X, d, y) for method in WEIGHTING[1:]),
        baselines.g_computation(X, d, y, "ols"),
        baselines.augmented(np.ones(160), X, d, y, "krls"),
    ]
    assert all(out.se > 0 for out in sound) and all(np.isnan(out.se) and "no sound one" in repr(out) for out in unsound)


@pytest.mark.parametrize(
    "method", [baselines.difference_in_means, *WEIGHTING, lambda *data: baselines.g_computation(*data, "ols")]
)
def test_results_work_like_tfbs(method):
    out = pickle.loads(pickle.dumps(method(X, d, y)))
    assert "Effective sample size" in str(out.summary()) and pytfb.compare([out, run()]).estimate[0] == out.estimate
    assert out.balance().smd_after["X1"] == pytest.approx(pytfb.balance_table(X, d, out).smd_after["X1"])
    assert pytfb.tfi(out, X, d, [1, 0, 0], np.zeros((3, 3))) == pytest.approx(
        abs(out.balance("paper").smd_after["X1"]) * X[:, 0].std(ddof=1)
    )
    with pytest.raises(pytfb.InputError, match="Missing"):
        method(X, d, y * np.nan)


def test_nsw_figures_of_the_paper():
    df = pytfb.datasets.nsw()
    assert round(baselines.entropy_balancing("~ .", "treat", "re78", data=df).estimate) == 2425
    assert round(baselines.approximate_balancing(pytfb.datasets.nsw_design(), df.treat, df.re78).estimate) == 1676
