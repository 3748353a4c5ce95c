"""Robust inference, pooled weights, the arms' means and their contrasts."""

import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import pytfb
from pytfb import baselines
from pytfb.core.sampling import Sampling
from pytfb.fitting.analysis import FitError
from pytfb.models.influence import missed_trend
from pytfb.questions.reopening import reopen_fold

from .common import QUICK, X, d, make_study, run, up_to_rounding, y

ONES_X, TREATED = sm.add_constant(X), d == 1
BINARY = (y + 2 * np.random.default_rng(3).normal(size=160) > 1.5) * 1.0


def robust(**options):
    return run(inference="robust", **options)


def smoother(train):
    """Least squares on these rows, as a matrix from every outcome to every prediction."""
    return ONES_X @ np.linalg.pinv(ONES_X * train[:, None])


def enlarged(values, rows):
    return rows * (values - values[rows].mean()) * np.sqrt(rows.sum() / (rows.sum() - 1))


def coefficients_by_hand(weights, folds, arms, target):
    """What each outcome is multiplied by in its arm's mean, once the model's response to it is counted."""
    t, total = target / target.sum(), 0.0
    for own, rows in ((d == arm, rows) for arm in arms for rows in folds):
        u = rows * own * weights / weights[rows & own].sum() * t[rows].sum()
        total += u + (rows * t - u) @ smoother(own & ~rows if len(folds) > 1 else own)
    return total + t * ~np.isin(d, arms)


def scores_by_hand(coefficients, folds, arms, target):
    scores = 0.0
    for arm in (0, 1):
        own, predicted = d == arm, y.copy()
        for rows in folds if arm in arms else ():
            train = own & ~rows if len(folds) > 1 else own
            H = smoother(train)
            # The variance of a residual over the noise's: in-sample, or held out and less the level's common error.
            ratio = 1 - H.diagonal() if len(folds) == 1 else 1 + np.sum(H**2, axis=1) - 1 / train.sum()
            predicted[rows] = np.where(own, y - (y - H @ y) / np.sqrt(ratio), H @ y)[rows]
        scores += (2 * arm - 1) * (
            enlarged(predicted, target) / target.sum() + coefficients * enlarged(y - predicted, own)
        )
    return scores


@pytest.mark.parametrize(("folds", "samples"), [(1, 1), (2, 1), (3, 2)])
@pytest.mark.parametrize(
    ("estimand", "arms", "target"), [("att", [0], d == 1), ("atc", [1], d == 0), ("ate", [0, 1], d < 2)]
)
def test_ols_against_its_closed_form(estimand, arms, target, folds, samples):
    out = robust(estimand=estimand, folds=folds, samples=samples)
    splits = [(out.weights, [d < 2])] if folds == 1 else []
    splits += [(out[k].final.weights, list(out[k].indices.values())) for k in out if k.startswith("sample")]
    coefficients = np.mean([coefficients_by_hand(*split, arms, target) for split in splits], axis=0)
    each = np.array([scores_by_hand(coefficients, masks, arms, target) for _, masks in splits])
    imbalance, scores = out.estimate - out.tidy().augmented[0], each.mean(axis=0)
    assert out.variance == pytest.approx(np.sum(each**2) / samples + imbalance**2, rel=1e-9)
    parts = []
    for arm, own in enumerate((~TREATED, TREATED)):
        count = np.sum(coefficients[own] ** 2) ** 2 / np.sum(coefficients[own] ** 4)
        parts.append(np.sum(scores[own] ** 2) ** 2 / (count - (arm not in arms)))
    # These residuals are nearly symmetric, so skewness takes little from Satterthwaite's figure.
    satterthwaite = (out.variance / (out.variance - imbalance**2) * (scores @ scores)) ** 2 / sum(parts)
    assert 0.9 < out.df / min(satterthwaite, 159) <= 1 + 1e-9
    assert tuple(out.confidence_interval.values()) == pytest.approx(
        scipy.stats.t(out.df, out.estimate, out.se).interval(0.95)
    )
    assert out.p_value == pytest.approx(2 * scipy.stats.t.sf(abs(out.estimate) / out.se, out.df))


def nothing_to_balance(outcome=y, **options):
    return run(y=outcome, fit="custom", beta_c=np.zeros(3), Vhat_c=np.zeros((3, 3)), inference="robust", **options)


def test_with_nothing_to_balance_it_is_neymans_variance_on_satterthwaites_and_halls_degrees_of_freedom():
    skewed = np.exp(y / 2)
    out, arms = nothing_to_balance(skewed), [skewed[d == arm] for arm in (0, 1)]
    assert out.means.se.tolist() == pytest.approx([scipy.stats.sem(arm) for arm in arms])
    assert out.estimate / out.se == pytest.approx(scipy.stats.ttest_ind(*arms[::-1], equal_var=False).statistic)
    second, third = ([scipy.stats.moment(arm, k) / 80 ** (k - 1) for arm in arms] for k in (2, 3))
    skewness = (third[1] - third[0]) / sum(second) ** 1.5
    by_chance = sum(6 * part**3 / 80**2 for part in second) / sum(second) ** 3
    assert 1 / out.df == pytest.approx(
        out.means.se**4 @ [1 / 80, 1 / 79] / out.variance**2 + 0.8925 * (skewness**2 - by_chance), 1e-3
    )


def test_a_group_without_events_keeps_agresti_and_coulls_variance():
    count = TREATED.sum()
    padded = 2 / (count + 4)
    assert nothing_to_balance(BINARY * ~TREATED).means.se["treated"] ** 2 == pytest.approx(
        padded * (1 - padded) / count
    )


def test_imbalance_left_in_the_fit_counts_as_bias():
    apart = np.column_stack([X[:, 0] + 20 * d, X[:, 1:]])
    out = run(apart, d, y, "custom", beta_c=[1, 0, 0], Vhat_c=np.zeros((3, 3)), inference="robust")
    gap = apart[TREATED, 0].mean() - apart[~TREATED, 0].max()
    assert out.estimate - out.tidy().augmented[0] == pytest.approx(gap) and gap < out.se < 1.05 * gap


FITS = {
    "ols": {},
    "ols, both arms": {"reg_d": True},
    "krls": {"lambda_": 0.3},
    "krls, landmarks": {"lambda_": 0.3, "approx": "nystrom", "nystrom_m": 25},
    "elasticnet": {"lambda_": 0.2, "thresh": 1e-16},
    "poisson": {},
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", FITS)
def test_the_influence_is_the_derivative_of_the_fit(name, weighted):
    def fold(outcome):
        weights = {"sampling_weights": 1 + np.arange(160) % 4} if weighted else {}
        analysis = robust(y=outcome, fit=name.split(",")[0], folds=2, **FITS[name], **weights)._analysis
        fitted, data = reopen_fold(analysis.setup, analysis.splits[0], 0)
        return fitted[0].fit, data[0]

    (fit, data), (contrast, nudge) = fold(y + 10), np.random.default_rng(0).normal(size=(2, 160))
    moved = contrast[:80] @ (fold(y + 10 + 1e-4 * nudge)[0].fhat - fit.fhat) / 1e-4
    assert fit.form.influence(data, fit, contrast[:80]).coefficients @ nudge[data.train] == pytest.approx(
        moved, rel=1e-3
    )


def test_krls_smoothing_bias_is_that_of_its_gaussian_process():
    analysis = robust(y=X[:, 1] ** 2, fit="krls", lambda_=0.3, folds=2)._analysis
    (fitted, data), c = reopen_fold(analysis.setup, analysis.splits[0], 0), np.full(80, 1 / 80)
    data, fit = data[0], fitted[0].fit
    Z = (X - data.train_X.mean(axis=0)) / data.train_X.std(axis=0, ddof=1)
    K = np.exp(-scipy.spatial.distance.cdist(Z, Z, "sqeuclidean") / 3)
    inverse, across = (
        np.linalg.inv(K[np.ix_(data.train, data.train)] + 0.3 * np.eye(len(data.train))),
        K[np.ix_(data.rows, data.train)],
    )
    posterior, centred = (
        K[np.ix_(data.rows, data.rows)] - across @ inverse @ across.T,
        data.train_y - data.train_y.mean(),
    )
    unseen = c @ posterior @ c - 0.3 * np.sum((c @ across @ inverse) ** 2) - c**2 @ posterior.diagonal()
    amplitude = centred @ inverse @ centred / len(centred)
    assert fit.form.influence(data, fit, c).unseen_sd ** 2 == pytest.approx(amplitude * unseen)


def test_a_trend_that_the_smoother_misses_is_its_error_on_that_trend():
    line, contrast = X @ [2, 0, -1], np.where(X[:80, 0] > 1, 1, 0) / np.sum(X[:80, 0] > 1)
    mean_of_training = np.full(80, 1 / 80)
    assert missed_trend(X[80:], line[80:], Sampling(80), X[:80], contrast, mean_of_training) == pytest.approx(
        contrast @ line[:80] - line[80:].mean()
    )


def test_a_missed_trend_is_less_its_sandwich_variance_under_clusters_and_weights():
    clusters, weights = np.arange(80) // 4, np.resize([0.5, 1.5], 80)
    contrast, mean_of_training = (X[:80, 0] > 1) / np.sum(X[:80, 0] > 1), np.full(80, 1 / 80)
    line = sm.WLS(y[80:], ONES_X[80:], weights).fit(
        cov_type="cluster", cov_kwds={"groups": clusters, "use_correction": False}
    )
    gap = contrast @ ONES_X[:80] - ONES_X[80:].mean(axis=0)
    found = missed_trend(X[80:], y[80:], Sampling(80, clusters, weights), X[:80], contrast, mean_of_training)
    assert found**2 == pytest.approx((gap @ line.params) ** 2 - gap @ line.cov_params() @ gap * 80 / 76)


class TwoLines:
    def fit_draws(self, X_train, y_train, X_new, rng):
        train, new = (np.column_stack([X[:, 1:], X[:, :1] * X]) for X in (X_train, X_new))
        return BayesianLine().fit_draws(train, y_train, new, rng)


@pytest.mark.parametrize(
    "fit",
    ["ols", "krls", "gp", "auto", TwoLines(), make_pipeline(PolynomialFeatures(), LinearRegression())],
    ids=["ols", "krls", "gp", "auto", "own model", "scikit-learn"],
)
def test_an_effect_that_varies_is_no_part_of_a_training_residual(fit):
    outcome, options = y + 5 * d * X[:, 1], {} if isinstance(fit, str | TwoLines) else {"bstrap_reps": 10}
    out = run(y=outcome, fit=fit, estimand="ate", reg_d=True, sampling_weights=1 + np.arange(160) % 3, **options)
    fitted, data = reopen_fold(out._analysis.setup, out._analysis.splits[0], 0)
    control, treated = fitted[0].fit, fitted[1].fit
    expected = data[0].centred(outcome - np.where(d, treated.fhat, control.fhat))
    assert control.form.training_residuals(data[0], control) == pytest.approx(expected, abs=1e-6)


class BayesianLine:
    def fit_draws(self, X_train, y_train, X_new, rng):
        model, new = sm.OLS(y_train, sm.add_constant(X_train)).fit(), sm.add_constant(X_new)
        return new @ model.params, rng.multivariate_normal(model.params, model.cov_params(), 4000) @ new.T


@pytest.mark.parametrize("folds", [1, 2])
def test_draws_and_refits_of_a_line_give_the_interval_of_ols_where_the_model_matters(folds):
    covariate, _, _ = make_study(300, 1)
    rows = covariate, covariate[:, 0] > 0, np.random.default_rng(1).normal(size=300) + 0.1 * covariate[:, 0]
    ols = baselines.augmented(np.ones(300), *rows, "ols", folds=folds, seed=1, inference="robust")
    assert ols.model_share > 0.7
    for fit, tolerance in ((BayesianLine(), 0.05), (LinearRegression(), 0.2)):
        other = baselines.augmented(np.ones(300), *rows, fit, folds=folds, seed=1, inference="robust")
        assert other.estimate == pytest.approx(ols.estimate) and other.se == pytest.approx(ols.se, rel=tolerance)


def test_augmented_against_closed_forms():
    H, t, u = smoother(~TREATED), TREATED / TREATED.sum(), ~TREATED / np.sum(~TREATED)
    e, one = y - H @ y, ([d < 2], [0], TREATED)
    with pytest.warns(pytfb.ModelWarning, match='too short. Pass inference="robust"'):
        baselines.augmented(np.ones(160), X + d[:, None], d, y, "ols")
    classic, better = (
        baselines.augmented(np.ones(160), X, d, y, "ols", inference=kind) for kind in ("classic", "robust")
    )
    assert classic.variance == pytest.approx(t**2 @ (e - t @ e) ** 2 + u**2 @ e**2)
    assert classic.estimate == up_to_rounding(better.estimate)
    assert better.variance == pytest.approx(np.sum(scores_by_hand(coefficients_by_hand(np.ones(160), *one), *one) ** 2))
    assert not baselines.augmented(baselines.entropy_balancing(X, d, y), X, d, y, "ols").warnings


@pytest.mark.slow
def test_coverage_without_overlap():
    errors, halves = [], []
    for seed in range(300):
        draw = pytfb.datasets.no_overlap(1000, seed=seed)
        out = pytfb.tfb(
            pytfb.datasets.expand(draw.X), draw.d, draw.y, "ols", "att", folds=2, seed=seed, inference="robust"
        )
        errors.append(abs(out.estimate))
        halves.append(out.confidence_interval.upper - out.estimate)
    assert np.mean(np.less(errors, halves)) >= 0.93 and np.mean(halves) / np.quantile(errors, 0.95) < 1.3


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["att", "atc", "ate"]),
    st.sampled_from([(1, 1), (2, 1), (3, 2), (2, 3), ("own", 1)]),
    st.sampled_from(["classic", "robust"]),
)
def test_pooled_weights_and_means_give_the_estimate(seed, estimand, splitting, inference):
    folds = np.arange(160) < 50 if splitting[0] == "own" else splitting[0]
    out = run(estimand=estimand, folds=folds, samples=splitting[1], inference=inference, seed=seed)
    weights = out.pooled_weights
    means = [np.average(y[d == arm], weights=weights[d == arm]) for arm in (0, 1)]
    assert out.means.estimate.tolist() == pytest.approx(means, abs=1e-12)
    assert means[1] - means[0] == pytest.approx(out.estimate, abs=1e-12)
    assert [weights[d == arm].mean() for arm in (0, 1)] == pytest.approx([1, 1])
    assert out.contrast().confidence_interval == out.confidence_interval


def test_the_robust_estimate_is_the_mean_and_its_reports_describe_its_weights():
    out = robust(folds=2, samples=3)
    splits, row, w = [out[f"sample_{k}"] for k in (1, 2, 3)], out.tidy().iloc[0], out.pooled_weights[d == 0]
    estimates = [
        np.average(list(s.estimates.values()), weights=[d[rows].sum() for rows in s.indices.values()]) for s in splits
    ]
    assert out.estimate == pytest.approx(np.mean(estimates)) and out.pooled_weights[TREATED] == pytest.approx(1)
    assert row.monte_carlo_se == pytest.approx(scipy.stats.sem(estimates))
    assert (row.ess_control, row.max_weight) == pytest.approx((w.sum() ** 2 / (w @ w), w.max()))
    assert out.balance().smd_after["X2"] == pytest.approx(pytfb.balance_table(X, d, out.pooled_weights).smd_after["X2"])
    assert all(text in str(out.summary()) for text in ("Monte Carlo error", "Model's share", "mean of 3 splits"))


@pytest.mark.parametrize("fit", QUICK)
def test_robust_inference_leaves_the_weights_and_is_free_of_units(fit):
    plain, out = (run(fit=fit, folds=2, variant="paper", inference=kind) for kind in ("classic", "robust"))
    moved = robust(y=1024 * y, fit=fit, folds=2, variant="paper")
    assert np.array_equal(plain.weights, out.weights) and plain.df == np.inf
    assert (moved.se / 1024, moved.df) == pytest.approx((out.se, out.df), rel=1e-4)


def test_ratios_against_the_two_by_two_table():
    out = run(y=BINARY, fit="custom", beta_c=[BINARY[d == 0].mean(), 0, 0, 0], Vhat_c=np.zeros((4, 4)))
    table = sm.stats.Table2x2([[BINARY[d == arm].sum(), (1 - BINARY[d == arm]).sum()] for arm in (1, 0)])
    for kind, name in (("ratio", "riskratio"), ("odds_ratio", "oddsratio")):
        found = out.contrast(kind)
        assert found.estimate == pytest.approx(getattr(table, name))
        assert tuple(found.confidence_interval.values()) == pytest.approx(getattr(table, f"{name}_confint")())
        assert found.p_value == pytest.approx(getattr(table, f"{name}_pvalue")())
    assert "risk difference" in str(out.summary()) and "risk" not in str(run().summary())


@pytest.mark.parametrize(
    ("outcome", "kind", "message"),
    [
        (y, "odds_ratio", "from 0 to 1"),
        (y - 9, "ratio", "above 0"),
        (BINARY * d, "ratio", "above 0"),
        (y, "rate", "ratio"),
    ],
)
def test_undefined_contrasts(outcome, kind, message):
    with pytest.raises(pytfb.InputError, match=message):
        run(y=outcome).contrast(kind)


def test_what_is_unseen_adds_up_over_folds_and_is_added_to_the_variance():
    out = robust(fit="krls", folds=2)
    analysis, shares = out._analysis, [d[rows].mean() * rows.sum() / 80 for rows in out.sample_1.indices.values()]
    (split,), folds = analysis.splits, []
    unseen = np.dot(shares, [fold.errors[0].influence.unseen_sd for fold in split.folds])
    for fold, more in zip(split.folds, (0.1, 0.3), strict=True):
        (influence, correction) = fold.errors[0]
        folds.append(
            fold._replace(errors={0: FitError(influence._replace(unseen_sd=influence.unseen_sd + more), correction)})
        )
    changed = pytfb.TFBResult._of(analysis._replace(splits=[split._replace(folds=folds)]))
    assert changed.variance - out.variance == pytest.approx((unseen + np.dot(shares, [0.1, 0.3])) ** 2 - unseen**2)


def first_fold(**options):
    analysis = robust(**options)._analysis
    fitted, data = reopen_fold(analysis.setup, analysis.splits[0], 0)
    return fitted[0].fit, data[0]


def test_glm_residuals_are_studentised_as_in_statsmodels():
    for folds in (1, 2):
        fit, data = first_fold(y=BINARY, fit="logit", folds=folds)
        model = sm.GLM(data.train_y, ONES_X[data.train], sm.families.Binomial()).fit(tol=1e-12)
        own = d[data.rows] == 0
        residuals, p = (BINARY[data.rows] - fit.fhat)[own], fit.fhat[own]
        ratio = model.get_prediction(ONES_X[data.rows[own]]).var_pred_mean / (p * (1 - p))
        if folds == 1:
            assert fit.form.held_out(data, fit, residuals) == pytest.approx(residuals / np.sqrt(1 - ratio), 1e-5)
        else:
            assert fit.form.less_model_error(data, own, residuals) == pytest.approx(
                residuals / np.sqrt(1 + ratio), 1e-5
            )


def test_a_glm_of_both_arms_studentises_each_row_at_its_own_treatment():
    fit, data = first_fold(y=BINARY, fit="logit", reg_d=True)
    model = sm.GLM(BINARY, np.column_stack([ONES_X, d]), sm.families.Binomial()).fit(tol=1e-12)
    held_out = fit.form.held_out(data, fit, fit.form.training_residuals(data, fit))
    assert held_out == pytest.approx(model.resid_response / np.sqrt(1 - model.get_hat_matrix_diag()), 1e-5)


def test_ridge_has_the_influence_that_gives_its_fit():
    fit, data = first_fold(fit="elasticnet", alpha=0, lambda_=2, thresh=1e-16, folds=2)
    contrast = np.random.default_rng(0).normal(size=80)
    assert fit.form.influence(data, fit, contrast).coefficients @ data.train_y == pytest.approx(contrast @ fit.fhat)


def test_the_lassos_shrinkage_is_its_distance_from_least_squares():
    fit, data = first_fold(X=X[:, :1], fit="elasticnet", lambda_=0.5, folds=2, variant="paper", bstrap_reps=400)
    contrast = (X[data.rows, 0] - X[data.rows, 0].mean()) / 80
    lost = (np.polyfit(data.train_X[:, 0], data.train_y, 1)[0] - fit.beta[0]) * (contrast @ X[data.rows, 0])
    assert fit.form.influence(data, fit, contrast).unseen_sd == pytest.approx(lost, rel=0.05)
