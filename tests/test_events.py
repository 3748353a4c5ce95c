"""Outcomes that lie mostly on a bound, and those of two values."""

import warnings

import numpy as np
import pytest

import pytfb

from .common import X, d, run, y

RNG = np.random.default_rng(0)
LOSS = 10.0 * RNG.integers(1, 6, 160) * (RNG.random(160) < 0.2) * (d == 0)
NOTHING = {"fit": "custom", "beta_c": np.zeros(3), "Vhat_c": np.zeros((3, 3)), "inference": "robust"}


@pytest.mark.parametrize("estimand", ["att", "ate"])
@pytest.mark.parametrize("outcome", [LOSS, LOSS > 0], ids=["a score", "binary"])
def test_a_ceiling_is_the_mirror_image_of_a_floor(outcome, estimand):
    floor, ceiling = (run(y=y, estimand=estimand, folds=2, inference="robust") for y in (outcome * 1.0, 100 - outcome))
    assert (ceiling.estimate, ceiling.se, ceiling.df) == pytest.approx((-floor.estimate, floor.se, floor.df), rel=1e-6)
    assert [sum("Only 0 of the 80 treated" in text for text in out.warnings) for out in (floor, ceiling)] == [1, 1]


def test_one_group_on_a_bound_gets_both_the_warning_and_the_allowance():
    spent = np.where(d, 0, 1 + X[:, 0] ** 2)
    with pytest.warns(pytfb.ModelWarning, match="Only 0 of the 80 treated rows have y above 0.* widened for that"):
        out = run(y=spent, **NOTHING)
    assert out.means.se["treated"] ** 2 == pytest.approx(np.mean(spent[d == 0] ** 2) * (2 / 84) * (82 / 84) / 80)


def test_one_heavy_row_with_the_greatest_outcome_is_no_pile():
    apart = np.column_stack([X[:, 0] + 20 * d, X[:, 1:]])
    out = run(apart, d, X[:, 0] - 9 * d, **NOTHING | {"beta_c": [1, 0, 0]})
    assert out.pooled_weights.max() == pytest.approx(80) and out.variance_parts.variance["few_events"] == 0


def test_only_the_classic_interval_is_told_of_the_robust_one():
    assert any('inference="robust" allows' in text for text in run(y=LOSS).warnings)
    assert not any("inference=" in text for text in pytfb.estimate(X, d, LOSS, fit="ols", seed=1).warnings)


@pytest.mark.parametrize("inference", ["classic", "robust"])
@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2)])
def test_a_risks_interval_stays_between_its_two_values(low, high, inference):
    one_each = np.isin(np.arange(160), [d.argmin(), d.argmax()])
    means = run(y=np.where(one_each ^ (d == 1), high, low), **NOTHING | {"inference": inference}).means
    assert (means.lower["control"], means.upper["treated"]) == (low, high)
    assert low < means.upper["control"] < means.lower["treated"] < high


def test_a_ratio_of_codes_is_said_to_be_no_risk_ratio():
    event = y > 0
    with pytest.warns(pytfb.DataWarning, match="two values 1 and 2.* recode y as 0/1"):
        run(y=event + 1).contrast("ratio")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(y=100 * event).contrast("ratio").estimate == pytest.approx(run(y=event).contrast("ratio").estimate)
