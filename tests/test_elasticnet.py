import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytfb
from pytfb.inputs.sampling import Sampling
from pytfb.models.elasticnet import path, selection
from pytfb.models.elasticnet.path import Penalty, fit_path
from pytfb.models.elasticnet.refit import Refit

from .common import make_study, run

OPTIONS = [
    {},
    {"alpha": 0.5},
    {"alpha": 0},
    {"alpha": 0.6, "penalty_factor": [0, 1, 2, 1, 3, 1]},
    {"standardize": False},
    {"intercept": False},
]


@pytest.fixture
def without_glmnet(monkeypatch):
    def remove():
        for module in (path, selection):
            monkeypatch.setattr(module, "has_glmnet", lambda: False)

    return remove


@pytest.mark.parametrize("engine", ["installed", "scikit-learn"])
def test_lasso_meets_its_optimality_conditions(engine, without_glmnet):
    if engine == "scikit-learn":
        without_glmnet()
    X, _, y = make_study(100, 12)
    fit = pytfb.lasso_bootstrap(X, y, 5, seed=1, thresh=1e-16)
    pull, selected = (y - fit.predict(X)) @ (X / X.std(axis=0)) / 100, fit.coefficients != 0
    assert 0 < selected.sum() < 12 and np.abs(pull[~selected]).max() <= fit.lambda_
    assert pull[selected] == pytest.approx(fit.lambda_ * np.sign(fit.coefficients[selected]), rel=1e-5)


@pytest.mark.needs_glmnet
@given(st.integers(0, 10**6), st.sampled_from([1, 0.5, 0]), st.booleans(), st.sampled_from([3, 60]))
def test_refits_stop_where_glmnet_stops(seed, alpha, standardize, columns):
    X, _, y = make_study(40, columns, seed)
    X[:, 1] = np.arange(40) == 0  # Constant in many resamples.
    rng = np.random.default_rng(seed)
    penalty, rows = (
        Penalty(alpha, rng.integers(0, 3, columns) + (np.arange(columns) > 0) * 0.5, standardize=standardize),
        rng.integers(40, size=40),
    )
    fitted = y.mean() + X[:, 0] - X[:, 0].mean()
    refit, at = Refit(X, y, penalty, Sampling(len(y))), np.array([0.1])
    assert refit.pairs(at, rows) == pytest.approx(fit_path(X[rows], y[rows], penalty, at).slopes[:, 0], abs=1e-9)
    for ours, theirs in zip(refit.path(rows, None), fit_path(X[rows], y[rows], penalty), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-7, abs=1e-7)
    assert refit.residuals(at, fitted, rows) == pytest.approx(
        fit_path(X, fitted + (y - fitted)[rows], penalty, at).slopes[:, 0], abs=1e-9
    )


@pytest.mark.needs_glmnet
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_scikit_learn_stands_in_closely(options, without_glmnet):
    data = make_study(200, 6)
    exact = run(*data, "elasticnet", "ate", folds=2, **options)
    without_glmnet()
    with pytest.warns(pytfb.ModelWarning, match="scikit-learn"):
        near = run(*data, "elasticnet", "ate", folds=2, **options)
    assert abs(near.estimate - exact.estimate) < 1e-3 * exact.se
    assert near.sample_1.betas.beta_c1 == pytest.approx(exact.sample_1.betas.beta_c1, abs=1e-3)
