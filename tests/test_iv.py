"""iv(): its numbers against closed forms, its weak-instrument intervals, and its place among the other calls."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pytfb
from pytfb.core.estimate import Estimate
from pytfb.core.estimates import Estimates
from pytfb.core.ratios import Ratios


def make_study(n=400, strength=1.5, seed=0, one_sided=False):
    """The instrument follows x, and take-up follows the outcome's noise. The effect is 2."""
    rng = np.random.default_rng(seed)
    x, other, keen, noise = rng.normal(size=(4, n))
    z = (0.5 * x + rng.logistic(size=n) > 0) * 1
    d = (strength * z + 0.3 * x + keen > 0.7) * (z if one_sided else 1)
    df = pd.DataFrame({"x": x, "other": other, "z": z, "d": d, "y": x + 2 * d + keen + noise})
    return df.assign(site=np.arange(n) % 50, block=np.arange(n) % 5, w=rng.uniform(1, 3, n), old=other > 0)


STUDY = make_study()
# The instrument moves nobody. In the second it still changes y, which rules out small effects.
NO_BOUND = make_study(strength=0).assign(z=np.arange(400) % 2, y=STUDY.other)
TWO_PIECES = NO_BOUND.assign(y=NO_BOUND.y + NO_BOUND.z)


def run(data=STUDY, formula="d ~ x + other", **options):
    quick = {"y": "y", "instrument": "z", "fit": "ols", "samples": 1, "seed": 1}
    return pytfb.iv(formula, data=data, **quick | options)


def wald(data=STUDY, **options):
    return run(data, "d ~ 1", **options)


def codes(result):
    return {entry.code for entry in result._notes}


def by_hand(df):
    """The Wald estimate, and the HC2 error of two-stage least squares."""
    groups = df.groupby("z")
    first_stage = groups.d.mean().diff()[1]
    estimate = groups.y.mean().diff()[1] / first_stage
    return estimate, np.hypot(*(df.y - estimate * df.d).groupby(df.z).sem()) / abs(first_stage)


def t_of(df, effect, **design):
    found = pytfb.estimate("z ~ 1", y=df.y - effect * df.d, data=df, **design)
    return found.estimate / found.se


@pytest.fixture(scope="module")
def out():
    return run()


@pytest.mark.parametrize("df", [STUDY, make_study(40, one_sided=True), STUDY.assign(d=STUDY.d * 3 + STUDY.block)])
def test_no_covariates_give_walds_estimate_and_its_robust_error(df):
    found = wald(df)
    assert (found.estimate, found.se) == pytest.approx(by_hand(df), rel=1e-10)
    f = scipy.stats.ttest_ind_from_stats(*df.groupby("z").d.agg(["mean", "std", "size"]).values.ravel(), False)[0] ** 2
    assert found.first_stage_f == pytest.approx(f, rel=1e-10)


@pytest.mark.parametrize("design", [{}, {"cluster": "site", "strata": "block", "sampling_weights": "w"}])
@pytest.mark.parametrize("df", [STUDY, TWO_PIECES])
def test_the_interval_ends_where_anderson_and_rubins_test_rejects(df, design):
    found = wald(df, **design)
    ends = [end for piece in found.confidence_set for end in piece if np.isfinite(end)]
    assert [abs(t_of(df, end, **design)) for end in ends] == pytest.approx([scipy.stats.t.ppf(0.975, found.df)] * 2)
    assert found.p_value == pytest.approx(2 * scipy.stats.t.sf(abs(t_of(df, 0, **design)), found.df), rel=1e-6)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(-5, 5), st.floats(0.05, 5), st.sampled_from([-1, 1]), st.floats(-0.99, 0.99))
def test_the_pieces_hold_just_the_values_that_are_not_rejected(a, size, sign, rho):
    b, scores = sign * size, np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]])
    (found,) = Ratios(("r",), Estimates.known([Estimate(a, 1), Estimate(b, 1)], scores), (True,)).each()
    values = np.tan(np.linspace(-1.5707, 1.5707, 2001))
    excess = (a - values * b) ** 2 / (1 - 2 * rho * values + values**2) - scipy.stats.chi2.ppf(0.95, 1)
    inside = np.any([(low <= values) & (values <= high) for low, high in found.pieces(0.95)], axis=0)
    assert (inside == (excess <= 0))[np.abs(excess) > 1e-6].all()


def test_it_is_the_ratio_of_the_two_estimates_of_estimate(out):
    both = pytfb.estimate("z ~ x + other", y=["y", "d"], estimand="ate", data=STUDY, fit="ols", samples=1, seed=1)
    parts = [out.intention_to_treat, out.first_stage]
    np.testing.assert_allclose([(own.estimate, own.se) for own in parts], both.table[["estimate", "se"]], rtol=1e-10)
    ratio = both.combine(lambda e: e["y"] / e["d"])
    assert (out.estimate, out.se) == pytest.approx((ratio.estimate, ratio.se), rel=0.01)
    assert out.balance().equals(out.intention_to_treat.balance()) and not out.warnings


def test_the_truth_and_the_compliers_are_found_where_the_instrument_is_confounded():
    df = make_study(20_000)
    found = run(df)
    assert abs(found.estimate - 2) < 3 * found.se < wald(df).estimate - 2
    always, at_most = scipy.special.ndtr([0.3 * df.x - 0.7, 0.3 * df.x + 0.8])
    truth = [(at_most - always).mean(), always.mean(), 1 - at_most.mean()]
    np.testing.assert_allclose(found.shares.estimate, truth, atol=0.015)
    steep = df.assign(d=df.z * (df.x + df.other > 0))
    # The mean of x where x + other > 0 is 1 / √π.
    assert run(steep).complier_means.loc["x"].tolist() == pytest.approx([np.pi**-0.5, df.x.mean()], abs=0.03)


@pytest.mark.parametrize("options", [{"fit": "auto"}, {"exact_balance": ["other"]}, {"folds": 1}])
def test_one_sided_take_up_gives_no_warning_and_no_error_from_the_constant_group(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = run(make_study(one_sided=True), **options)
    assert found.shares.estimate["always_takers"] == pytest.approx(0, abs=1e-12)
    assert (found.first_stage._rows.fitted[0][0] == 0).all()
    parts = found.first_stage.variance_parts.variance.drop("few_events")
    assert found.first_stage_f == pytest.approx(found.first_stage.estimate**2 / parts.sum())


def test_full_compliance_gives_the_intention_to_treat():
    found = run(STUDY.assign(d=STUDY.z))
    same = found.intention_to_treat
    assert (found.estimate, found.se, found.df) == pytest.approx((same.estimate, same.se, same.df))
    assert found.confidence_set[0] == pytest.approx(tuple(same.confidence_interval.values()))
    assert not found.warnings and found.first_stage_f == np.inf


def test_adding_a_multiple_of_the_treatment_to_y_moves_the_interval_and_nothing_else():
    df = make_study(60, one_sided=True)
    near, far = wald(df), wald(df.assign(y=df.y + 1e6 * df.d))
    assert (far.estimate - 1e6, far.se) == pytest.approx((near.estimate, near.se), rel=1e-6)


def test_the_instruments_coding_changes_nothing():
    found = wald()
    for z in (1 - STUDY.z, STUDY.z.map({0: "won", 1: "lost"}), STUDY.z + 1, STUDY.z == 1):
        other = wald(STUDY.assign(z=z))
        assert other.confidence_set[0] == pytest.approx(found.confidence_set[0])
        np.testing.assert_allclose(other.shares, found.shares, rtol=1e-9)
    words = wald(STUDY.assign(d=STUDY.d.map({0: "no", 1: "yes"})), treated="yes")
    assert words.estimate == pytest.approx(found.estimate) and list(words._coefficients()) == ["d[T.yes]"]
    assert list(found.intention_to_treat._coefficients()) == ["z"]


def test_arrays_and_a_dot_give_the_same(out):
    quick = {"fit": "ols", "samples": 1, "seed": 1}
    X, d, y, z = STUDY[["x", "other"]].set_axis(range(1, 401)), *STUDY[["d", "y", "z"]].to_numpy().T
    assert pytfb.iv(X, d, y, instrument=z, **quick).estimate == pytest.approx(out.estimate)
    assert run(STUDY[["x", "other", "z", "d", "y"]], "d ~ .").estimate == pytest.approx(out.estimate)


def test_an_amount_is_said_to_be_one():
    found = run(STUDY.assign(d=STUDY.d * (1 + STUDY.block)))
    assert found.shares is None and "one more unit of d" in repr(found.summary())
    assert "code_as_amount" in codes(wald(STUDY.assign(d=STUDY.d.mask(STUDY.index < 3, 9))))


@pytest.mark.parametrize("column", ["y", "d", "z"])
def test_a_row_with_any_gap_leaves_both_analyses(column):
    df = STUDY.assign(**{column: STUDY[column].mask(STUDY.index < 30)})
    with pytest.raises(pytfb.InputError, match=rf"Missing or infinite values in '?{column}'?[ a-z]* \(30\)\."):
        wald(df)
    found = wald(df, na_action="omit")
    assert (found.estimate, found.se) == pytest.approx(by_hand(STUDY[30:]))


def test_missing_outcomes_are_weighted_and_need_no_treatment():
    df = make_study(6000).assign(y=lambda df: df.y + 2 * df.d * df.x)
    lost = (df.x > 0) & (df.index % 4 > 0)
    gaps = df.assign(y=df.y.mask(lost))
    found, whole = run(gaps, missing_outcome="weight"), run(df)
    assert abs(found.estimate - whole.estimate) < 2 * found.se < whole.estimate - run(gaps, na_action="omit").estimate
    columns = gaps.assign(d=df.d.mask(lost))[["x", "other", "z", "d", "y"]].to_dict("list")
    assert run(columns, "d ~ .", missing_outcome="weight").estimate == pytest.approx(found.estimate)


def test_a_first_stage_that_changes_sign_is_told_from_one_that_is_0_in_part():
    df = make_study(1200)
    assert "first_stage_changes_sign" in codes(run(df.assign(d=df.d.where(df.other < 0.7, 1 - df.d))))
    assert not codes(run(df.assign(d=df.d.where(df.other < 0, df.index % 2))))


@pytest.mark.parametrize(("df", "count"), [(TWO_PIECES, 2), (NO_BOUND, 1)])
def test_an_unbounded_interval_is_shown_as_it_is_everywhere(df, count, tmp_path):
    with pytest.warns(pytfb.ModelWarning, match="unbounded"):
        found = wald(df)
    pieces = found.confidence_set
    assert len(pieces) == count and tuple(found.confidence_interval.values()) == (-np.inf, np.inf)
    text = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in pieces)
    gap = [pieces[0][1], pieces[1][0]] if count == 2 else [np.nan] * 2
    together = pytfb.joint({"late": found, "itt": found.intention_to_treat})
    one_group = found.subgroups(np.zeros(400))
    for result in (found, together):
        result.save(tmp_path / "iv.tfb", rows=False)
        loaded = pytfb.load(tmp_path / "iv.tfb")
        assert text in repr(loaded) and text in loaded.summary().to_latex()
        assert text in [loaded.__maketables_stat__(key) for key in loaded.__maketables_default_stat_keys__]
        assert loaded.__maketables_coef_table__.ci95u.iloc[0] == np.inf
    for table in (found.tidy(), pytfb.compare([found]), together.table, one_group.table):
        np.testing.assert_allclose(table[["lower", "gap_lower", "gap_upper", "upper"]].iloc[0], [-np.inf, *gap, np.inf])
    for result, others in ((found, 1), (together, 1), (one_group, 0)):
        ax = result.plot(Figure().subplots())
        ends = np.array(ax.collections[0].get_segments())[:, :, 0]
        assert len(ends) == count + others and (ends.min(), ends.max()) == ax.get_xlim()
    assert together.test().p_value == pytest.approx(found.p_value, rel=0.5)
    with pytest.warns(pytfb.ModelWarning, match="denominator is weak"):
        together.combine(lambda e: e["late"] - e["itt"])


def test_subgroups_are_each_subgroups_own_ratio():
    found = wald().subgroups("old")
    each = [by_hand(own) for _, own in STUDY.groupby("old")]
    np.testing.assert_allclose(found.table[["estimate", "se"]], each, rtol=1e-9)
    assert found.difference(True, False).se == pytest.approx(np.hypot(each[0][1], each[1][1]))
    assert (found.overall, found.estimand) == (pytest.approx(wald().estimate), "late")
    with pytest.warns(pytfb.DataWarning, match="moves nobody there: True"):
        assert run(STUDY.assign(d=STUDY.d * ~STUDY.old)).subgroups("old").table.estimate.isna().tolist() == [0, 1]
    with pytest.raises(pytfb.InputError, match="divide the rows by the treatment"):
        wald().subgroups("d")


def test_joint_keeps_each_interval_and_finds_the_covariance(out):
    together = pytfb.joint({"late": out, "itt": out.intention_to_treat, "doubled": run(STUDY.assign(y=2 * STUDY.y))})
    columns = ["estimate", "se", "lower", "upper", "p_value"]
    np.testing.assert_allclose(together.table[columns][:2], pytfb.compare([out, out.intention_to_treat])[columns])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert together.combine(lambda e: e["doubled"] - e["late"]).se == pytest.approx(out.se, rel=1e-4)


def test_imputations_are_pooled_before_dividing(tmp_path):
    rng = np.random.default_rng(0)
    copies = [STUDY.assign(d=STUDY.d.mask(STUDY.index < 60, rng.integers(0, 2, 400))) for _ in range(3)]
    pooled = pytfb.pool(map(wald, copies))
    assert not pooled.warnings and pooled.imputations == 3
    assert pooled.estimate == pytest.approx(pooled.intention_to_treat.estimate / pooled.first_stage.estimate)
    for end in pooled.confidence_set[0]:
        tested = pytfb.pool(pytfb.estimate("z ~ 1", y=df.y - end * df.d, data=df) for df in copies)
        assert abs(tested.estimate / tested.se) == pytest.approx(scipy.stats.t.ppf(0.975, pooled.df))
    old = pytfb.pool(wald(df[df.old]) for df in copies)
    assert pooled.subgroups("old").table.loc[True, ["estimate", "se"]].tolist() == pytest.approx([old.estimate, old.se])
    for options in ({}, {"independent": True}):
        together = pytfb.joint({"late": pooled, "itt": pooled.intention_to_treat}, **options)
        assert together.table.loc["late", ["lower", "upper"]].tolist() == pytest.approx(pooled.confidence_set[0])
    for rows in (True, False):
        pooled.save(tmp_path / "pooled.tfb", rows=rows)
        assert repr(pytfb.load(tmp_path / "pooled.tfb").summary()) == repr(pooled.summary())
    with pytest.raises(pytfb.InputError, match="differ in their treatment"):
        pytfb.pool([wald(), run(STUDY.assign(e=STUDY.d), "e ~ 1")])
    assert "not_imputations" in codes(pytfb.pool([wald(), wald()]))


def test_a_stored_result_answers_as_before(out, tmp_path):
    out.save(tmp_path / "iv.tfb")
    for stored in (pytfb.load(tmp_path / "iv.tfb"), pickle.loads(pickle.dumps(out))):
        assert stored == out
        np.testing.assert_allclose(stored.subgroups(STUDY.old).table, out.subgroups("old").table)
    out.save(tmp_path / "iv.tfb", rows=False)
    small = pytfb.load(tmp_path / "iv.tfb")
    assert small == out and small.balance().equals(out.balance())
    with pytest.raises(pytfb.InputError, match="needs the rows"):
        small.subgroups("old")


def test_the_report_has_the_pieces_the_methods_and_the_subgroups(tmp_path):
    found = wald(TWO_PIECES)
    found.report(tmp_path / "iv.html", subgroups=found.subgroups("old"))
    text = (tmp_path / "iv.html").read_text(encoding="utf-8")
    for words in (f"and {found.confidence_set[1][0]:.4g} to inf; p", "Anderson TW", "Subgroups by old", "never-takers"):
        assert words in text
    with pytest.raises(pytfb.InputError, match="this result's subgroups"):
        wald().report(tmp_path / "iv.html", subgroups=found.subgroups("old"))


def test_a_weak_instruments_report_agrees_with_itself_and_shows_no_compliers_means(tmp_path):
    found = run(NO_BOUND, "d ~ x")
    found.report(tmp_path / "iv.html")
    text, written = (tmp_path / "iv.html").read_text(encoding="utf-8"), dict(found.summary()._lines)
    assert f"F is {found.first_stage_f:.2f}." in text and f"F = {found.first_stage_f:.2f})" in text
    assert f"<td>{written['Estimate']}</td><td>{written['Standard error']}</td><td>-inf</td>" in text
    assert "too weak to show" in text and "Mean of" not in text


def test_the_report_gives_the_compliers_means_one_set_of_digits_and_shows_no_nan(tmp_path):
    found = run(make_study(one_sided=True).eval("year = 1990 + other"), "d ~ x + year")
    found.report(tmp_path / "iv.html")
    text, means = (tmp_path / "iv.html").read_text(encoding="utf-8"), found.complier_means
    assert "<td>{:.0f}</td><td>{:.0f}</td>".format(*means.loc["year"]) in text
    assert "nan" not in str(found.first_stage.summary())


def test_a_warning_calls_each_group_by_the_instruments_value():
    assert any("The z = 1 rows lie in only 5 clusters" in text for text in wald(cluster="block").warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instrument": None}, "instrument is missing"),
        ({"instrument": ["z", "old"]}, "Several instruments"),
        ({"instrument": "z + old"}, "Several instruments"),
        ({"instrument": STUDY[["z", "old"]]}, "Several instruments"),
        ({"instrument": "w"}, "Continuous instruments"),
        ({"formula": "d ~ x * z"}, "'z' is made from the instrument"),
        ({"formula": "d ~ x + x:d"}, "made from the treatment"),
        ({"formula": "d ~ copy", "data": STUDY.assign(copy=1 - STUDY.d)}, "'copy' is made from the treatment"),
        ({"y": ["y", "w"]}, "one outcome"),
        ({"data": STUDY.assign(d=0)}, "moved nobody"),
        ({"data": STUDY.assign(d=STUDY.block.map("level {}".format))}, "two values or be an amount"),
        ({"data": STUDY.assign(d=STUDY.d + 1)}, "Name it with treated="),
        ({"data": STUDY.assign(d=STUDY.block), "treated": 1}, "is an amount"),
        ({"data": NO_BOUND.assign(d=np.arange(400) // 2 % 2), "formula": "d ~ 1"}, "no first stage"),
        ({"estimand": "att"}, "takes no estimand"),
        ({"variant": "r"}, "chooses variant itself"),
    ],
)
def test_what_cannot_be_answered_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


def test_estimate_points_here():
    with pytest.raises(pytfb.OptionError, match=r"call pytfb\.iv"):
        pytfb.estimate("d ~ x", y="y", data=STUDY, instrument="z")
