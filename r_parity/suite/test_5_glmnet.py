import numpy as np
import pytest

import pytfb
from r_parity.measure import distance

from .shared import study

STAGE = "cv.glmnet"
pytestmark = pytest.mark.usefixtures("route")
CASES = {
    "lasso": ((80, 8), {}),
    "elastic net": ((80, 8), {"alpha": 0.5}),
    "ridge": ((80, 8), {"alpha": 0}),
    "penalty.factor": ((80, 8), {"alpha": 0.7, "penalty.factor": [0, 1, 2, 1, 1, 3, 1, 0.5]}),
    "p > n": ((25, 40), {}),
    "p > 500": ((30, 510), {}),
    "many rows": ((3000, 5), {}),
    "nfolds": ((80, 8), {"nfolds": 4, "nlambda": 30, "lambda.min.ratio": 0.02}),
    "foldid": ((80, 8), {"foldid": np.arange(80) % 5 + 1, "type.measure": "mae"}),
    "lambda": ((80, 8), {"lambda": [1, 0.3, 0.1, 0.03]}),
    "raw scale": ((80, 8), {"standardize": False, "alpha": 0.5, "thresh": 1e-10}),
    "no intercept": ((80, 8), {"intercept": False, "alpha": 0.5}),
}


@pytest.mark.parametrize("method", ["pairs", "residual"])
@pytest.mark.parametrize("case", CASES)
def test_path_curve_and_bootstrap(r, within, case, method):
    shape, options = CASES[case]
    X, _, y = study(*shape, seed=2)
    X = X * np.linspace(0.5, 3, shape[1]) + 1
    theirs = r("glmnet", "fit_glmnet", X, y, 7, method, 25, **options)
    ours = pytfb.lasso_bootstrap(X, y, 25, method, seed=7, **options)
    assert np.count_nonzero(ours.coefficients) and ours.V.trace() > 0
    within("path", distance(ours.lambdas, theirs["lambdas"]), 1e-6)
    within("curve", distance(ours.cvm, theirs["cvm"]), 1e-6)
    within("lambda.min", distance(ours.lambda_, theirs["lambda_min"]), 1e-6)
    within("lambda.1se", distance(ours.lambda_1se, theirs["lambda_1se"]), 1e-6)
    within("coefficients", distance([ours.intercept, *ours.coefficients], theirs["coefficients"]), 1e-6)
    within("predictions", distance(ours.predict(X)[:50], theirs["fitted"]), 1e-6)
    within(
        f"V, {method} bootstrap", distance(ours.V @ np.sin(np.arange(1, shape[1] + 1)), theirs["V_times_probe"]), 1e-6
    )
    within(f"V, {method} bootstrap", distance(ours.V.diagonal(), theirs["variances"]), 1e-6)
