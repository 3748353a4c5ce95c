import numpy as np
import pandas as pd
import pytest

import pytfb

from .common import X, d, run, y


def test_leave_one_out_loss_by_brute_force():
    fit = pytfb.krls(X[:25], y[:25], lambda_=0.4)
    target, errors = (y[:25] - y[:25].mean()) / y[:25].std(ddof=1), []
    for row in range(25):
        rest = np.arange(25) != row
        errors.append(
            target[row] - fit.K[row, rest] @ np.linalg.solve(fit.K[rest][:, rest] + 0.4 * np.eye(24), target[rest])
        )
    assert fit.Looe == pytest.approx(np.sum(np.square(errors)) * y[:25].std(ddof=1))


def test_effects_are_differences_of_predictions():
    columns = np.column_stack([X[:, 0], 2 + 3 * d])
    fit = pytfb.krls(columns, y)
    slope = (fit.predict(columns + np.array([1e-5, 0])).fit - fit.predict(columns - np.array([1e-5, 0])).fit) / 2e-5
    high, low = (fit.predict(np.column_stack([X[:, 0], np.full(160, value)])).fit for value in (5, 2))
    assert fit.derivatives == pytest.approx(np.column_stack([slope, high - low]), abs=1e-7)
    assert fit["vcov.c"] is fit.vcov_c and fit["lambda"] == fit.lambda_


def test_new_rows_are_matched_by_name():
    frame = pd.DataFrame({"g": np.resize(["u", "v", "w"], 160), "a": X[:, 0]})
    fit = pytfb.krls(frame, y)
    assert fit.predict(frame[["a", "g"]].iloc[1:3]).fit == pytest.approx(fit.fitted[1:3])
    for new, message in (
        (frame.assign(g="z"), "levels that training did not"),
        (frame.rename(columns={"a": "b"}), "must have the columns"),
    ):
        with pytest.raises(pytfb.InputError, match=message):
            fit.predict(new)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.column_stack([X, np.ones(160)]), y), {}, "X4"),
        ((X, y), {"whichkernel": "linear", "derivative": True}, "gaussian"),
        ((X, y), {"lamda": 1}, "lambda_"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(pytfb.InputError, match=message):
        pytfb.krls(*arguments, **options)


@pytest.mark.parametrize("variant", ["r", "paper"])
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_nystrom_tends_to_the_exact_fit(estimand, variant):
    options = {"fit": "krls", "estimand": estimand, "variant": variant, "folds": 2, "samples": 2}
    exact = run(**options)
    errors = [
        np.abs(
            run(approx="nystrom", nystrom_m=m, **options).sample_2.final.weights - exact.sample_2.final.weights
        ).max()
        for m in (8, 25, 160)
    ]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-6


@pytest.mark.parametrize("name", ["DGP 1", "NSW"])
def test_nystrom_is_within_a_tenth_of_a_standard_error(name):
    draw, df = pytfb.datasets.dgp1(seed=1), pytfb.datasets.nsw()
    data, landmarks = (
        ((draw.X, draw.d, draw.y), 60) if name == "DGP 1" else ((df.iloc[:, 1:-1], df.treat, df.re78), None)
    )
    exact = run(*data, "krls", folds=2, variant="paper")
    near = run(*data, "krls", folds=2, variant="paper", approx="nystrom", nystrom_m=landmarks)
    assert 0 < abs(near.estimate - exact.estimate) < 0.1 * exact.se
    assert len(near.sample_1.betas.beta_c1) == (landmarks or 500)
