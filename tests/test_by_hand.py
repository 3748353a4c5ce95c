"""The worked example of docs/method.md, recomputed from that page's sentences, and the parts and scores on show."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import pytfb

from .common import FRAME, d, run

PAGE = (Path(__file__).parents[1] / "docs" / "method.md").read_text("utf-8")
x = np.array([1, 2, 3, 4, 5, 6, 7, 4, 5, 6, 7, 8.0])
y = np.array([2, 5, 3, 7, 4, 9, 6, 8, 7, 12, 9, 13.0])
control, treated = np.arange(12) < 7, np.arange(12) >= 7


def centred(values, rows):
    return rows * (values - values[rows].mean()) * np.sqrt(rows.sum() / (rows.sum() - 1))


def test_the_worked_example():
    out = pytfb.tfb(x, treated, y, "ols", "att", inference="robust")
    t, u = treated / 5, control * out.weights / 7
    fhat = y[control].mean() + 0.75 * (x - 4)
    leverage = control * (1 / 7 + (x - 4) ** 2 / 28)
    e = centred((y - fhat) / np.sqrt(1 - leverage), control) + centred(y - fhat, treated)
    h = control * (x - 4) / 28 * ((t - u) @ x)
    scores, imbalance = (t - u - h) * e, (u - t) @ fhat
    parts = {
        "target": np.sum((t * e) ** 2),
        "noise": np.sum((u * e) ** 2),
        "model": np.sum((h * e) ** 2),
        "covariances": 2 * np.sum(u * h * e**2),
        "between_splits": 0,
        "imbalance": imbalance**2,
        "unseen": 0,
        "few_events": 0,
    }
    assert out.estimate == pytest.approx((t - u) @ y) and out.scores == pytest.approx(scores)
    assert out.variance_parts.variance.to_dict() == pytest.approx(parts)
    assert out.variance == pytest.approx(scores @ scores + imbalance**2)

    controls = np.sum((u + h) ** 2) ** 2 / np.sum((u + h) ** 4)
    by_group = np.array([np.sum(scores[control] ** 2), np.sum(scores[treated] ** 2)])
    df = out.variance**2 / (by_group**2 @ [1 / controls, 1 / 4])
    # These residuals are no more skewed than chance makes them.
    assert out.df == pytest.approx(df)
    interval = scipy.stats.t(df, out.estimate, out.se).interval(0.95)

    shown = [line.strip("|").split("|")[1:] for line in re.findall(r"^\| (?:Control|Treated) \|.*$", PAGE, re.M)]
    assert np.array(shown, dtype=float) == pytest.approx(np.column_stack([x, y, t + u, fhat, e, h, scores]), abs=5.1e-4)
    figures = (out.estimate, scores @ scores, -imbalance, out.variance, out.se, *by_group)
    assert all(f"{figure:.3f}" in PAGE for figure in figures)
    assert all(f"{figure:.2f}" in PAGE for figure in (controls, df, *interval))


@pytest.mark.parametrize("inference", ["classic", "robust"])
@pytest.mark.parametrize("splitting", [{}, {"folds": 2, "samples": 3}, {"folds": 3, "samples": 4}], ids=str)
@pytest.mark.parametrize("fit", ["ols", "krls"])
def test_the_parts_sum_to_the_variance(fit, splitting, inference):
    out = run(fit=fit, estimand="ate", inference=inference, **splitting)
    parts = out.variance_parts.variance
    assert parts.sum() == pytest.approx(out.variance) and "as_first_reported" not in parts


def test_scores_follow_the_users_rows_and_sum_by_cluster_to_their_parts():
    frame = FRAME.assign(site=np.arange(160) // 4).set_axis([f"row {k}" for k in range(160)])
    frame.loc["row 3", "a"] = np.nan
    out = run(["a", "b"], "treat", "out", data=frame, cluster="site", na_action="omit", folds=2, samples=2)
    assert out.scores.index.equals(frame.index) and out.scores.isna().tolist() == [k == 3 for k in range(160)]
    of_scores = out.variance_parts.variance[["target", "noise", "model", "covariances"]].sum()
    assert np.sum(out.scores.groupby(frame.site).sum() ** 2) == pytest.approx(of_scores)


def test_classic_scores_are_the_papers_terms():
    out = run()
    residuals = FRAME.out - out.yhats.yhat_c
    assert out.scores == pytest.approx(np.where(d, residuals - out.estimate, -out.weights * residuals) / 80)
    assert out.scores @ out.scores == pytest.approx(out.variance)
