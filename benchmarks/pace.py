"""The default call's time beside DoubleML's, on two cores, on its first use, and its file's size.

python -m benchmarks.pace [--write] [peer] [cores] [first] [file]        needs the extra [benchmarks]
"""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np
from scipy.special import expit

import pytfb

from .tools import in_fresh_process, markdown, megabytes, run_sections, seconds


def simulate(rows, columns=16):
    """Curves and products in both the outcome and the treatment, so that the search has much to find."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(rows, columns))
    f = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + np.abs(X[:, 3]) * (X[:, 4] > 0) + 0.5 * X[:, 5] ** 2
    f += 0.2 * X[:, 6:].sum(axis=1)
    return X, (rng.random(rows) < expit(0.6 * f - 1.25)) * 1, f + rng.normal(size=rows)


def ours(X, d, y, n_jobs=1):
    return pytfb.estimate(X, d, y, seed=1, n_jobs=n_jobs)


def double_ml(X, d, y):
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor

    shared = {"learning_rate": 0.05, "n_jobs": 1, "verbose": -1}
    outcome = LGBMRegressor(n_estimators=300, num_leaves=15, **shared)
    treatment = LGBMClassifier(n_estimators=100, num_leaves=8, **shared)
    doubleml.DoubleMLIRM(doubleml.DoubleMLData.from_arrays(X, y, d), outcome, treatment, n_folds=5, score="ATTE").fit()


def side_by_side(rows, with_peer):
    """Our seconds and peak megabytes, and then the peer's seconds. Each runs on a small study first."""
    data, repeats = simulate(rows), 3 if rows < 100_000 else 1
    ours(*simulate(200))
    found = median(seconds(lambda: ours(*data)) for _ in range(repeats)), megabytes()
    if not with_peer:
        return *found, None
    double_ml(*simulate(200))
    return *found, median(seconds(lambda: double_ml(*data)) for _ in range(repeats))


def peer():
    table, before = [], None
    for rows in (1000, 10_000, 100_000, 1_000_000):
        own, peak, theirs = in_fresh_process("benchmarks.pace", "side_by_side", rows, rows < 1_000_000)
        beside = [f"{theirs:.1f}", f"**{own / theirs:.2f}**"] if theirs else ["", ""]
        table.append([f"{rows:,}", f"{own:.1f}", *beside, f"{own / before:.1f}" if before else "", f"{peak:,.0f}"])
        before = own
    header = ["Rows", "`estimate()`, s", "DoubleML, s", "Ours over theirs", "Over a tenth of the rows", "Peak MB"]
    return markdown(header, table)


def by_the_clock(rows, n_jobs=1):
    data = simulate(rows)
    return seconds(lambda: ours(*data, n_jobs), time.perf_counter)


def on_one_core_and_all(rows):
    """The seconds on one core, on all, and on one while another process does the same; and the peak megabytes."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(by_the_clock, [200] * 4))
        by_the_clock(200)
        laps = [
            (by_the_clock(rows), by_the_clock(rows, None), np.mean(list(pool.map(by_the_clock, [rows] * 2))))
            for _ in range(15 if rows < 100_000 else 1)
        ]
    return *np.median(laps, axis=0), megabytes()


def cores():
    table = []
    for rows in (1000, 10_000, 1_000_000):
        one, every, beside, peak = in_fresh_process("benchmarks.pace", "on_one_core_and_all", rows)
        gains = f"**{one / every:.2f} ×**", f"{2 * one / beside:.2f} ×"
        table.append([f"{rows:,}", f"{one:.2f}", f"{every:.2f}", *gains, f"{peak:,.0f}"])
    times = "`n_jobs=1`, s by the clock", "No `n_jobs`, two cores, s"
    return markdown(["Rows", *times, "Speed-up", "The machine's limit", "Peak MB"], table)


def two_calls():
    data = simulate(1000)
    return [seconds(lambda: ours(*data)) for _ in range(2)]


def first():
    with tempfile.TemporaryDirectory() as empty:
        laps = in_fresh_process("benchmarks.pace", "two_calls", environment=os.environ | {"NUMBA_CACHE_DIR": empty})
    return markdown(["First call on 1,000 rows, nothing cached, s", "Second call, s"], [[f"{s:.1f}" for s in laps]])


def file():
    X, d, y = simulate(100_000, 12)
    with tempfile.TemporaryDirectory() as folder:
        ours(X, d, y).save(path := Path(folder, "effect.tfb"))
        sizes = X.nbytes + d.nbytes + y.nbytes, path.stat().st_size
    return markdown(["Data of 100,000 × 12, MB", "Saved result, MB"], [[f"{size / 1e6:.0f}" for size in sizes]])


if __name__ == "__main__":
    run_sections({section.__name__: section for section in (peer, cores, first, file)}, __doc__)
