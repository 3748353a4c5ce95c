"""Sampling weights and scikit-learn's settings reach the user's learners, and the settings never reach ours."""

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, StackingRegressor, VotingRegressor
from sklearn.feature_selection import RFE
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import pytfb
from pytfb.models.weighting import fit_weighted

from .common import FRAME

DATA = FRAME.assign(w=np.exp(FRAME.b))


def learn(model, **options):
    options = {"folds": 2, "bstrap_reps": 3, "seed": 1, "sampling_weights": "w", **options}
    return pytfb.tfb(["a", "c"], "treat", "out", model, "att", data=DATA, **options)


def is_told(out):
    return any("sampling weights do not reach" in text for text in out.warnings)


WRAPPERS = {
    "target": TransformedTargetRegressor,
    "target of a pipeline": lambda model: TransformedTargetRegressor(make_pipeline(FunctionTransformer(), model)),
    "pipeline of a target": lambda model: make_pipeline(TransformedTargetRegressor(model)),
    "vote": lambda model: VotingRegressor([("one", model), ("none", "drop")]),
    "elimination": lambda model: RFE(model, n_features_to_select=2),
    "search": lambda model: GridSearchCV(TransformedTargetRegressor(model), {"check_inverse": [True]}, cv=2),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_wrapped_ridge_is_weighted_like_a_bare_one(wrap, routing):
    want = learn(Ridge()).estimate
    with sklearn.config_context(enable_metadata_routing=routing):
        out = learn(wrap(Ridge()))
    assert out.estimate == pytest.approx(want, rel=1e-8) and not is_told(out)


@pytest.mark.parametrize(
    "model",
    [
        KNeighborsRegressor(),
        TransformedTargetRegressor(KNeighborsRegressor()),
        VotingRegressor([("line", Ridge()), ("near", KNeighborsRegressor())]),
        StackingRegressor([("line", make_pipeline(Ridge()))], cv=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_learner_that_goes_without_the_weights_says_so(model):
    assert is_told(learn(model))
    assert not is_told(learn(model, sampling_weights=None))


@pytest.mark.parametrize("request_", [True, "survey_weight"])
def test_routing_takes_the_weights_where_they_were_requested(request_):
    want = learn(make_pipeline(StandardScaler(), Ridge())).estimate
    # From scikit-learn 1.10, a scaler that has not been told would ask for the weights by itself.
    only_as_told = dict.fromkeys({"enable_metadata_auto_requests"} & sklearn.get_config().keys(), False)
    with sklearn.config_context(enable_metadata_routing=True, **only_as_told):
        scale, ridge = StandardScaler().set_fit_request(sample_weight=False), Ridge()
        pipeline = make_pipeline(scale, ridge.set_fit_request(sample_weight=request_))
        assert learn(VotingRegressor([("one", pipeline)])).estimate == pytest.approx(want, rel=1e-8)
        assert learn(make_pipeline(StandardScaler(), ridge)).estimate == pytest.approx(want, rel=1e-8)
        assert is_told(learn(make_pipeline(scale, ridge.set_fit_request(sample_weight=False))))


def test_routing_reaches_a_step_that_is_itself_a_router():
    X, weights = np.arange(6.0)[:, None], np.array([9.0, 1, 1, 1, 1, 1])
    with sklearn.config_context(enable_metadata_routing=True):
        scale = StandardScaler().set_fit_request(sample_weight="survey_weight")
        model = make_pipeline(scale, RidgeCV().set_fit_request(sample_weight="survey_weight"))
        assert fit_weighted(model, X, X[:, 0], weights)
    assert scale.mean_[0] == pytest.approx(15 / 14)


@pytest.mark.parametrize("folds", [1, 2])
def test_the_users_settings_reach_the_workers(folds):
    scale = make_column_transformer((StandardScaler(), ["a", "c"]), verbose_feature_names_out=False)
    model = make_pipeline(scale, make_column_transformer(("passthrough", ["a"])), Ridge())
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        assert learn(model, n_jobs=2, folds=folds).estimate == learn(model, n_jobs=1, folds=folds).estimate


def test_our_own_learners_get_neither_the_users_settings_nor_even_weights(monkeypatch):
    def bound():
        return pytfb.tfb(["a", "c"], "treat", "out", "ols", "att", data=DATA).sensitivity().lower

    want, fit, seen = bound(), HistGradientBoostingRegressor.fit, []

    def spy(self, X, y, sample_weight):
        seen.append(sample_weight)
        return fit(self, X, y, sample_weight)

    monkeypatch.setattr(HistGradientBoostingRegressor, "fit", spy)
    with sklearn.config_context(transform_output="polars", enable_metadata_routing=True):
        assert bound() == want
    assert seen and all(weights is None for weights in seen)
