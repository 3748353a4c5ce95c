import io
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pytfb
from pytfb.runtime import progress

from .common import FRAME, QUICK, X, d, make_study, run, y


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": "krsl"}, "Did you mean 'krls'"),
        ({"fit": "lasso"}, "elasticnet"),
        ({"fit": ["ols", "krls"]}, "for the ATE"),
        ({"estimand": "atm"}, "att, atc, ate, ato"),
        ({"fold": 2}, "Did you mean 'folds'"),
        ({"fit": "bart", "ntrees": 50}, "Did you mean 'ntree'"),
        ({"ntree": 50}, 'option of fit="bart", not of fit="ols"'),
        ({"kernelfn": np.dot}, 'option of fit="krls"'),
        ({"beta_c": [1, 1, 1]}, 'only with fit="custom"'),
        ({"fit": "bart", "bstrap_reps": 10}, "no bootstrap"),
        ({"fit": "krls", "lambda": 1, "lambda_": 1}, "twice"),
        ({"fit": "krls", "nystrom_m": 10}, 'without approx="nystrom"'),
        ({"fit": "krls", "kernelfn": np.dot, "sigma": 2}, "differs from the kernel"),
        ({"fit": "krls", "kernelfn": lambda a, b: -a @ b}, "not positive semidefinite"),
        ({"fit": "elasticnet", "penalty_factor": [1, 1]}, "each of the 3 columns"),
        ({"fit": "elasticnet", "foldid": [1, 2, 3]}, "training rows"),
        ({"fit": "elasticnet", "alpha": 2}, "from 0 to 1"),
        ({"fit": "custom", "beta_c": [1, 1, 1]}, "Vhat_c"),
        ({"fit": "custom", "beta_c": [1, 1, 1], "Vhat_c": np.eye(3), "folds": 2}, "folds=1"),
        ({"samples": 3}, "folds=2"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": np.arange(160) % 2, "samples": 2}, "one fixed split"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"chi_q": 1}, "between 0 and 1"),
        ({"reg_d": "no"}, "True or False"),
        ({"variant": "R2"}, "r, paper"),
        ({"solver": "gurobi"}, "clarabel"),
        ({"solver": "native", "solver_options": {"tolerance": 1}}, "native solver"),
        ({"seed": 2**31}, "seed must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"n_jobs": 0}, "workers"),
        ({"na_action": "drop"}, "error, omit"),
    ],
)
def test_invalid_options(options, message):
    with pytest.raises(pytfb.OptionError, match=message):
        run(**options)


@pytest.mark.parametrize("options", [{"ev_n": 2}, {"bstrap_reps": 9}, {"X_t": X[:, :1]}])
def test_what_r_ignores_in_silence_warns(options):
    with pytest.warns(pytfb.DataWarning, match="ignored"):
        assert run(**options).estimate == run().estimate


def test_case_and_r_spellings():
    assert run(fit="OLS", estimand="ATT").estimate == run().estimate
    spellings = [{"penalty.factor": [1, 2, 3], "lambda": 0.1}, {"penalty_factor": [1, 2, 3], "lambda_": 0.1}]
    assert run(fit="elasticnet", **spellings[0]) == run(fit="elasticnet", **spellings[1])


@pytest.mark.parametrize(
    ("fit", "option"),
    [
        *(
            ("ols", o)
            for o in (
                {"chi_q": 0.2},
                {"reg_d": True},
                {"bstrap_cov": True},
                {"variant": "paper"},
                {"ev_approx": True, "ev_n": 1},
            )
        ),
        *(
            ("krls", o)
            for o in ({"sigma": 9}, {"lambda_": 9}, {"whichkernel": "poly2"}, {"eigtrunc": 0.05}, {"L": 9}, {"U": 0.1})
        ),
        *(
            ("elasticnet", o)
            for o in ({"alpha": 0.2}, {"nfolds": 4}, {"penalty_factor": [9, 1, 1]}, {"intercept": False})
        ),
        *(
            ("bart", {name: value})
            for name, value in {
                "ntree": 9,
                "ndpost": 50,
                "nskip": 9,
                "keepevery": 2,
                "k": 4,
                "power": 1,
                "base": 0.5,
                "sigdf": 50,
                "sigquant": 0.2,
                "sigest": 5,
                "numcut": 10,
                "sparse": True,
                "chains": 2,
                "propensity": True,
                "reg_d": True,
            }.items()
        ),
    ],
    ids=str,
)
def test_each_option_changes_the_weights(fit, option):
    assert np.abs(run(fit=fit, **option).weights - run(fit=fit).weights).max() > 1e-4


def test_seeds():
    fresh, drawn = run(seed=None, folds=2), run(seed=np.random.default_rng(3), folds=2)
    assert fresh == run(seed=fresh.seed, folds=2) != run(seed=None, folds=2)
    assert drawn == run(seed=np.random.default_rng(3), folds=2) == run(seed=drawn.seed, folds=2)
    pytfb.set_seed(1)
    first, seeded, second = (run(seed=seed, folds=2) for seed in (None, 9, None))
    both = run(folds=2, samples=2)
    assert (first.sample_1, second.sample_1, first.seed, seeded.seed) == (both.sample_1, both.sample_2, None, 9)


def test_own_and_stratified_folds():
    drawn = run(folds=3, stratify=True)
    masks = list(drawn.sample_1.indices.values())
    assert all(np.ptp([mask[rows].sum() for mask in masks]) <= 1 for rows in (d == 0, d == 1, d >= 0))
    labels = np.array(["x", "y", "z"])[np.argmax(masks, axis=0)]
    own, counts = run(folds=labels), [d[mask].sum() for mask in masks]
    assert np.array_equal(own.weights, drawn.weights)
    assert own.estimate == pytest.approx(np.average(list(drawn.sample_1.estimates.values()), weights=counts))
    assert run(["a", "b", "c"], "treat", "out", data=FRAME.assign(part=labels), folds="part").estimate == own.estimate


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["ols", "krls"]), st.sampled_from(["r", "paper"]))
def test_invariances(seed, fit, variant):
    X, d, y = make_study(60, 2, seed)
    att, order = run(X, d, y, fit, variant=variant), np.random.default_rng(seed).permutation(60)
    flipped = run(X, 1 - d, y, fit, "atc", variant=variant)
    assert (-flipped.estimate, flipped.se) == pytest.approx((att.estimate, att.se))
    assert run(X[order], d[order], y[order], fit, variant=variant).weights == pytest.approx(
        att.weights[order], abs=1e-7
    )
    assert run(X, d, y + 3 * d, fit, variant=variant).estimate == pytest.approx(att.estimate + 3)


@pytest.mark.parametrize("fit", QUICK)
def test_a_folds_weights_ignore_its_own_outcomes(fit):
    rows = run(fit=fit, folds=2).sample_1.indices.i_1
    first, second = (run(y=outcome, fit=fit, estimand="ate", folds=2).weights for outcome in (y, y + rows * X[:, 1]))
    assert np.array_equal(first[rows], second[rows]) and not np.allclose(first[~rows], second[~rows])


def test_warnings_come_once_and_point_at_the_caller():
    with warnings.catch_warnings(record=True, action="always") as caught:
        out = pytfb.tfb(X, d, np.where(d, y, 0), "ols", "att", folds=2, samples=5, seed=1)
    assert [(str(w.message), w.filename) for w in caught] == [(out.warnings[0], __file__)]


def test_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)
    run(folds=2)
    assert capsys.readouterr() == ("", "")
    run(folds=2, samples=2, progress=True, quiet=False)
    printed = capsys.readouterr()
    assert "4/4" in printed.err and "split 2, fold 2" in printed.out

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    for forced in (None, False):
        monkeypatch.setattr(sys, "stderr", Terminal())
        run(folds=2, progress=forced)
        assert ("/2" in sys.stderr.getvalue()) == (forced is None)
