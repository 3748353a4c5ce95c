"""pytfb beside R's tfb, gbart and Clarabel, in one run. Needs the R packages that r_parity needs.

python -m benchmarks.speed [--write] [tfb] [jobs] [gbart] [solver] [import]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from statistics import median
from unittest import mock

import numpy as np
import pandas as pd
import scipy.linalg

import pytfb
from pytfb import datasets
from pytfb.fitting import crossfit
from pytfb.runtime.blas import one_blas_thread
from pytfb.weights import conic, native
from r_parity.session import HERE, session

from .tools import ONE_THREAD, ROOT, in_fresh_process, markdown, megabytes, run_sections, seconds, stopwatch

REPEATS = 3
# Data, fit and splits.
CASES = {
    "TFB-K, `tfb_sampledat3`": ("sample 3", "krls", 1),
    "TFB-K, NSW": ("nsw", "krls", 10),
    "TFB-L, `tfb_sampledat4`, 209 columns": ("sample 4", "elasticnet", 10),
    "TFB-BART, NSW": ("nsw", "bart", 10),
}


def load(name):
    if name == "nsw":
        df = datasets.nsw()
        return df.iloc[:, 1:-1], df.treat, df.re78
    if name == "sample 3":
        df = datasets.tfb_sampledat3()
        return df[["x1", "x2"]], df.d, df.y
    df = datasets.tfb_sampledat4()
    if name == "500 rows":
        return df.loc[:499, "z1":"u1"], df.d[:500], df.y[:500]
    return datasets.expand(df.loc[:, "z1":]), df.d, df.y


def time_r(data, fit):
    r = session()
    assert r.solver
    libraries = r.evaluate("paste(.libPaths(), collapse = .Platform$path.sep)")
    X, d, y = load(data)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.concat([d, y, X], axis=1).to_csv(file.name, index=False)
        command = ["Rscript", ROOT / "benchmarks/speed.R", file.name, fit, str(REPEATS), HERE / "calls.R"]
        return map(float, subprocess.check_output(command, env=os.environ | ONE_THREAD | {"R_LIBS": libraries}).split())


def analysis(data, fit):
    arguments = load(data)

    def analyse(samples, jobs=1):
        out = pytfb.tfb(*arguments, fit, "att", folds=2, samples=samples, seed=1, solver="native", n_jobs=jobs)
        assert out.gap <= 1e-8

    return analyse


def time_ours(data, fit, splits):
    """Seconds per split, once the code is loaded, and where they go."""
    from pytfb.models.bart import sampler
    from pytfb.models.elasticnet.columns import Columns

    analyse = analysis(data, fit)
    first = seconds(lambda: analyse(1))
    floor = {"krls": (scipy.linalg, "eigh"), "elasticnet": (Columns, "path"), "bart": (sampler, "sweep")}[fit]
    model = pytfb.models.registry.MODELS[fit]
    with stopwatch(model, "fit") as fits, stopwatch(crossfit, "balance_fold") as solves, stopwatch(*floor) as floors:
        times = [seconds(lambda: analyse(splits)) for _ in range(REPEATS)]
    shares, peak = [sum(laps) / sum(times) for laps in (fits, solves, floors)], megabytes()
    return median(times) / splits, first, peak, shares


def against_tfb():
    speeds, stages = [], []
    for name, (data, fit, splits) in CASES.items():
        theirs, their_model, their_peak = time_r(data, fit)
        ours, first, peak, (model, solver, floor) = in_fresh_process("benchmarks.speed", "time_ours", data, fit, splits)
        ratio = f"**{theirs / ours:.0f} ×**" if theirs / ours >= 10 else f"**{theirs / ours:.1f} ×**"
        speeds.append([name, splits, f"{theirs:.3g}", f"{ours:.3g}", ratio, f"{first:.2g}"])
        shares = (f"{share:.0%}" for share in (model, floor, solver, their_model))
        stages.append([name, *shares, f"{peak:.0f}", f"{their_peak:.0f}"])
    header = ["Two folds, ATT", "Splits", "R, s", "pytfb, s", "Speed-up", "First call, s"]
    stage_header = ["", "Model", "Floor", "Weights", "R's model", "Peak MB", "R's peak MB, one split"]
    return markdown(header, speeds) + "\n\n" + markdown(stage_header, stages)


def time_jobs(data, fit, splits):
    """Seconds per split by the clock, with one worker and with two."""
    analyse, times = analysis(data, fit), []
    for jobs in (1, 2):
        analyse(2, jobs)
        times.append(
            median(seconds(partial(analyse, splits, jobs), time.perf_counter) for _ in range(REPEATS)) / splits
        )
    return times


def two_workers():
    rows = []
    for name, case in CASES.items():
        one, two = in_fresh_process("benchmarks.speed", "time_jobs", *case)
        rows.append([name, f"{one:.3g}", f"{two:.3g}", f"{one / two:.1f} ×"])
    return markdown(["Two folds, ATT", "`n_jobs=1`, s", "`n_jobs=2`, s", "Speed-up"], rows)


def time_gbart():
    X, _, y = load("500 rows")
    first, *later = (seconds(lambda: pytfb.gbart(X, y, X, n_jobs=1)) for _ in range(1 + REPEATS))
    return first - median(later), median(later)


def against_gbart():
    theirs = next(time_r("500 rows", "gbart"))
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        (compiling, _), (loading, ours) = (
            in_fresh_process("benchmarks.speed", "time_gbart", environment=environment) for _ in range(2)
        )
    header = ["R's gbart, s", "pytfb, s", "Speed-up", "Compiling, once, s", "Loading the cache, s"]
    return markdown(
        header,
        [[f"{theirs:.3g}", f"{ours:.3g}", f"**{theirs / ours:.0f} ×**", f"{compiling:.0f}", f"{loading:.1f}"]],
    )


def against_clarabel():
    rows = []
    cases = {
        "DGP 1, KRLS": (datasets.dgp1, "krls"),
        "DGP 2, KRLS": (datasets.dgp2, "krls"),
        "DGP 2, lasso": (datasets.dgp2, "elasticnet"),
    }
    for name, (design, fit) in cases.items():
        with mock.patch.object(native, "solve_native", wraps=native.solve_native) as spy:
            for draw in (design(seed=seed) for seed in range(4)):
                X = datasets.expand(draw.X) if fit == "elasticnet" else draw.X
                pytfb.tfb(X, draw.d, draw.y, fit, "att", folds=2, variant="paper", seed=1, solver="native")
        problems = [call.args[0] for call in spy.call_args_list]
        with one_blas_thread():
            ours = median(seconds(lambda groups=groups: native.solve_native(groups)) for groups in problems)
            theirs = median(
                seconds(lambda groups=groups: conic.solve_conic(groups, "clarabel", {})) for groups in problems
            )
        gap = np.max([native.solve_native(groups).gap for groups in problems])
        rows.append([name, f"{1e3 * theirs:.0f}", f"{1e3 * ours:.1f}", f"**{theirs / ours:.0f} ×**", f"{gap:.0e}"])
    return markdown(
        ["Median of eight folds", "cvxpy with Clarabel, ms", "Native, ms", "Speed-up", "Largest native gap"],
        rows,
    )


def import_time():
    def once(names):
        code = f"import time; start = time.process_time(); import {names}; print(time.process_time() - start)"
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=os.environ | ONE_THREAD))

    base, ours = np.median([(once("numpy, pandas"), once("pytfb")) for _ in range(11)], axis=0)
    return markdown(
        ["`import numpy, pandas`, s", "`import pytfb`, s", "Ratio"],
        [[f"{base:.2f}", f"{ours:.2f}", f"**{ours / base:.2f}**"]],
    )


SECTIONS = {
    "tfb": against_tfb,
    "jobs": two_workers,
    "gbart": against_gbart,
    "solver": against_clarabel,
    "import": import_time,
}

if __name__ == "__main__":
    run_sections(SECTIONS, __doc__)
