"""GLMs, scikit-learn estimators, and the user's own models."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import pytfb

from .common import FRAME, X, d, run, y

rng = np.random.default_rng(5)
BINARY, COUNTS = (X[:, 0] + 2 * rng.normal(size=160) > 0) * 1.0, rng.poisson(np.exp(1 + X[:, 0] / 2))
FAMILIES = {
    "logit": (sm.families.Binomial(), BINARY),
    "probit": (sm.families.Binomial(sm.families.links.Probit()), BINARY),
    "poisson": (sm.families.Poisson(), COUNTS),
}


@pytest.mark.parametrize("reg_d", [False, True])
@pytest.mark.parametrize("fit", FAMILIES)
def test_delta_method_against_statsmodels(fit, reg_d):
    family, outcome = FAMILIES[fit]
    new = sm.add_constant(X)
    train, rows = new, d == 0
    if reg_d:
        new, train, rows = np.column_stack([new, 0 * d]), np.column_stack([new, d]), d >= 0
    model = sm.GLM(outcome[rows], train[rows], family).fit(tol=1e-13)
    gradient = family.link.inverse_deriv(new @ model.params)[:, None] * new
    V = gradient @ model.cov_params() @ gradient.T
    out = run(y=outcome, fit=fit, reg_d=reg_d)
    assert out.yhats.yhat_c == pytest.approx(model.predict(new), abs=1e-7) and out.covariances.V_c == pytest.approx(
        V, abs=1e-7
    )
    assert out.weights == pytest.approx(
        run(y=outcome, fit="custom", fhat_c=model.predict(new), Vhat_c=V).weights, abs=1e-5
    )
    sandwich = gradient @ model.model.fit(cov_type="HC0").cov_params() @ gradient.T
    resampled = run(y=outcome, fit=fit, reg_d=reg_d, bstrap_cov=True, bstrap_reps=200).covariances.V_c
    assert 0.8 < resampled.trace() / sandwich.trace() < 1.5


@pytest.mark.parametrize(
    ("fit", "expected"), [("logit", lambda k, n: (k + 0.5) / (n + 1)), ("poisson", lambda k, n: (k + 0.5) / n)]
)
def test_separation_gives_firths_estimate(fit, expected):
    level = X[:, 0] > 0.8
    outcome = BINARY * ~level
    with pytest.warns(pytfb.ModelWarning, match="Separation"):
        out = run(X=level, y=outcome, fit=fit)
    # In a saturated model, Firth's estimate adds half an event to each cell.
    for cell in (level, ~level):
        rows = cell & (d == 0)
        assert out.yhats.yhat_c[cell] == pytest.approx(expected(outcome[rows].sum(), rows.sum()), rel=1e-5)


@pytest.mark.parametrize("fit", FAMILIES)
@pytest.mark.parametrize("outcome", [X[:, 0] > 0, np.zeros(160)], ids=["complete", "no events"])
def test_separation_leaves_finite_weights(fit, outcome):
    out = run(y=outcome, fit=fit, folds=2)
    assert np.isfinite(out.weights).all() and not any("converge" in text for text in out.warnings)
    assert any("Separation" in text for text in out.warnings) == (fit != "poisson" and outcome.any())


def test_outcomes_that_do_not_suit_the_glm():
    for fit, message in (("probit", "0s and 1s"), ("poisson", "0 or more")):
        with pytest.raises(pytfb.InputError, match=message):
            run(fit=fit)
    with pytest.warns(pytfb.ModelWarning, match="bstrap_cov=True"):
        run(y=1000 * COUNTS, fit="poisson")


def test_a_linear_pipeline_has_the_predictions_and_spread_of_ols():
    model = make_pipeline(StandardScaler(), LinearRegression())
    ours, ols = run(fit=model, folds=2).sample_1, run(folds=2, variant="paper").sample_1
    assert ours.yhats.yhat_c1 == pytest.approx(ols.yhats.yhat_c1) and not hasattr(model[1], "coef_")
    centre = np.eye(80) - 1 / 80
    ratio = np.trace(centre @ ours.covariances.V_c1) / np.trace(
        centre @ ols.Xs.X_c1 @ ols.covariances.V_c1 @ ols.Xs.X_c1.T
    )
    assert 0.9 < ratio < 1.5


def test_a_pipeline_can_encode_the_users_own_columns():
    frame = FRAME[["a", "c"]].assign(g=np.resize(["u", "v", "w"], 160))
    own = make_pipeline(make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough"), LinearRegression())
    for reg_d in (False, True):
        first, second = (
            run(X=frame, fit=model, folds=2, bstrap_reps=10, reg_d=reg_d) for model in (own, LinearRegression())
        )
        assert first.estimate == pytest.approx(second.estimate)


def test_random_learners_are_seeded_and_classifiers_give_probabilities():
    forest = RandomForestRegressor(5)
    assert run(fit=forest, folds=2, bstrap_reps=5) == run(fit=forest, folds=2, bstrap_reps=5)
    logistic = run(y=BINARY, fit=LogisticRegression(C=1e9, tol=1e-9), folds=2, bstrap_reps=5).sample_1
    assert logistic.yhats.yhat_c1 == pytest.approx(run(y=BINARY, fit="logit", folds=2).sample_1.yhats.yhat_c1, abs=1e-4)
    with pytest.raises(pytfb.OptionError, match="classifier"):
        run(fit=LogisticRegression())
    with pytest.raises(pytfb.OptionError, match="instance"):
        run(fit=LinearRegression)
    with pytest.warns(pytfb.ModelWarning, match="folds=2"):
        run(fit=forest, bstrap_reps=5)


def test_a_learners_own_warnings_come_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        run(fit=Lasso(1e-6, max_iter=1), folds=2, bstrap_reps=10)
    assert [w.category for w in caught] == [pytfb.ModelWarning] and "ConvergenceWarning" in str(caught[0].message)


class Fixed:
    def __init__(self, spoil=lambda predictions, draws: (predictions, draws)):
        self.spoil = spoil

    def fit_draws(self, X_train, y_train, X_new, rng):
        return self.spoil(X_new @ [2, 0, -1], np.random.default_rng(0).normal(size=(30, 3)) @ X_new.T / 10)


def test_own_model_equals_a_custom_fit():
    fhat, draws = Fixed().fit_draws(X, y, X, None)
    custom = run(X=pd.DataFrame(X), fit="custom", fhat_c=fhat, Vhat_c=np.cov(draws.T))
    assert run(fit=Fixed()).weights == pytest.approx(custom.weights.to_numpy(), abs=1e-7)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p, draws: p, "pair"),
        (lambda p, draws: (p, draws.T), "draws have shape"),
        (lambda p, draws: (p * np.nan, draws), "missing"),
    ],
)
def test_own_model_is_checked(spoil, message):
    with pytest.raises(pytfb.InputError, match=message):
        run(fit=Fixed(spoil))
