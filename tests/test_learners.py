"""What scikit-learn estimators are given, and what is read from them."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor, make_column_selector, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor, StackingRegressor
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import pytfb
from pytfb.models import searches

from .common import FRAME, X, d, make_study, run, y

WITH_REGION = FRAME.assign(region=pd.Series(np.resize(["u", "v", "w"], 160), dtype=object))


@pytest.mark.parametrize(
    ("covariates", "coder"),
    [
        (["a", "region"], (OneHotEncoder(), make_column_selector(dtype_include=object))),
        ("~ a + region", (OneHotEncoder(), make_column_selector(dtype_include=object))),
        ("~ a + region", (StandardScaler(), ["regionv"])),
        ("~ a + region", (StandardScaler(), ["a"])),
    ],
)
def test_a_pipeline_finds_the_columns_that_it_asks_for(covariates, coder):
    model = make_pipeline(make_column_transformer(coder, remainder="passthrough"), LinearRegression())
    ours, plain = (
        run(covariates, "treat", "out", fit, data=WITH_REGION, bstrap_reps=5) for fit in (model, LinearRegression())
    )
    assert ours.yhats.yhat_c.to_numpy() == pytest.approx(plain.yhats.yhat_c.to_numpy())


def test_sigma_comes_from_unseen_rows():
    X, d, y = make_study(600, 1)
    X += np.arange(600)[:, None] / 1e5
    fit = run(X, d, y, ExtraTreesRegressor(3), bstrap_reps=20)._analysis.splits[0].folds[0].fits[0]
    # An interpolator's error at a new row is the noise, 1, plus up to as much again.
    assert 1 < fit.sigma2 < 2 and fit.fhat[d == 0] == pytest.approx(y[d == 0])


@pytest.mark.parametrize("splitter", [KFold(3, shuffle=True), ShuffleSplit(1)], ids=["KFold", "ShuffleSplit"])
def test_the_seed_reaches_a_splitter(splitter):
    model = make_pipeline(
        StandardScaler(), GridSearchCV(KNeighborsRegressor(), {"n_neighbors": range(2, 9)}, cv=splitter)
    )
    assert (
        len({run(fit=model, folds=2, bstrap_reps=2).estimate for _ in range(3)}) == 1 and splitter.random_state is None
    )


class Spy(RegressorMixin, BaseEstimator):
    """One nearest neighbour wins a cross-validation that leaks, and loses one that does not."""

    calls: ClassVar[list] = []

    def __init__(self, neighbours=1):
        self.neighbours = neighbours

    def fit(self, X, y):
        self.model_, self.seen_ = KNeighborsRegressor(self.neighbours).fit(X, y), set(X[:, 0])
        return self

    def predict(self, X):
        self.calls.append((self.neighbours, len(X), len(self.seen_ & set(X[:, 0]))))
        return self.model_.predict(X)


NOISE, SEARCH = np.random.default_rng(1).normal(size=(160, 2)), GridSearchCV(Spy(), {"neighbours": [1, 20]}, cv=3)


@pytest.mark.parametrize(
    "model",
    [SEARCH, make_pipeline(StandardScaler(), SEARCH), TransformedTargetRegressor(SEARCH)],
    ids=["alone", "pipeline", "wrapped"],
)
def test_a_search_is_tuned_once(model):
    Spy.calls.clear()
    run(NOISE[:, 0], y=NOISE[:, 1], fit=model, bstrap_reps=8)
    assert [neighbours for neighbours, _, _ in Spy.calls] == [1] * 3 + [20] * (3 + 1 + 8)


def test_a_built_in_search_keeps_its_choice():
    fitted = LassoCV(cv=3).fit(X, y)
    assert searches.tuned(LassoCV(cv=3), fitted).fit(X[:50], y[:50]).alpha_ == fitted.alpha_


@pytest.mark.parametrize("model", [SEARCH, StackingRegressor([("spy", Spy())], cv=3)], ids=["search", "stack"])
def test_inner_validation_never_sees_a_clusters_or_a_rows_copies(model):
    Spy.calls.clear()
    rows = np.repeat(np.arange(160), 2)
    run(NOISE[rows, 0], d[rows], NOISE[rows, 1], model, bstrap_reps=3, cluster=rows)
    assert {shared for _, size, shared in Spy.calls if size < 160} == {0}


def test_refits_that_never_vary():
    with pytest.warns(pytfb.ModelWarning, match="predicts the same after every refit"):
        run(fit=DummyRegressor(strategy="constant", constant=1), folds=2, bstrap_reps=5)
