"""Covariates that are the clusters or lie within them, and clusters that dwarf the rest."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.linear_model import Ridge

import pytfb


def schools(count=24, size=20, seed=0, noise=1.0):
    """Each school's level drives its covariate, its treatment and its outcome. The effect is 1."""
    rng, school = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    level = rng.normal(size=count)[school]
    x = 0.5 * level + rng.normal(size=len(school))
    d = rng.random(len(school)) < expit(0.7 * level + 0.3 * x)
    if size > 10:
        d[0::size], d[1::size], d[2::size], d[3::size] = True, True, False, False
    y = d + 3 * level + x + noise * rng.normal(size=len(school))
    return pd.DataFrame({"school": school, "level": level, "x": x, "d": d * 1, "y": y})


DF = schools()


def fit(X, df=DF, **options):
    options = {"fit": "ols", "seed": 1, "samples": 1, "cluster": df.school, **options}
    return pytfb.estimate(X, "d", "y", data=df, **options)


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.parametrize("size", [20, 4, 2])
def test_without_noise_the_effect_is_found(size, estimand):
    out = fit("~ x + factor(school)", schools(960 // size, size, noise=0.01), estimand=estimand)
    assert out.estimate == pytest.approx(1, abs=0.05)


def spellings():
    indicators = pd.get_dummies(DF.school, dtype=float).add_prefix("s")
    yield "text", DF[["x"]].assign(name="school " + DF.school.astype(str))
    yield "categorical", DF[["x"]].assign(name=DF.school.astype("category"))
    yield "every indicator", indicators.assign(x=DF.x)
    yield "standardised", ((indicators - indicators.mean()) / indicators.std()).iloc[:, :-1].assign(x=DF.x)
    yield "sum coding", indicators.iloc[:, 1:].sub(indicators.s0, axis=0).assign(x=DF.x)


@pytest.mark.parametrize("X", [pytest.param(X, id=name) for name, X in spellings()])
def test_every_spelling_gives_the_same_answer(X):
    out, formula = (
        pytfb.estimate(X, DF.d, DF.y, fit="ols", seed=1, samples=1, cluster=DF.school),
        fit("~ x + factor(school)"),
    )
    assert (out.estimate, out.se) == pytest.approx((formula.estimate, formula.se), rel=1e-6)
    assert out.warnings == ()


@pytest.mark.parametrize("model", ["ols", "krls", "gp", "elasticnet", "bart", Ridge()], ids=str)
def test_every_fit_is_near_the_regression_with_fixed_effects(model):
    regression = smf.ols("y ~ d + x + C(school)", DF).fit(cov_type="cluster", cov_kwds={"groups": DF.school})
    quick = {"bart": {"ndpost": 100, "ntree": 20}, "elasticnet": {"bstrap_reps": 30}, "Ridge()": {"bstrap_reps": 30}}
    options = {"data": DF, "cluster": "school", "folds": 2, "variant": "paper", "seed": 1, **quick.get(str(model), {})}
    out = pytfb.tfb("~ x + factor(school)", "d", "y", model, "att", **options)
    assert abs(out.estimate - regression.params.d) < 1.5 * regression.bse.d
    assert 0.7 < out.se / regression.bse.d < 2


@pytest.mark.parametrize("X", ["~ x + name", ["x", "name"]])
def test_many_clusters_named_by_text_are_not_taken_for_an_identifier(X):
    df = schools(120, 4).assign(name=lambda df: "school " + df.school.astype(str))
    assert fit(X, df, cluster="name").estimate == pytest.approx(fit("~ x + factor(school)", df).estimate)


def test_augmented_weights_adjust_for_the_clusters():
    df = schools(noise=0.01)
    options = {"data": df, "folds": 2, "seed": 1, "cluster": "school", "strata": df.school // 4}
    out = pytfb.baselines.augmented(np.ones(len(df)), "~ x + factor(school)", "d", "y", "ols", **options)
    assert out.estimate == pytest.approx(1, abs=0.02)


def test_the_report_names_the_factor(tmp_path):
    fit("~ x + factor(school)").report(tmp_path / "study.html")
    assert "We adjusted for x and school." in (tmp_path / "study.html").read_text("utf-8")


def test_with_no_other_covariate_it_is_the_mean_difference_within_schools():
    means = DF.groupby(["school", "d"]).y.mean().unstack()
    within = np.average(means[1] - means[0], weights=DF.groupby("school").d.sum())
    assert fit("~ factor(school)").estimate == pytest.approx(within, abs=0.02)


def test_classes_within_schools_and_a_few_movers():
    df = schools(48, 20, noise=0.01).assign(room=lambda df: df.school, school=lambda df: df.school // 2)
    assert fit("~ x + factor(room)", df).estimate == pytest.approx(1, abs=0.02)
    df.loc[10::20, "school"] = (df.school[10::20] + 1) % 24
    assert fit("~ x + factor(room)", df).estimate == pytest.approx(1, abs=0.05)


def in_districts(count, schools_each):
    df = schools(count, 120, noise=0.01).assign(district=lambda df: df.school)
    return df.assign(school=schools_each * df.district + df.index % 7 % schools_each)


def test_a_few_districts_are_in_every_fold():
    out = fit("~ x + factor(district)", in_districts(8, 2))
    assert out.estimate == pytest.approx(1, abs=0.02)
    assert out.tidy().n_clusters[0] == 16


def test_many_small_districts_become_the_clusters():
    df = in_districts(12, 3)
    with pytest.warns(pytfb.DataWarning, match="The 12 levels of district serve as the clusters, in place of the 36"):
        out = fit("~ x + factor(district)", df)
    assert out.estimate == pytest.approx(1, abs=0.02)
    assert out.tidy().n_clusters[0] == 12


def test_a_level_with_nothing_to_compare_is_left_out_and_said_to_be():
    df = DF.assign(d=DF.d.where(DF.school != 3, 1))
    with pytest.warns(pytfb.DataWarning, match="20 of 480 rows .* level of school"):
        out = fit("~ x + factor(school)", df)
    assert out.estimate == pytest.approx(fit("~ x + factor(school)", df[df.school != 3]).estimate)
    assert np.isnan(out.pooled_weights).tolist() == (df.school == 3).tolist()


def test_treatment_by_cluster_is_refused_with_the_clusters_own_effects_and_not_with_a_flag():
    df = DF.assign(d=DF.school % 2, boarding=DF.school == 1)
    with pytest.raises(pytfb.InputError, match="Where whole clusters were treated, leave that factor out"):
        fit("~ x + factor(school)", df)
    assert not np.isnan(fit("~ x + boarding", df).pooled_weights).any()


@pytest.mark.parametrize("model", ["ols", "gp"])
def test_later_questions_get_the_same_answer_after_saving(model, tmp_path):
    out = fit("~ x + factor(school)", fit=model)
    out.save(tmp_path / "out.tfb")
    everyone = pytfb.load(tmp_path / "out.tfb").subgroups(np.zeros(len(DF))).table
    assert (everyone.estimate.iloc[0], everyone.se.iloc[0]) == pytest.approx((out.estimate, out.se), rel=1e-5)


def test_the_school_as_a_benchmark():
    bounds = fit("~ x + factor(school)").sensitivity(benchmark="school")
    assert bounds.benchmarks.cf_y["school"] == 1
    assert bounds.sigma2 == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("by", ["rows", "weight"])
def test_a_cluster_that_holds_most_of_a_group_is_spoken_of(by):
    giant = DF.school < 15
    options = {"cluster": DF.school * ~giant} if by == "rows" else {"sampling_weights": 1 + 99 * (DF.school == 0)}
    with pytest.warns(pytfb.DataWarning, match=r"of the treated group's weight lies in 1 of its \d+ clusters"):
        fit("~ x + level", **options)
    assert not [text for text in fit("~ x + level").warnings if "cluster" in text]
