"""Pooling over imputations. r_parity checks the rules themselves against R's mice."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

import pytfb
from pytfb import baselines
from pytfb.core.estimate import Estimate
from pytfb.core.estimates import Estimates
from pytfb.core.imputed import Imputed, rubins_rules

from .common import FRAME, X, d, y

ROWS = np.arange(160)
DATA = FRAME.assign(event=(y > 0) * 1, arm=np.where(d, np.where(ROWS % 2, "high", "low"), "none"), site=ROWS // 4)
COPIES = [DATA.assign(a=DATA.a + (ROWS % 4 == 0) * np.random.default_rng(k).normal(size=160)) for k in range(4)]


def analyse(data, X=("a", "b", "c"), d="treat", y="out", estimand="ate", **options):
    return pytfb.estimate(list(X), d, y, estimand, **{"data": data, "fit": "ols", "samples": 1, "seed": 1, **options})


def pooled(**options):
    return pytfb.pool(analyse(data, **options) for data in COPIES)


def by_hand(estimates, errors):
    return np.mean(estimates), np.sqrt(np.mean(np.square(errors)) + 1.25 * np.var(estimates, ddof=1))


def test_three_imputations_by_hand():
    # U = 2, B = 4, T = 2 + 16/3, so λ = 8/11; the large-sample df is 2/λ², and the observed data's 10·(11/13)·(3/11).
    found = rubins_rules([Estimate(1, 1, 10), Estimate(3, 2, 10), Estimate(5, 3, 10)])
    df = 1 / (32 / 121 + 13 / 30)
    assert found.estimate == pytest.approx((3, 22 / 3, df)) and found[1:3] == (2, 4)
    assert found.fmi == pytest.approx((8 / 3 + 2 / (df + 3)) / (11 / 3))


def test_imputations_that_agree_add_nothing():
    assert rubins_rules([Estimate(1, 2)] * 3) == (Estimate(1, 2), 2, 0, 0)
    assert rubins_rules([Estimate(1, 2, 17)] * 3).estimate.df == pytest.approx(17 * 18 / 20)


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=5), st.floats(0.1, 5), st.sampled_from([8, 200, np.inf]))
def test_the_joint_test_of_one_quantity_is_its_own(estimates, variance, df):
    alone = rubins_rules([Estimate(each, variance, df) for each in estimates]).estimate.p_value
    joint = Imputed(tuple(Estimates.known([Estimate(each, variance, df)]) for each in estimates)).test().p_value
    assert joint == pytest.approx(alone, rel=1e-6, abs=1e-12)


@pytest.mark.slow
def test_the_joint_test_holds_its_level():
    rng, root = np.random.default_rng(0), np.linalg.cholesky([[1, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]])
    # With B = U / 2, the estimate from endless imputations has a variance of 1.5 U.
    draws = (1.5**0.5 * rng.normal(size=(3000, 1, 3)) + 0.5**0.5 * rng.normal(size=(3000, 5, 3))) @ root.T
    unit = Estimates.known([Estimate(0, 1)] * 3, root)
    p_values = np.array([Imputed(tuple(unit.mapped(own, np.eye(3)) for own in each)).test().p_value for each in draws])
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.012)


def test_every_quantity_is_pooled_and_ratios_on_the_log_scale():
    out = pooled(y="event", fit="logit", cluster="site", confidence=0.9)
    assert (out.estimate, out.se) == pytest.approx(
        by_hand(*zip(*[(r.estimate, r.se) for r in out.results], strict=True))
    )
    assert tuple(out.confidence_interval.values()) == pytest.approx(
        scipy.stats.t.interval(0.9, out.df, out.estimate, out.se)
    )
    means = np.array([result.means.loc["treated", ["estimate", "se"]] for result in out.results])
    assert out.means.loc["treated", ["estimate", "se"]].tolist() == pytest.approx(by_hand(*means.T))
    for kind in ("ratio", "odds_ratio"):
        each, found = [result.contrast(kind) for result in out.results], out.contrast(kind)
        expected = by_hand([np.log(own.estimate) for own in each], [own.se for own in each])
        assert (np.log(found.estimate), found.se) == pytest.approx(expected)
    row = pytfb.compare([out.results[0], out]).iloc[1]
    assert (row.estimate, row.se, row.fmi, row.n_clusters) == (out.estimate, out.se, out.fmi, 40)
    assert f"{out.fmi:.1%}" in str(out.summary()) and "pooled over 4 imputations" in repr(out)


def test_several_levels():
    out = pooled(d="arm", reference="none", folds=ROWS // 2 % 2)
    each = np.array([result.pairwise()[["estimate", "se"]] for result in out.results])
    expected = [by_hand(*each[:, pair].T) for pair in range(3)]
    assert out.pairwise()[["estimate", "se"]].to_numpy() == pytest.approx(np.array(expected))
    assert list(out.fmi.index) == list(out.table.index) == out.tidy().treated.tolist() == ["high", "low"]
    assert (out.pairwise(simultaneous=True).lower < out.pairwise().lower).all()
    other_reference = pooled(d="arm", reference="low", folds=ROWS // 2 % 2)
    assert out.p_equal == pytest.approx(other_reference.p_equal, rel=1e-4)
    assert "high against none" in str(out.summary())


def test_balance_is_the_mean_with_the_worst_beside_it():
    out = pooled()
    each = np.array([result.balance().smd_after[["a", "b", "c"]] for result in out.results])
    table = out.balance().loc[["a", "b", "c"]]
    assert table.smd_after.to_numpy() == pytest.approx(each.mean(axis=0))
    assert table.smd_worst.abs().to_numpy() == pytest.approx(np.abs(each).max(axis=0))


def test_a_level_that_one_imputation_lacks_is_matched_by_name():
    labels = [np.where(ROWS % 3 == 0, "u", np.where((ROWS % 3 == 1) & extra, "v", "w")) for extra in (False, True)]
    results = [baselines.difference_in_means(["a", "g"], "treat", "out", data=DATA.assign(g=g)) for g in labels]
    found, second = pytfb.pool(results).balance().smd_before, results[1].balance().smd_before
    assert found["g_v"] == second["g_v"] and found["a"] == pytest.approx(second["a"])


def test_the_plots_show_every_imputation():
    out = pooled(estimand="att")
    assert out.plot_splits().lines[1].get_ydata().tolist() == sorted(result.estimate for result in out.results)
    assert sum(bar.get_height() for bar in out.plot_weights().patches) == pytest.approx((d == 0).sum())
    assert len(out.plot_balance().get_yticks()) == 4


def test_it_is_saved_and_pickled_and_made_from_saved_results(tmp_path):
    out = pooled()
    out.save(tmp_path / "pooled")
    for k, result in enumerate(out.results):
        result.save(tmp_path / str(k), rows=False)
    from_files = pytfb.pool({k: pytfb.load(tmp_path / str(k)) for k in range(4)})
    for copy in (pytfb.load(tmp_path / "pooled"), pickle.loads(pickle.dumps(out)), from_files):
        assert copy == out and str(copy.summary()) == str(out.summary()) and copy.balance().equals(out.balance())
    with pytest.raises(pytfb.InputError, match="needs the rows"):
        from_files.plot_weights()


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"estimand": "att"}, "estimand"),
        ({"y": "event"}, "outcome"),
        ({"d": "event"}, "treatment"),
        ({"treated": 0}, "treated level"),
        ({"X": ["a", "b"]}, "covariates"),
        ({"cluster": "site"}, "clusters"),
        ({"sampling_weights": 1 + ROWS % 2}, "sampling weights"),
        ({"fit": "krls"}, "method"),
        ({"confidence": 0.9}, "confidence"),
        ({"data": DATA.assign(a=DATA.a.mask(ROWS < 5)), "na_action": "omit"}, "left out"),
        ({"data": DATA.assign(out=DATA.out.mask(ROWS < 5)), "missing_outcome": "weight"}, "missing outcomes"),
        ({"data": DATA[:150]}, "number of rows"),
    ],
    ids=str,
)
def test_different_questions_are_refused(other, cause):
    with pytest.raises(pytfb.InputError, match=f"results 1 and 3 differ in the [a-z ]*{cause}"):
        pytfb.pool([analyse(COPIES[0]), analyse(COPIES[1]), analyse(**{"data": COPIES[2], **other})])


WEIGHTS, TARGET = 1 + ROWS % 3, DATA[:120]


def by_formula(data, formula="treat ~ a + b", **options):
    fixed = {"y": "out", "data": data, "fit": "ols", "samples": 1, "seed": 1, "estimand": "ate"}
    return pytfb.estimate(formula, **fixed | options)


def without_rows(result, path):
    result.save(path, rows=False)
    return pytfb.load(path)


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ({}, {"formula": "treat ~ a * b"}, "terms of X"),
        ({"formula": "treat ~ poly(a, 2) + b"}, {"formula": "treat ~ poly(a, 3) + b"}, "terms of X"),
        ({"sampling_weights": WEIGHTS}, {"sampling_weights": WEIGHTS**2}, "sampling weights"),
        ({"cluster": ROWS // 4}, {"cluster": np.minimum(ROWS // 3, 39)}, "clusters"),
        ({"target": TARGET}, {"target": TARGET, "target_weights": WEIGHTS[:120]}, "target's weights"),
        ({"target": TARGET}, {"target": TARGET.assign(b=TARGET.b + 1)}, "target, where 'b' has means"),
        ({"target": TARGET}, {"target": TARGET, "target_exact": True}, "target being exact"),
        ({}, {"exact_balance": ["a"]}, "option exact_balance"),
        ({"fit": "krls", "sigma": 2}, {"fit": "krls", "sigma": 3}, "option sigma"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_described_alike_is_told_apart_even_without_rows(one, other, cause, tmp_path):
    results = [by_formula(COPIES[0], **one), by_formula(COPIES[1], **other)]
    for each in (results, [without_rows(result, tmp_path / "result") for result in results]):
        with pytest.raises(pytfb.InputError, match=f"differ in the {cause}"):
            pytfb.pool(each)


@pytest.mark.parametrize(
    ("argument", "one", "other", "cause"),
    [
        ("sampling_weights", WEIGHTS, np.roll(WEIGHTS, 1), "sampling weights"),
        ("cluster", ROWS // 4, ROWS % 40, "clusters"),
        ("strata", ROWS // 40, ROWS % 4, "strata"),
        ("target", DATA[::2], DATA[1::2], "target, where 'a' agrees in hardly more rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rows_tell_apart_what_has_the_same_sizes(argument, one, other, cause):
    with pytest.raises(pytfb.InputError, match=f"differ in the {cause}"):
        pytfb.pool([by_formula(COPIES[0], **{argument: one}), by_formula(COPIES[1], **{argument: other})])


def test_a_learners_parameters_count_but_not_its_seed():
    def ridge(copy, **parameters):
        model = Ridge(random_state=copy, **parameters)
        return pytfb.tfb(["a", "b"], "treat", "out", model, "att", data=COPIES[copy], folds=2, bstrap_reps=3, seed=1)

    assert pytfb.pool([ridge(0), ridge(1)]).imputations == 2
    with pytest.raises(pytfb.InputError, match=r"option alpha \(1.0 and 9\)"):
        pytfb.pool([ridge(0), ridge(1, alpha=9)])


def test_a_baselines_options_count():
    each = [baselines.augmented(1 + 0 * y, X + k, d, y, "ols", "att", reg_d=bool(k)) for k in range(2)]
    with pytest.raises(pytfb.InputError, match="option reg_d"):
        pytfb.pool(each)


def test_what_imputing_or_spelling_changes_is_pooled():
    first, second = (data.assign(w=WEIGHTS) for data in COPIES[:2])
    design = {"cluster": "site", "sampling_weights": "w"}
    second = second.assign(w=7.1 * second.w, site=second.site.map("s{}".format)).sample(frac=1, random_state=0)
    one = by_formula(first, "treat ~ poly(a, 2) + cut(a, 3) + b:c", target=first[:120], **design)
    other = by_formula(second, "treat ~ c:b + cut(a,3) + poly(a,2)", target=COPIES[1][:120], seed=2, **design)
    assert pytfb.pool([one, other]).estimate == pytest.approx((one.estimate + other.estimate) / 2)
    for target in (COPIES[1][:120], COPIES[0][:120][::-1]):
        each = by_formula(COPIES[0], target=COPIES[0][:120]), by_formula(COPIES[1], target=target)
        assert not pytfb.pool(each).warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_small_target_that_is_half_imputed_is_pooled(seed):
    rng, copies = np.random.default_rng(seed), [data.assign(b=1 * (data.b > 0)) for data in COPIES[:3]]
    drawn = [copies[0][:14].assign(b=np.r_[copies[0].b[:7], rng.integers(2, size=7)]) for _ in copies]
    assert pytfb.pool(by_formula(data, target=own) for data, own in zip(copies, drawn, strict=True)).imputations == 3


def test_other_refusals():
    one, out = analyse(DATA), pooled()
    no_se = [baselines.approximate_balancing(X + k, d, y) for k in range(2)]
    for given_, message in (
        ([], "two or more"),
        ([one], "two or more"),
        (one, "not one result"),
        ([one, one.contrast()], "got Contrast"),
        (3, "got int"),
        ([out, out], "pooled already"),
        (no_se, "need a standard error"),
    ):
        with pytest.raises(pytfb.InputError, match=message):
            pytfb.pool(given_)
    for name in ("pooled_weights", "weights", "projection", "chi_q_path"):
        with pytest.raises(pytfb.InputError, match=f"{name} is not pooled"):
            getattr(out, name)


def test_doubtful_imputations_are_pointed_out():
    sound = [analyse(data) for data in COPIES]
    with warnings.catch_warnings(action="error"):
        assert pytfb.pool(sound).warnings == ()
    with pytest.warns(pytfb.DataWarning, match="same data"):
        assert "same data" in pytfb.pool([analyse(DATA, seed=seed) for seed in (1, 2)]).warnings[0]
    with pytest.warns(pytfb.DataWarning, match="hardly an outcome in common"):
        pytfb.pool([sound[0], analyse(COPIES[1].assign(out=np.exp(y)))])


def test_a_warning_is_counted_over_the_imputations():
    codes = zip(COPIES, (0, 4, 5, 0), strict=True)
    out = pytfb.pool(analyse(data.assign(out=np.where(np.arange(160) < count, -999, y))) for data, count in codes)
    coded = [text for text in out.warnings if "-999 in y" in text]
    assert len(coded) == 1 and coded[0].startswith("In 2 of 4 imputations: ") and "4 of 160" in coded[0]
    assert "Warning: In 2 of 4" in str(out.summary())


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_subgroups_of_an_imputed_column(kind):
    copies = [data.assign(high=data.a > 0, out=data.out + 10) for data in COPIES]
    out = pytfb.pool(analyse(data) for data in copies)
    found, scale = out.subgroups("high", kind=kind), np.asarray if kind == "difference" else np.log
    each = [result.subgroups("high", kind=kind) for result in out.results]
    for label in (False, True):
        rows = np.array([own.table.loc[label, ["estimate", "se"]] for own in each])
        expected = by_hand(scale(rows[:, 0]), rows[:, 1])
        assert (scale(found.table.estimate[label]), found.table.se[label]) == pytest.approx(expected)
    gaps, gap = [own.difference(True, False) for own in each], found.difference(True, False)
    assert (scale(gap.estimate), gap.se) == pytest.approx(
        by_hand([scale(g.estimate) for g in gaps], [g.se for g in gaps])
    )
    assert found.p_equal == pytest.approx(gap.p_value, abs=0.01)
    assert found.table.rows[True] == round(np.mean([data.high.sum() for data in copies]))
    assert pickle.loads(pickle.dumps(out)).subgroups("high", kind=kind, data=copies) == found


def test_subgroups_of_several_levels_and_one_too_small():
    found = pooled(d="arm", reference="none").subgroups(np.where(ROWS < 3, "few", np.where(X[:, 1] > 0, "u", "v")))
    assert found.table.estimate.isna().tolist() == [True] * 2 + [False] * 4
    assert found.p_equal == pytest.approx(
        pooled(d="arm", reference="none").subgroups(pd.Series(X[:, 1] > 0).mask(ROWS < 3)).p_equal
    )


def test_subgroups_are_matched_by_label():
    words = [data.assign(side=np.where(data.b > 0, "high", "low")) for data in COPIES[:2]]
    turned = words[1].assign(side=pd.Categorical(words[1].side, ["low", "high"]))
    first, options = analyse(words[0], d="arm", reference="none"), {"d": "arm", "reference": "none"}
    plain, mixed = (pytfb.pool([first, analyse(data, **options)]).subgroups("side") for data in (words[1], turned))
    pd.testing.assert_frame_equal(mixed.table, plain.table)
    pd.testing.assert_frame_equal(mixed.covariance, plain.covariance)


def test_subgroups_that_cannot_be_pooled():
    out = pytfb.pool(analyse(data.assign(half=pd.qcut(data.a, 2))) for data in COPIES)
    with pytest.raises(pytfb.InputError, match=r"different subgroups.*fixed values"):
        out.subgroups("half")
    with pytest.raises(pytfb.InputError, match="2 frames for 4"):
        out.subgroups("half", data=COPIES[:2])
    with pytest.raises(pytfb.InputError, match="needs the rows and models"):
        pytfb.pool(baselines.difference_in_means(X + k, d, y) for k in range(2)).subgroups(d)
