"""The default fit, and the confounding that any fit can leave."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import Ridge

import pytfb
from benchmarks.comparison import hard, ordinary
from benchmarks.coverage import designs as coverage
from pytfb.core.calibration import needless_share
from pytfb.core.sampling import Sampling
from pytfb.fitting.sampling_columns import selection_columns
from pytfb.models.auto import form as forms
from pytfb.models.auto.curves import _probability_real, curve_indexes
from pytfb.models.auto.directions import heaviest
from pytfb.models.basis.coding import Coding
from pytfb.questions.reopening import reopen_fold

from .common import X, d, make_study, y

CURVED = y + 2 * (X[:, 1] > 0) + X[:, 0] * X[:, 2]


def one_split(X, d, y, estimand="att", **options):
    return pytfb.estimate(X, d, y, estimand, **{"seed": 1, "samples": 1, **options})


def first_fold(out):
    fitted, data = reopen_fold(out._analysis.setup, out._analysis.splits[0], 0)
    return fitted[0].fit, data[0]


def left_by(out, draw, surface):
    """The bias given the covariates and the treatment: the imbalance in the true outcome surface."""
    weights, treated = np.asarray(out.pooled_weights), draw.d == 1
    return np.average(surface[treated], weights=weights[treated]) - np.average(
        surface[~treated], weights=weights[~treated]
    )


@pytest.mark.parametrize(
    ("design", "slope"), [(ordinary.forty, 0.25), (ordinary.faint, 0.25 / 20**0.5), (ordinary.flags, 0.12)]
)
def test_many_weak_confounders_are_balanced(design, slope):
    draws = [design(number) for number in range(3)]
    found = [one_split(draw.X, draw.d, draw.y) for draw in draws]
    biases = [left_by(out, draw, slope * draw.X.sum(axis=1)) / out.se for out, draw in zip(found, draws, strict=True)]
    assert abs(np.mean(biases)) < 0.3


def test_curves_and_products_are_balanced_in_a_larger_study():
    draw = ordinary.register(8000, 0)
    x = draw.X.to_numpy().T
    surface = np.sin(2 * x[0]) + x[1] * x[2] + np.abs(x[3]) * (x[4] > 0) + 0.5 * x[5] ** 2 + 0.2 * x[6:].sum(axis=0)
    out = one_split(draw.X, draw.d, draw.y)
    assert abs(left_by(out, draw, surface)) < 0.75 * out.se and not out.warnings


def test_the_summary_says_what_kinds_of_feature_the_fit_needed():
    X, d, y = make_study(600, 2)
    straight, round_ = (first_fold(one_split(X, d, y + f))[0].form.shares for f in (0, 5 * np.cos(2 * np.hypot(*X.T))))
    assert straight["linear"] > 0.6 and round_["kernel"] > 0.6 and sum(straight.values()) == pytest.approx(1)
    assert re.fullmatch(r"linear \d+%, terms \d+%, kernel \d+%", one_split(X, d, y).tidy().models_control[0])


def test_no_outcome_reaches_its_own_weight():
    before, moved = one_split(X, d, CURVED, "ate"), CURVED.copy()
    fold = before.sample_1.indices.i_1
    moved[fold] = np.random.default_rng(0).normal(size=fold.sum())
    assert np.array_equal(one_split(X, d, moved, "ate").pooled_weights[fold], before.pooled_weights[fold])


@settings(max_examples=4)
@given(st.integers(0, 100), st.sampled_from([1e-8, -3.0, 1e8]))
def test_the_answer_has_no_units(seed, unit):
    X, d, y = make_study(120, seed=seed)
    y = y + 3 * (X[:, 1] > 0)
    first, second = one_split(X, d, y), one_split(X * abs(unit) + 7 * unit, d, unit * (y + 50))
    assert [second.estimate / unit, second.se / abs(unit)] == pytest.approx([first.estimate, first.se], rel=1e-5)


@pytest.mark.parametrize("cells", [forms.SPREAD_CELLS, 800], ids=["whole spread", "leading features"])
def test_the_influence_is_the_derivative_by_each_outcome(cells, monkeypatch):
    monkeypatch.setattr(forms, "SPREAD_CELLS", cells)
    fit, data = first_fold(one_split(X, d, CURVED, sampling_weights=1 + np.arange(160) % 3))
    contrast, step = np.sin(np.arange(len(data.rows))), np.cos(np.arange(160))
    contrast -= contrast.mean()
    moved = fit.form.prediction(replace(data, y=data.y + step, shared={})).fhat
    # The levels' prior is wide, not flat, so moving y's mean is undone only to about 1e-5.
    assert fit.form.influence(data, fit, contrast).coefficients @ step[data.train] == pytest.approx(
        contrast @ (moved - fit.fhat), abs=1e-4
    )
    assert fit.form.spread(data).shape[1] == min(cells // 80, len(fit.form.variances)) + 1


def test_a_small_arm_keeps_its_training_rows_when_a_large_one_is_thinned():
    X, _, y = make_study(1000)
    _, data = first_fold(one_split(X, np.arange(1000) < 40, y, "ate"))
    assert np.bincount(forms.Training(data, np.inf, np.ones(2), most_rows=100).arms).tolist() == [80, 20]


def test_a_saved_result_answers_alike_and_holds_little_but_the_data(tmp_path):
    X, d, y = make_study(1000, 12)
    out = one_split(X, d, y + X[:, 1] ** 2, "ate", samples=2)
    out.save(path := tmp_path / "effect.tfb")
    copy = pytfb.load(path)
    assert copy.subgroups(X[:, 1] > 0) == out.subgroups(X[:, 1] > 0)
    assert copy.chi_q_path([0.95]).loc[0, ["estimate", "se"]].tolist() == pytest.approx([out.estimate, out.se], 1e-6)
    assert path.stat().st_size < 5 * X.nbytes


def test_a_few_strong_columns_are_found_among_more_than_there_are_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 400))
    d = rng.random(200) < 1 / (1 + np.exp(-X[:, 0]))
    out = one_split(X, d, d + 3 * X[:, 0] + rng.normal(size=200))
    assert out.estimate == pytest.approx(1, abs=0.6) and out.tidy().raw_difference[0] > 2.5


def test_weights_that_respect_the_sampling_leave_its_columns_balanced():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400_000)
    event = rng.random(len(x)) < 1 / (1 + np.exp(3.5 - x))
    kept = event | (rng.random(len(x)) < 0.05)
    x, weights = x[kept], np.where(event, 1, 20)[kept]
    columns = selection_columns(weights / weights.mean(), x, x[:, None])
    tilted = weights * np.exp(0.7 * x)
    assert np.average(columns, axis=0, weights=tilted) == pytest.approx([0, 0], abs=0.03)
    # Weights that ignore the sampling leave them far from 0.
    assert (columns.mean(axis=0) > [3, 1]).all()


@pytest.mark.slow
def test_a_flexible_fit_is_not_pulled_by_a_chance_of_sampling_that_takes_many_values():
    """The truth is the noise's mean under the sampling weights. Balancing 1/s alone misses it by 0.15."""
    gaps = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, noise, d = rng.normal(size=(8000, 5)), rng.normal(size=8000), rng.random(8000) < 0.4
        y = 0.7 * X[:, 0] + noise
        chance = np.clip(0.08 * np.exp(0.6 * y), 0.01, 1)
        kept = rng.random(8000) < chance
        X, d, y, noise, s = X[kept], d[kept], y[kept], noise[kept], 1 / chance[kept]
        out = one_split(X, d, y, fit="bart", ntree=50, ndpost=300, sampling_weights=s)
        gaps.append(out.estimate - np.average(noise[d], weights=s[d]) + np.average(noise[~d], weights=s[~d]))
    assert np.mean(gaps) == pytest.approx(0, abs=0.04)


def suggested_bias(out):
    found = re.search(r"suggests a bias of about (\S+)", " ".join(out.warnings))
    return float(found[1]) if found else 0.0


@pytest.mark.parametrize("options", [{"folds": 1}, {"folds": 2, "inference": "robust"}], ids=str)
def test_a_missed_curve_along_the_propensity_is_told_with_its_size(options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    d = rng.random(3000) < 1 / (1 + np.exp(1 - 0.5 * X[:, 0] ** 2))
    noise = rng.normal(size=3000)
    curved, straight = (pytfb.tfb(X, d, f + noise, "ols", "att", seed=1, **options) for f in (X[:, 0] ** 2, X[:, 0]))
    assert suggested_bias(curved) == pytest.approx(curved.estimate, rel=0.25) and not straight.warnings


def test_a_learner_that_shrinks_is_told_of():
    draw = ordinary.forty(1)
    out = pytfb.tfb(draw.X, draw.d, draw.y, Ridge(1e4), "att", folds=2, bstrap_reps=5, seed=1)
    assert suggested_bias(out) == pytest.approx(out.estimate - 1, abs=0.2) and out.estimate > 1.2


def test_whole_treated_clusters_earn_no_terms_of_their_own():
    """The log odds are linear. With rows taken as independent, most draws get terms, and a needlessly wide interval."""
    found = []
    for seed in range(10):
        draw = coverage.clustered(False, seed)
        fit, _ = first_fold(one_split(draw.X, draw.d, draw.y, **draw.options))
        found.append(len(fit.form.basis.groundwork.treatment_terms))
    assert np.count_nonzero(found) <= 2


def test_poor_overlap_is_not_paid_for_with_balance_that_buys_nothing():
    """The weights' own SD is about 0.05 here, and 0.08 if the fit's part along the propensity is always balanced."""
    draw = hard.climb(0)
    out = one_split(draw.X, draw.d, draw.y)
    shares = np.asarray(out.pooled_weights) / np.bincount(draw.d)[draw.d]
    assert np.hypot(0.6 * np.linalg.norm(shares), left_by(out, draw, draw.surfaces[0])) < 0.06


def test_a_trial_has_an_overlap_of_one_and_a_known_shift_the_share_that_theory_gives():
    """For normal covariates a distance δ apart, the inverse weights keep exp(-δ²) of the rows."""
    rng = np.random.default_rng(0)
    X, d, y = rng.normal(size=(4000, 1)), np.arange(4000) % 2, rng.normal(size=4000)
    found = [first_fold(one_split(X + shift * d[:, None], d, y))[0].form.overlap(0) for shift in (0, 0.8)]
    assert found == pytest.approx([1, np.exp(-0.64)], abs=0.06)


@pytest.mark.parametrize("real", [3, 20])
def test_a_curves_probability_is_that_of_the_likeliest_mixture(real):
    rng = np.random.default_rng(real)
    p = np.concatenate([rng.beta(0.1, 1, real), rng.random(40)])
    density, shares = scipy.stats.beta.pdf(p, 0.25, 1), np.linspace(0, 1, 20_001)[:, None]
    share = shares[np.log(shares * density + 1 - shares).sum(axis=1).argmax()]
    np.testing.assert_allclose(_probability_real(p), share * density / (share * density + 1 - share), atol=1e-3)


def test_no_curve_counts_where_the_p_values_are_even():
    assert not _probability_real(np.arange(1, 41) / 41).any()


def test_curves_too_faint_to_be_picked_out_are_balanced_too():
    """Unadjusted, the bias is 0.35. Balancing only the curves that pass a test leaves 0.075."""
    draws = [hard.five_shapes(number) for number in range(8)]
    assert abs(np.mean([left_by(one_split(draw.X, draw.d, draw.y), draw, draw.surfaces[0]) for draw in draws])) < 0.055


def test_the_curves_follow_shapes_that_are_too_faint_for_terms():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 6))
    shape = np.cos(2 * X[:, 0]) + 2 * np.tanh(X[:, 1]) * np.tanh(X[:, 2])
    residuals = np.array([0.15 * shape + rng.normal(size=4000)])
    assert np.corrcoef(curve_indexes(X, Coding.of(X), residuals, np.ones(4000), (), 1.0)[0], shape)[0, 1] > 0.75


def test_a_rows_own_sampling_weight_is_not_in_its_curves():
    """Where sampling follows the outcome, it would bring that row's outcome into its balancing weight."""
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(3000, 20)), rng.choice([0.25, 1.75], 3000)
    shape, noise = np.cos(2 * X).sum(axis=1), rng.normal(size=3000)
    index = curve_indexes(X, Coding.of(X), np.array([0.15 * shape + noise]), weights, (), 1.0)[0]
    columns = np.column_stack([noise * (weights < 1), noise * (weights > 1), np.cos(2 * X), np.ones(3000)])
    light, heavy = np.linalg.lstsq(columns, index)[0][:2]
    assert light / heavy == pytest.approx(1, abs=0.3)


def test_shapes_that_the_fit_finds_only_in_part_leave_less_bias_than_the_interval_allows():
    draws = [hard.mixed_shapes(number) for number in range(4)]
    found = [one_split(draw.X, draw.d, draw.y) for draw in draws]
    biases = [left_by(out, draw, draw.surfaces[0]) / out.se for out, draw in zip(found, draws, strict=True)]
    assert abs(np.mean(biases)) < 0.5


@pytest.mark.parametrize("typo", [123456.0, -999.0])
def test_a_wild_value_does_not_hide_its_covariates_curve(typo):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3))
    d = rng.random(600) < expit(0.8 * X[:, 0] ** 2 - 1)
    y, spoilt = d + 2 * X[:, 0] ** 2 + X[:, 1] + rng.normal(size=600), X.copy()
    spoilt[np.flatnonzero(~d)[1], 0] = typo
    assert one_split(spoilt, d, y).estimate == pytest.approx(one_split(X, d, y).estimate, abs=0.1)


def test_real_heavy_tails_are_seldom_taken_for_wild_values():
    rng = np.random.default_rng(0)
    X = np.hstack([rng.lognormal(0, 1.5, (600, 50)), rng.pareto(1.5, (600, 50)), rng.standard_t(3, (600, 50))])
    assert len(Coding.of(X).wild) <= 6


def test_a_product_of_three_is_found_without_its_parts():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(1000, 8)) * 1.0
    odd = X[:, :3].sum(axis=1) % 2
    d = rng.random(1000) < expit(2 * odd - 1)
    weights = np.asarray(one_split(X, d, d + 2 * odd + rng.normal(size=1000)).pooled_weights)
    assert np.average(odd[~d], weights=weights[~d]) == pytest.approx(odd[d].mean(), abs=0.02)


def test_a_noisy_level_does_not_widen_the_comparison_of_the_others():
    rng = np.random.default_rng(0)
    X, d = rng.normal(size=(600, 3)), np.arange(600) % 3
    y = X[:, 0] + X[:, 1] + rng.normal(size=600) * np.where(d == 2, 300, 1)
    assert one_split(X, d, y, "ate", reference=0).table.se[1] == pytest.approx(np.sqrt(2 / 200), rel=0.2)


@pytest.mark.parametrize("design", [coverage.repeated_measures, coverage.unevenly_weighted])
def test_a_linear_outcome_has_about_the_standard_error_of_a_linear_fit(design):
    draw = design(0)
    auto, ols = (one_split(draw.X, draw.d, draw.y, fit=fit, **draw.options) for fit in ("auto", "ols"))
    assert auto.se == pytest.approx(ols.se, rel=0.3)


@given(st.lists(st.floats(1e-3, 1e6), min_size=5, max_size=60))
def test_the_heaviest_training_row_is_a_bounded_multiple_of_the_mean(weights):
    cut = np.minimum(weights, heaviest(np.array(weights)))
    assert cut.max() <= np.sqrt(len(cut)) / 2 * cut.mean() * (1 + 1e-9) and cut.min() == min(weights)


def test_oversampled_events_are_not_few():
    """With 500 cases, pseudo-events as heavy as the non-cases would double the variance."""
    draw = ordinary.case_control(0)
    out = one_split(draw.X, draw.d, draw.y, fit="logit", sampling_weights=draw.sampling_weights)
    assert out.variance_parts.variance["few_events"] < 0.02 * out.se**2


@pytest.mark.parametrize(("noise", "needless"), [(0, 0), (1, 0.5), (3, 0.9)])
def test_the_needless_share_of_a_fit_is_its_noises_share(noise, needless):
    signal, error, of_y = np.random.default_rng(0).normal(size=(3, 20_000))
    assert needless_share(signal + noise * error, signal + of_y, Sampling(20_000)) == pytest.approx(needless, abs=0.02)


def test_a_later_question_of_many_levels_takes_about_the_fits_memory():
    X, _, y = make_study(400)
    tracemalloc.start()
    try:
        out = one_split(X, np.arange(400) % 10, y, "ate", reference=0, n_jobs=1)
        of_fit = tracemalloc.get_traced_memory()[1]
        out.subgroups(X[:, 1] > 0)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * of_fit
    finally:
        tracemalloc.stop()
