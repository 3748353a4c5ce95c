"""Doubtful analyses draw a warning or a verdict that names the cause, and sound ones draw none."""

import numpy as np
import pandas as pd
import pytest

import pytfb
from pytfb import baselines, datasets

from .common import X, d, make_study, run, y


def warned(out, text):
    return [message for message in out.warnings if text in message]


@pytest.mark.parametrize(
    "method", [lambda *rows: run(*rows, estimand="ate"), lambda *rows: baselines.g_computation(*rows, "ols", "ate")]
)
def test_part_of_the_target_outside_the_range(method):
    X, d, y = make_study(1000)
    count = np.where(X[:, 1] < -0.2, 0, 1 + X[:, 2] ** 2)
    (message,) = warned(method(pd.DataFrame({"visits": count}), d * (count > 0), y), "Part of the target")
    assert f"treated rows' range of visits ({np.mean(count == 0):.0%})" in message


@pytest.mark.parametrize("inference", ["classic", "robust"])
def test_a_fitted_outcome_left_off_balance(inference):
    score = X[:, 0] + X[:, 2]
    out = run(d=score > 0, y=3 * score + X[:, 1] / 10, X=X[:, [0, 2]], inference=inference)
    assert warned(out, f"off balance by {out.estimate - out.tidy().augmented[0]:.3g}")


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_few_rows_in_either_group(estimand):
    assert warned(run(X[:, 1], np.arange(160) < 9, estimand=estimand), "treated group's effective sample size")
    assert not warned(run(X[:, 1], np.arange(160) < 10), "effective sample size")


@pytest.mark.parametrize(("low", "high", "text"), [(0, 1, "y = 1"), (1, 0, "y = 0"), (0, np.exp(y), "y above 0")])
def test_few_events(low, high, text):
    event = np.where(d, np.cumsum(d) <= 3, X[:, 1] > 0)
    assert warned(run(y=np.where(event, high, low)), f"Only 3 of the 80 treated rows have {text}")


@pytest.mark.parametrize("fit", ["ols", "poisson"])
def test_wild_predictions(fit):
    far = X.copy()
    far[d.argmax(), 0] = 37.3
    assert warned(run(far, y=np.round(np.exp(y / 4)), fit=fit), "far beyond any observed outcome")


@pytest.mark.parametrize(
    ("design", "fit"), [(datasets.dgp1, "krls"), (datasets.dgp2, "ols"), (datasets.probit_design, "probit")]
)
def test_clean_draws_give_no_warning(design, fit):
    for draw in (design(seed=seed) for seed in range(5)):
        assert run(draw.X, draw.d, draw.y, fit, folds=2, variant="paper").warnings == ()


def verdicts(X, d, y, **options):
    return baselines.difference_in_means(X, d, y, **options).balance()


rng = np.random.default_rng(0)
AGE, OTHER, NOISE = rng.uniform(20, 70, 800), rng.normal(size=800), rng.normal(size=800)
OLDER = AGE / 10 + OTHER + rng.normal(size=800) > 4.5


@pytest.mark.parametrize(
    "columns",
    [
        {"age": AGE, "age2": AGE**2, "age3": AGE**3},
        {"age": AGE, "born": 2000 - AGE + rng.normal(0, 0.1, 800)},
        {
            "age": AGE,
            "school": (school := 14 * rng.normal(size=800)),
            "experience": AGE - school + rng.normal(0, 0.01, 800),
        },
    ],
    ids=["powers", "near-duplicate", "sum"],
)
def test_a_confounder_cannot_hide_behind_its_relatives(columns):
    table = verdicts({**columns, "other": OTHER}, OLDER, AGE / 10 + NOISE)
    assert table.relevance["age"] == pytest.approx(np.corrcoef(AGE[~OLDER], (AGE / 10 + NOISE)[~OLDER])[0, 1], abs=0.05)
    assert table.verdict[["age", "other"]].tolist() == ["CHECK: matters for y", "off, weak link to y"]


def test_a_factors_levels_are_judged_together():
    frame = pd.DataFrame({"band": pd.cut(AGE, 4, labels=list("abcd")), "d": OLDER, "y": AGE / 10 + NOISE})
    table = verdicts("~ band", "d", "y", data=frame)
    assert table.relevance.nunique() == 1 and set(table.verdict) == {"CHECK: matters for y"}


def test_equal_means_do_not_clear_unequal_spreads():
    wide = np.abs(OTHER) > 0.7
    column = OTHER - np.where(wide, OTHER[wide].mean(), OTHER[~wide].mean())
    row = verdicts({"x": column}, wide, column**2 + NOISE / 5).loc["x"]
    assert abs(row.smd_after) < 1e-9 and row.verdict == "CHECK: matters for y"


def test_own_folds_count_by_their_target_rows_and_the_table_agrees():
    X, d, y = make_study(900, 1)
    site = np.where(d, np.arange(900) % 4 > 0, np.arange(900) % 4 == 0)
    out = run(X + 3 * site[:, None], d, y + 2 * d * site, folds=site)
    shares, split = [np.mean(site[d == 1] == k) for k in (0, 1)], out.sample_1
    assert out.estimate == pytest.approx(np.dot(shares, list(split.estimates.values())))
    assert out.variance == pytest.approx(np.dot(np.square(shares), list(split.variances.values())))
    assert out.balance().smd_after.abs().max() < 0.01
    assert pytfb.balance_table(X + 3 * site[:, None], d, out).smd_after["X"] == pytest.approx(
        out.balance().smd_after["X"]
    )
