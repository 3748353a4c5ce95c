"""did() against closed forms, estimate(), and what must not change its answer. R's did is in r_parity."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import pytfb
from benchmarks.did.__main__ import textbook
from benchmarks.did.designs import Staggered, sant_anna_zhao

PANEL = pytfb.datasets.staggered_design(160, seed=1)
WIDE = PANEL.pivot(index="unit", columns="time", values="y")
UNITS = PANEL.drop_duplicates("unit").set_index("unit")
TWO = PANEL[PANEL.time.isin([3, 4]) & PANEL.start.isin([0, 4])]
SHORT = PANEL[(PANEL.time > 1) & (PANEL.time < 5)]


def did(X="~ 1", data=PANEL, **options):
    names = {"y": "y", "unit": "unit", "time": "time", "first_treated": "start", "fit": "ols", "seed": 1}
    return pytfb.did(X, data=data, **names | options)


def same(one, other, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(one, dtype=float), np.asarray(other, dtype=float), rtol=rtol, atol=1e-12)


def figures(out):
    return [out.estimate, out.se, out.df]


@pytest.fixture(scope="module")
def plain():
    return did()


@pytest.fixture(scope="module")
def adjusted():
    return did("~ x1 + x2", controls="not_yet")


@pytest.mark.parametrize(
    "options", [{}, {"fit": "auto", "samples": 1}, {"cluster": "c", "sampling_weights": "w", "exact_balance": ["x1"]}]
)
def test_two_periods_are_estimate_on_the_change(options):
    long = TWO.assign(c=TWO.unit // 3, w=1 + TWO.unit % 3)
    wide = long[long.time == 3].set_index("unit").assign(y=WIDE[4] - WIDE[3], d=lambda df: df.start > 0)
    ours = did("~ x1 + x2", long, **options)
    theirs = pytfb.estimate("d ~ x1 + x2", y="y", data=wide, seed=1, **{"fit": "ols"} | options)
    same(figures(ours), figures(theirs), 1e-7)
    same(ours.balance().smd_after[["x1", "x2"]], theirs.balance().smd_after[["x1", "x2"]], 1e-6)
    same(ours.estimate - ours.cells.imbalance.item(), theirs.tidy().augmented[0], 1e-7)
    assert "Compared" in str(ours.summary()) and "before treatment" in str(ours.summary())
    assert pytfb.joint({"did": ours, "change": theirs}).covariance.iloc[0, 1] == pytest.approx(ours.variance, rel=0.02)


def test_a_plain_cell_is_welchs_test(plain):
    change = WIDE[5] - WIDE[2]
    welch = scipy.stats.ttest_ind(change[UNITS.start == 3], change[UNITS.start == 0], equal_var=False)
    same(plain.cells.loc[(3, 5), ["lower", "upper"]], welch.confidence_interval(), 0.01)
    cell = plain.cells.loc[3, 5]
    same(cell.estimate / cell.se, welch.statistic)


def test_the_cohorts_shares_count_in_the_standard_error():
    df = pytfb.datasets.staggered_design(600, seed=2).eval("y = y + 20 * start * (effect > 0)").eval("cluster = unit")
    out = did(data=df)
    estimate, se = textbook(df)
    same(out.estimate, estimate)
    same(out.se, se, 0.005)
    assert out.se > 2 * did(data=pytfb.datasets.staggered_design(600, seed=2)).se


def test_an_unbalanced_panel_compares_the_units_seen_in_both_periods():
    df = PANEL[np.random.default_rng(0).random(len(PANEL)) > 0.2]
    out, wide = did(data=df), df.pivot(index="unit", columns="time", values="y")
    gains = []
    for (cohort, time), cell in out.cells.iterrows():
        change = (wide[time] - wide[cell.base]).dropna()
        treated, controls = (change[UNITS.start[change.index] == start] for start in (cohort, 0))
        same(cell[["estimate", "treated", "controls"]], [treated.mean() - controls.mean(), len(treated), len(controls)])
        gains += list(treated - controls.mean()) * (time >= cohort)
    same(out.estimate, np.mean(gains))
    seen = df[df.time < df.start].unit.unique()
    treated_rows = (df.effect[df.unit.isin(seen)] > 0).sum()
    assert f"{treated_rows - len(gains)} of {treated_rows} treated rows" in str(out.summary())
    same(figures(did(data=PANEL.assign(y=df.y), na_action="omit")), figures(out))


def test_covariates_remove_the_bias_of_trends_that_differ():
    df = pytfb.datasets.staggered_design(4000, seed=3)
    truth, out, without = df.effect[df.effect > 0].mean(), did("~ x1", df), did("~ 1", df)
    assert abs(out.estimate - truth) < 2.5 * out.se and out.pretest.p_value > 0.01
    assert without.estimate - truth > 6 * without.se and without.pretest.p_value < 1e-4


def test_covariates_are_read_only_before_treatment():
    later = (SHORT.effect > 0) | (SHORT.time == 4)
    for spoilt in (np.nan, SHORT.y):
        same(figures(did("~ x1", SHORT.assign(x1=SHORT.x1.mask(later, spoilt)))), figures(did("~ x1", SHORT)))


def test_anticipation_moves_the_base_and_is_no_placebo():
    early = PANEL.assign(y=PANEL.y + 9 * (PANEL.time == PANEL.start - 1))
    out, unaffected = (did(data=df, anticipation=1, controls="not_yet") for df in (early, PANEL))
    same(out.estimate, unaffected.estimate)
    same(out.pretest.statistic, unaffected.pretest.statistic)
    same(out.by("event").table.estimate[-1], unaffected.by("event").table.estimate[-1] + 9)


def test_a_start_just_past_the_last_period_is_no_control_under_anticipation():
    soon = PANEL.assign(start=PANEL.start.replace(5, 6))
    same(figures(did(data=soon, anticipation=1)), figures(did(data=soon[soon.start != 6], anticipation=1)))


def test_the_weights_give_each_cell_and_the_balance(adjusted):
    for cohort, time in [(3, 4), (5, 3)]:
        shares, cell = adjusted.weights(cohort, time), adjusted.cells.loc[cohort, time]
        same((shares.treated - shares.control) @ (WIDE[time] - WIDE[cell.base]), cell.estimate)
    treated = adjusted.cells.query("event >= 0")
    each = [adjusted.weights(*cell) for cell in treated.index]
    same(adjusted.weights(), np.average(each, axis=0, weights=treated.treated))
    for cohort in (None, 4):
        shares = adjusted.weights(cohort)
        gap, mean = (shares.treated - shares.control) @ UNITS.x1, shares.treated @ UNITS.x1
        same(adjusted.balance(cohort).smd_after["x1"], gap / np.sqrt(shares.treated @ (UNITS.x1 - mean) ** 2), 0.03)


def test_table_one_shows_a_cohort_and_its_controls(adjusted):
    table, shares = adjusted.table_one(cohort=4, labels={"x1": "Size"}), adjusted.weights(cohort=4, time=4)
    before = PANEL[PANEL.time == 3].set_index("unit")
    groups = {"Control": before.x1[(before.start == 0) | (before.start > 4)], "Treated": before.x1[before.start == 4]}
    for name, x in groups.items():
        assert table.loc["Rows", ("Before weighting", name)] == str(len(x))
        assert table.loc["Size, mean (SD)", ("Before weighting", name)] == f"{x.mean():.2f} ({x.std():.2f})"
    weighted = table.loc["Size, mean (SD)", ("After weighting", "Control")]
    assert weighted.startswith(f"{shares.control @ before.x1:.2f} (")
    assert table.loc["Effective sample size", ("After weighting", "Control")] == f"{1 / (shares.control**2).sum():.0f}"
    assert "Cohort 4 and its controls, in the comparison of 4 with 3." in table.attrs["notes"][0]
    with pytest.raises(pytfb.OptionError, match="Pass cohort=, one of 3, 4"):
        adjusted.table_one()


def test_table_one_of_two_periods_is_that_of_estimate_on_the_change():
    change = TWO[TWO.time == 3].set_index("unit").assign(dy=WIDE[4] - WIDE[3], d=lambda df: df.start == 4)
    plain = pytfb.estimate("d ~ x1", y="dy", data=change, fit="ols", seed=1)
    assert did("~ x1", TWO).table_one().equals(plain.table_one())


def test_exact_balance_holds_in_every_cohort():
    df = SHORT.assign(kind=np.array(list("abc"))[SHORT.unit % 3])
    out = did("~ x1 + x2 + kind", df, exact_balance=["x2", "kind"])
    for cohort in (3, 4):
        assert out.balance(cohort).smd_after.drop("x1").abs().max() < 1e-6
    with pytest.raises(pytfb.InfeasibleError, match=r"cohort 3 in 3.*x2"):
        did("~ x2", SHORT.eval("x2 = x2 + 9 * (start == 3)"), exact_balance=["x2"])


def test_averages_have_their_windows_and_bands(plain):
    events, cells = plain.by("event"), plain.cells.reset_index()
    same(events.estimate, events.table.estimate.loc[0:].mean())
    both = cells.query("cohort < 5 and event == 0")
    balanced = plain.by("event", window=(None, 1), balanced=True).table
    same(balanced.estimate[0], np.average(both.estimate, weights=both.treated))
    assert balanced.cohorts.to_dict() == {-2: 1, -1: 2, 0: 2, 1: 2}
    leads, covariance = events.table.estimate.loc[:-1], events.covariance.loc[:-1, :-1]
    same(plain.pretest.statistic, leads @ np.linalg.solve(covariance, leads))
    same(plain.by("event", window=(-1, 0)).pretest.p_value, events.table.p_value[-1])
    assert np.isnan(plain.by("event", window=(-3, -1)).estimate)
    ax = plain.plot()
    band = np.array([segment[:, 1] for segment in ax.collections[0].get_segments()])
    same(band, events.simultaneous()[["lower", "upper"]])


DATES = pd.to_datetime(["2020-01-01", "2020-02-01", "2020-06-01", "2020-07-01", "2021-01-01"])
DATED = SHORT.assign(time=DATES[SHORT.time - 1], start=DATES[SHORT.start - 1].where(SHORT.start > 0))
WAVES = pd.CategoricalDtype(list("edcba"), ordered=True)
FORMS = {
    "dates": DATED,
    "starts between dates": DATED.assign(start=DATED.start - pd.Timedelta(days=9)),
    "months": DATED.assign(time=DATED.time.dt.to_period("M"), start=DATED.start.dt.to_period("M")),
    "date objects": DATED.assign(time=DATED.time.dt.date, start=DATED.start.dt.date.where(SHORT.start > 0, 0)),
    "waves": SHORT.assign(**{own: pd.Categorical.from_codes(SHORT[own] - 1, dtype=WAVES) for own in ("time", "start")}),
    "infinite": SHORT.assign(start=SHORT.start.replace(0, np.inf)),
    "nullable": SHORT.convert_dtypes().assign(start=lambda df: df.start.where(df.start > 0)),
    "shuffled": SHORT.sample(frac=1, random_state=0).assign(unit=lambda df: df.unit.map("u{:03}".format)),
}


@pytest.fixture(scope="module")
def short():
    return did("~ x1", SHORT)


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_data_changes_nothing(form, short, tmp_path):
    out = did("~ x1", FORMS[form])
    same(out.by("event").table.reset_index(), short.by("event").table.reset_index())
    same(out.balance(out.cells.index[0][0]).smd_after, short.balance(3).smd_after)
    out.save(tmp_path / "out.tfb")
    assert pytfb.load(tmp_path / "out.tfb").cells.index.equals(out.cells.index) and not out.warnings


def test_d_says_what_first_treated_does(short):
    df = SHORT.assign(d=SHORT.effect > 0)
    same(figures(did("~ x1", df, first_treated=None, d="d")), figures(short))
    same(figures(did("d ~ x1", df, first_treated=None)), figures(short))
    same(figures(did("~ .", df[["unit", "time", "start", "x1", "y"]])), figures(short))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0.01, 100), st.integers(0, 99))
def test_levels_of_units_and_periods_drop_out(short, scale, seed):
    levels = np.random.default_rng(seed).normal(0, 50, 200)
    out = did("~ x1", SHORT.assign(y=scale * SHORT.y + levels[SHORT.unit] + levels[SHORT.time]))
    same(figures(out), [scale * short.estimate, scale * short.se, short.df], 1e-5)


def test_workers_give_the_same_numbers(short):
    assert did("~ x1", SHORT, n_jobs=2) == short


def test_cross_sections_weight_three_groups_to_the_treated_after():
    df = sant_anna_zhao(1, False, seed=0)
    out = did("~ x1 + x2 + x3 + x4", df, unit=None, samples=1)
    shares = out.weights()
    same(shares.sum(), np.ones(4))
    same(shares @ np.array([1, -1, -1, 1]) @ df.y, out.estimate, 1e-7)
    same(shares["treated after"] > 0, (df.start == 2) & (df.time == 2))
    # The efficiency bound is 0.21, and modelling the controls alone gives 3.
    assert 0.17 < out.se < 0.3 and abs(out.estimate) < 3 * out.se


@pytest.mark.parametrize("effect", [0, 50])
def test_one_treated_unit_has_the_prediction_error_of_a_control(effect):
    df = TWO[(TWO.start == 0) | (TWO.unit == TWO.unit[TWO.start == 4].min())].eval(f"y = y + {effect} * effect")
    out, controls = did(data=df), (WIDE[4] - WIDE[3])[UNITS.start == 0]
    same(out.variance, controls.var() * (1 + 1 / len(controls)))
    assert 2 <= out.df < 2.1 and ["Fewer than 10 units" in text for text in out.warnings] == [True]


def test_a_small_cohort_borrows_one_units_worth_with_its_serial_correlation():
    members = UNITS.index[UNITS.start == 3][:3]
    out = did(data=PANEL[(PANEL.start == 0) | PANEL.unit.isin(members)])
    changes = WIDE[[3, 4, 5]].sub(WIDE[2], axis=0)
    own, controls = changes.loc[members].cov(), changes[UNITS.start == 0].cov()
    same(out.by("time").covariance, (2 * own + controls) / 3 / 3 + controls / (UNITS.start == 0).sum())


@pytest.mark.parametrize("unit", ["unit", None])
def test_one_small_state_has_the_variance_of_its_size(unit):
    options = {"cluster": "cluster"} | ({} if unit else {"unit": None})
    design = Staggered(
        cohorts={0: 300, 2: 1}, periods=2, sizes=(30, 60), treated_size=8, cluster_sd=0.3, options=options
    )
    df = design.draw(0)
    rows = df[df.start > 0].groupby("time").size()
    # A change in AR(1) shocks has the variance 0.8. In cross-sections a row also has its own x1.
    of_rows = 0.8 / 8 if unit else np.sum(2 / rows)
    same(did(data=df, **options).variance, 0.8 * 0.3**2 + of_rows, 0.15)


@pytest.mark.parametrize("members", [1, 3])
def test_the_default_fit_takes_a_tiny_cohort(members):
    df = TWO[(TWO.start == 0) | TWO.unit.isin(TWO.unit[TWO.start == 4].unique()[:members])]
    out = did("~ x1 + x2", df, fit="auto")
    # The trend is linear, so least squares sees the same noise.
    same(out.se, did("~ x1 + x2", df).se, 0.1)
    assert out.df < 4


def test_one_control_state_gives_an_estimate_and_no_interval(tmp_path):
    out = did(data=TWO, cluster="start")
    same(out.estimate, did(data=TWO).estimate)
    assert np.isnan(
        [out.se, out.p_value, *out.confidence_interval.values(), *out.by("event").simultaneous().lower]
    ).all()
    assert "no standard error" in out.warnings[0] and "none" in repr(out)


def test_cells_without_controls_enough_are_left_out_by_name():
    last = UNITS.index[UNITS.start == 5][:3]
    out = did("~ x1 + x2", PANEL[PANEL.start.isin([3, 4]) | PANEL.unit.isin(last)], controls="not_yet")
    assert out.cells.index.tolist() == [(3, 2), (3, 3)]
    too_small, none_left = out.warnings
    assert "too small for the fit" in too_small and "cohort 3 in 4, cohort 4 in 4." in too_small
    assert "no controls are left: cohort 3 in 5, cohort 4 in 5, cohort 5 in 5." in none_left


def test_joint_counts_shared_units_and_borrowed_noise():
    members = UNITS.index[UNITS.start == 4]

    def alone(member, **columns):
        return did(data=TWO[(TWO.start == 0) | (TWO.unit == member)].assign(**columns))

    first, controls = alone(members[0]), (WIDE[4] - WIDE[3])[UNITS.start == 0]
    both = pytfb.joint({"first": first, "doubled": alone(members[0], y=2 * TWO.y), "other": alone(members[1])})
    same(both.covariance.loc["first"], [first.variance, 2 * first.variance, controls.var() / len(controls)])
    assert pytfb.joint({"a": first, "b": first}, independent=True).covariance.loc["a", "b"] == pytest.approx(0)


def test_pooling_follows_rubins_rules(tmp_path):
    rng = np.random.default_rng(0)
    each = [did("~ x1", SHORT.assign(x1=SHORT.x1 + (SHORT.unit < 40) * rng.normal(size=len(SHORT)))) for _ in range(3)]
    pooled = pytfb.pool(each)
    for of in (lambda out: out, lambda out: out.by("event")):
        estimates, variances = np.transpose([(of(own).estimate, of(own).variance) for own in each])
        same(
            [of(pooled).estimate, of(pooled).variance],
            [estimates.mean(), variances.mean() + 4 / 3 * estimates.var(ddof=1)],
        )
    same(pooled.balance(3).smd_after, np.mean([own.balance(3).smd_after for own in each], axis=0))
    pooled.save(tmp_path / "pooled.tfb")
    assert pytfb.load(tmp_path / "pooled.tfb") == pooled and "3 imputations" in str(pooled.summary())
    with pytest.raises(pytfb.InputError, match="differ in their covariates"):
        pytfb.pool([each[0], did("~ x2", SHORT)])


@pytest.mark.parametrize("rows", [True, False])
def test_a_saved_result_answers_as_it_did(adjusted, rows, tmp_path):
    adjusted.save(tmp_path / "out.tfb", rows=rows)
    back = pytfb.load(tmp_path / "out.tfb")
    assert back == adjusted == pickle.loads(pickle.dumps(adjusted)) and str(back.summary()) == str(adjusted.summary())
    assert pickle.loads(pickle.dumps(back.by("event", window=(0, 1)))) == adjusted.by("event", window=(0, 1))
    pd.testing.assert_frame_equal(back.balance(4, denominator="paper"), adjusted.balance(4, denominator="paper"))
    if rows:
        same(back.weights(), adjusted.weights())
        same(pytfb.joint({"a": back, "b": adjusted}).covariance, np.full((2, 2), adjusted.variance))
        return
    with pytest.raises(pytfb.InputError, match="rows=False"):
        back.weights()


def test_the_report_and_tables_have_the_estimates(adjusted, tmp_path):
    from maketables import ETable

    adjusted.report(tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    for words in (
        "By event time",
        "does not show that trends are parallel",
        "in each cohort",
        "Journal of Econometrics",
    ):
        assert words in page
    # A cell's imbalance has the digits of its estimate.
    first = re.search(r"(?s)Imbalance</th>.*?</th>(.*?)</tr>", page)[1]
    _, estimate, *_, imbalance = re.findall("<td>(.*?)</td>", first)
    assert len(imbalance.partition(".")[2]) == len(estimate.partition(".")[2])
    assert float(imbalance) == pytest.approx(adjusted.cells.imbalance.iloc[0], abs=0.1 * adjusted.cells.se.iloc[0])
    table = ETable([adjusted, adjusted.by("event")]).df.to_string()
    assert f"{adjusted.estimate:.3f}" in table and "event -1" in table and "Differences in differences" in table
    same(pytfb.compare([adjusted]).se, [adjusted.se])


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (pd.concat([PANEL, PANEL.iloc[[7]]]), {}, "more than one row for unit 1 in 3"),
        (
            PANEL.eval("d = start > 0 and time == start"),
            {"first_treated": None, "d": "d"},
            r"switches off .* unit 0 in 4, unit 0 in 5",
        ),
        (PANEL.eval("d = start > 0"), {"first_treated": None, "d": "d"}, "none has a before"),
        (PANEL, {"first_treated": None, "d": "start"}, "d must be 1 in"),
        (PANEL, {"d": "start"}, "in one way"),
        (PANEL.eval("d = effect > 0"), {"first_treated": None, "d": "d", "unit": None}, "give each row its group's"),
        (PANEL.assign(start=PANEL.start.mask(PANEL.index == 12, 2)), {}, "first_treated changes within unit 2"),
        (PANEL, {"cluster": "time"}, "cluster changes within unit 0"),
        (PANEL[PANEL.start > 0], {}, 'controls="not_yet"'),
        (PANEL[PANEL.start == 3], {"controls": "not_yet"}, "no controls are left"),
        (PANEL[PANEL.start == 0], {}, "No unit is treated"),
        (TWO[(TWO.start > 0) | (TWO.time == 3)], {}, "cohort 4 in 4, no controls are left"),
        (UNITS.reset_index(), {"y": ["x1", "x2"]}, "Reshape wide data"),
        (UNITS.reset_index(), {"time": None}, "Reshape wide data"),
        (UNITS.reset_index(), {}, "only the value 1"),
        (PANEL.assign(unit=PANEL.index), {}, "leave unit out"),
        (PANEL.astype({"time": str}), {}, "order is not known"),
        (DATED.assign(start=SHORT.start), {}, "cannot be placed among the periods"),
        (PANEL.assign(y=PANEL.y.mask(PANEL.index == 3)), {}, r"y \(1\).*omit"),
        (PANEL, {"X": "~ x1 + y"}, "in place of parallel trends"),
        (PANEL.eval("z = 2 * y"), {"X": "~ z", "unit": None}, "is the outcome y itself"),
        (PANEL, {"X": None, "xformla": "~x1", "gname": "start"}, "xformla is X.*gname is first_treated"),
        (PANEL, {"yname": "y", "tname": "t", "idname": "i"}, "yname is y; tname is time; idname is unit"),
        (PANEL, {"estimand": "ate"}, "does not take estimand"),
        (PANEL, {"X": "~ x1", "fit": "logit"}, "where y is the change"),
    ],
)
def test_errors_name_the_cause(data, options, words):
    with pytest.raises(pytfb.InputError, match=words):
        did(data=data, **options)


@pytest.mark.parametrize(
    ("data", "X", "words"),
    [
        (SHORT.assign(start=SHORT.start.replace(3, 2)), "~ 1", f"{(UNITS.start == 3).sum()} of 160 units are left out"),
        (TWO.assign(time=TWO.time - 4, start=(TWO.start > 0) * -0.5), "~ 1", "0 is read as never treated"),
        (TWO.assign(before=WIDE[3][TWO.unit].to_numpy()), "~ before", "'before' is the outcome itself"),
        (
            SHORT.eval("x1 = x1 + 9 * (start == 3)"),
            "~ x1",
            "For cohort 3 in 3, and 1 more of the 4 cells: No overlap in x1",
        ),
    ],
)
def test_warnings_say_what_was_doubted(data, X, words):
    with pytest.warns(pytfb.TFBWarning) as heard:
        out = did(X, data)
    assert sum(words in str(own.message) for own in heard) == sum(words in text for text in out.warnings) == 1


def test_estimate_points_here():
    with pytest.raises(pytfb.OptionError, match=r"pytfb\.did\(\).*the change in y"):
        pytfb.estimate("d ~ x1", y="y", data=PANEL.eval("d = start > 0"), unit="unit")


def test_three_controls_allow_two_degrees_of_freedom():
    controls = UNITS.index[UNITS.start == 0][:3]
    df = TWO[(TWO.start > 0) | TWO.unit.isin(controls)]
    same(did(data=df.assign(y=df.y * np.where(df.start > 0, 1, 0.01))).df, 2)


def test_the_progress_bar_counts_the_cells(capsys):
    did(data=SHORT, progress=True)
    assert "4/4" in capsys.readouterr().err
