"""The stand-in solver, compare(), and proof that the suite can fail."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pytfb
import r_parity
from r_parity.verdict import judge

from .planted import ERRORS
from .shared import SOLVER_DRIFT, study

X, d, y = study(90)
SUITE = Path(__file__).parent


def test_solver_on_a_known_problem(r):
    assert r("ECOSolveR", "standin_solution", drift=1e-5) == pytest.approx(
        [1.5, 0.5, 2.5**0.5, 2.5, 0.5, 2.5**0.5], abs=1e-5
    )


@pytest.mark.parametrize(("estimand", "published"), [("att", 1.227715), ("atc", -0.9137507)])
def test_solver_gives_the_published_results(r, estimand, published):
    df = pytfb.datasets.tfb_sampledat1()
    estimate = r("tfb", "tfb_estimate", 1, df[["x1", "x2"]], df.d, df.y, "ols", estimand, drift=SOLVER_DRIFT)
    assert estimate == pytest.approx(published, abs=2e-4)


def test_verdicts(r):
    theirs = r("tfb", "run_tfb", 4, X, d, y, "ols", "ate", folds=2, drift=SOLVER_DRIFT)
    ours = pytfb.tfb(X, d, y, "ols", "ate", folds=2, seed=4)
    _, agrees, verdict = judge(ours, theirs, True)
    assert agrees and "within the tolerances" in verdict
    for wrong in ({"seed": 5}, {"seed": 4, "variant": "paper"}, {"seed": 4, "chi_q": 0.01}):
        assert judge(pytfb.tfb(X, d, y, "ols", "ate", folds=2, **wrong), theirs, True)[2].startswith("DIFFER")
    # The same weights with another estimate are no solver's doing.
    assert not judge(ours, theirs | {"final": theirs["final"] | {"estimate": ours.estimate + 0.1}}, False)[1]


@pytest.mark.live_tfb
@pytest.mark.parametrize(
    ("columns", "fit", "options"),
    [
        (["a", "b", "group"], "krls", {"folds": 2, "samples": 2}),
        ("~ a * b + group", "ols", {"X_c": "~ a + I(a^2)"}),
        (["a", "b"], "elasticnet", {"penalty_factor": [1, 2], "bstrap_reps": 20}),
        (["a", "b"], "bart", {"folds": 2, "ntree": 20, "ndpost": 200}),
    ],
)
def test_compare(columns, fit, options):
    data = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "group": np.resize(["u", "v", "w"], 90), "d": d, "y": y})
    data.loc[3, "a"] = np.nan
    found = r_parity.compare(columns, "d", "y", fit, "att", data=data, na_action="omit", seed=2, **options)
    assert found.agrees and found.verdict.startswith("AGREE within") and found.solver in " ".join(repr(found).split())


@pytest.mark.live_tfb
def test_compare_names_a_known_difference():
    found = r_parity.compare(X, d, y, "krls", "att", sigma=12)
    assert not found.agrees and "sigma" in found.verdict


def test_compare_refuses_what_r_lacks():
    with pytest.raises(pytfb.OptionError, match="variant"):
        r_parity.compare(X, d, y, "ols", "att", variant="paper")


def run_suite(*arguments, **environment):
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--without-r", "-p", "no:cacheprovider", *arguments]
    environment["PYTEST_ADDOPTS"] = ""
    return subprocess.run(command, cwd=SUITE.parents[1], env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.slow
def test_planted_errors_are_caught(error):
    done = run_suite("-p", "r_parity.suite.planted", f"r_parity/suite/{ERRORS[error][1]}", PLANTED_ERROR=error)
    assert done.returncode == 1 and "differs from R" in done.stdout, done.stdout


def test_a_required_package_cannot_be_replayed():
    done = run_suite("--require-r=sandwich", "r_parity/suite/test_3_ols.py")
    assert done.returncode == 1 and "sandwich is required" in done.stdout


@pytest.mark.filterwarnings("ignore::pytfb.SolverWarning")
def test_a_solver_that_stopped_short_is_named():
    df = pytfb.datasets.nsw()
    arguments = df.iloc[:, 1:-1].to_numpy(float), df.treat.to_numpy(), df.re78.to_numpy(), "ols", "att"
    ours = pytfb.tfb(*arguments)
    loose = pytfb.tfb(*arguments, solver="clarabel", solver_options={"max_iter": 7}).to_dict()
    assert "stopped short" in judge(ours, loose, False)[2]
    assert judge(ours, loose, True)[2].startswith("DIFFER")
