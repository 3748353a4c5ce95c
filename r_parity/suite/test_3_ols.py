import numpy as np
import pytest

import pytfb
from r_parity.measure import distance

from .shared import study

STAGE = "lm and sandwich"


def nsw():
    df = pytfb.datasets.nsw()
    return df.iloc[:, 1:-1].to_numpy(float), df.treat.to_numpy(), df.re78.to_numpy()


@pytest.mark.parametrize(("variant", "kind"), [("r", "HC3"), ("paper", "HC0")])
@pytest.mark.parametrize("data", [study, nsw])
def test_slopes_and_covariance(r, within, data, variant, kind):
    X, d, y = data()
    ours, theirs = (
        pytfb.tfb(X, d, y, "ols", "atc", variant=variant),
        r("sandwich", "sandwich_lm", X[d == 1], y[d == 1], kind),
    )
    sd = np.sqrt(theirs["V"].diagonal())
    within("slopes", distance(ours.betas.beta_t / sd, theirs["beta"] / sd), 1e-9)
    within("fitted values", distance(ours.yhats.yhat_t[d == 1], theirs["fitted"]), 1e-9)
    within(kind, distance(ours.covariances.V_t / np.outer(sd, sd), theirs["V"] / np.outer(sd, sd)), 1e-9)
