import numpy as np
import pytest

import pytfb
from r_parity.measure import distance

from .shared import study

STAGE = "krls"
X, d, y = study(36)
X = np.column_stack([X, 2 + 3 * d])
TRAIN, NEW = X[:30], X[30:]
GROUPS = {"lambda": "lambda", "vcov": "covariances", "derivatives": "derivatives"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"binary": False},
        {"sigma": 1.5},
        {"lambda": 0.3},
        {"L": 0.5, "U": 4},
        {"eigtrunc": 0.02},
        {"derivative": False, "vcov": False},
        # These kernels are singular, which leaves R's own lower end to rounding.
        *({"whichkernel": kernel, "derivative": False, "L": 0.05} for kernel in ("linear", "poly2", "poly3", "poly4")),
    ],
    ids=str,
)
def test_every_field(r, within, options):
    ours, theirs = pytfb.krls(TRAIN, y[:30], **options), r("KRLS", "fit_krls", TRAIN, y[:30], NEW, **options)
    assert {name for name in ours if ours[name] is not None} == {
        "X",
        "y",
        *(name.replace(".", "_").replace("lambda", "lambda_") for name in theirs["fields"]),
    }
    for name, value in theirs["fields"].items():
        group = next((label for word, label in GROUPS.items() if word in name), "coefficients and fit")
        within(group, distance(ours[name], value), 1e-8)
    prediction = ours.predict(NEW, se_fit=options.get("vcov", True))
    if "whichkernel" in options:
        # R predicts with the Gaussian kernel whatever it fitted.
        assert distance(prediction.fit, theirs["prediction"]["fit"]) > 0.01
        assert distance(ours.predict(TRAIN).fit, theirs["fields"]["fitted"]) < 1e-8
        return
    for name, value in theirs["prediction"].items():
        within("predictions", 0 if value is prediction[name] is None else distance(prediction[name], value), 1e-8)
    for name, value in (theirs["summary"] or {}).items():
        within("summary", distance(ours.summary()[name], value), 1e-8)


def test_tol_is_honoured(r):
    """KRLS 1.1-0 ignores tol, and later versions honour it, so R is asked only for its default search."""
    default = r("KRLS", "fit_krls", TRAIN, y[:30], NEW)["fields"]
    fine = pytfb.krls(TRAIN, y[:30], tol=1e-9)
    assert fine.Looe < default["Looe"]
    assert all(pytfb.krls(TRAIN, y[:30], lambda_=fine.lambda_ * step).Looe > fine.Looe for step in (0.99, 1.01))
