"""The methods. Each takes a draw and a seed, and gives an estimate and its 95% interval."""

import warnings

import numpy as np
import pandas as pd

import pytfb


def ours(draw, seed):
    out = pytfb.estimate(draw.X, draw.d, draw.y, draw.estimand, seed=seed)
    details = {"split_sd": out.tidy().split_sd[0], "splits": int(out.tidy().samples[0]), "se": out.se}
    return out.estimate, *out.confidence_interval.values(), details


def interactive_model(draw, seed, outcome, treatment):
    """DoubleML's IRM: five folds, with normalised weights and propensities clipped at 0.01."""
    import doubleml

    X = pd.get_dummies(draw.X, drop_first=True).to_numpy(dtype=float)
    data = doubleml.DoubleMLData.from_arrays(X, draw.y, draw.d)
    # DoubleML draws its folds from NumPy's global state.
    np.random.seed(seed)  # noqa: NPY002
    score = {"att": "ATTE", "ate": "ATE"}[draw.estimand]
    with warnings.catch_warnings(action="ignore"):
        model = doubleml.DoubleMLIRM(data, outcome, treatment, n_folds=5, score=score, normalize_ipw=True)
        model.fit()
    return float(model.coef[0]), *model.confint().iloc[0], {}


def boosted(draw, seed):
    from lightgbm import LGBMClassifier, LGBMRegressor

    # Small trees and slow learning: LightGBM's defaults overfit the propensity at these sizes.
    shared = {"num_leaves": 8, "min_child_samples": 10, "n_jobs": 1, "verbose": -1, "random_state": seed}
    outcome = LGBMRegressor(n_estimators=int(np.clip(len(draw.y) / 5, 100, 500)), learning_rate=0.05, **shared)
    treatment = LGBMClassifier(n_estimators=80, learning_rate=0.03, **shared | {"min_child_samples": 20})
    return interactive_model(draw, seed, outcome, treatment)


def linear(draw, seed):
    from sklearn.linear_model import LassoCV, LogisticRegressionCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    outcome = LassoCV(alphas=20, cv=3, tol=1e-3)
    treatment = LogisticRegressionCV(Cs=np.logspace(-3, 1, 5), cv=3, scoring="neg_log_loss")
    return interactive_model(draw, seed, *(make_pipeline(StandardScaler(), model) for model in (outcome, treatment)))


METHODS = {"estimate()": ours, "DoubleML, LightGBM": boosted, "DoubleML, linear": linear}
