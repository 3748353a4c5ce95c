"""What ten times the rows cost, what 100 splits keep, and how near the approximations come.

python -m benchmarks.scale [--write] [rows] [splits] [nystrom] [standin]
"""

import pickle
from statistics import median
from unittest import mock

import numpy as np

import pytfb
from pytfb import datasets
from pytfb.models.elasticnet import path

from .tools import in_fresh_process, markdown, megabytes, run_sections, seconds

CASES = {
    "OLS, ATT": (1_000_000, 50, "ols", "att", {}),
    "OLS, ATE": (1_000_000, 50, "ols", "ate", {}),
    "Elastic net": (100_000, 100, "elasticnet", "att", {}),
    "BART": (50_000, 20, "bart", "att", {}),
    "KRLS, Nyström": (100_000, 10, "krls", "att", {"approx": "nystrom"}),
}


def simulate(rows, columns):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(rows, columns))
    d = X[:, :4].sum(axis=1) / 4 + rng.normal(size=rows) > 0
    return X, d, X[:, :4] @ [2, 1, 0.5, 0.25] + np.sin(X[:, 0]) + d + rng.normal(size=rows)


def measure(name, rows):
    """Median seconds, peak megabytes, and the part of them that the data and the analysis added."""
    _, columns, fit, estimand, options = CASES[name]

    def analyse(data):
        assert pytfb.tfb(*data, fit, estimand, folds=2, seed=1, solver="native", n_jobs=1, **options).gap <= 1e-8

    analyse(simulate(600, columns))
    loaded, data = megabytes("VmRSS"), simulate(rows, columns)
    return median(seconds(lambda: analyse(data)) for _ in range(3)), megabytes(), megabytes() - loaded


def rows():
    table = []
    for name, (size, columns, *_) in CASES.items():
        small, large = (in_fresh_process("benchmarks.scale", "measure", name, count) for count in (size // 10, size))
        ratios = [f"{large[k] / small[k]:.1f}" for k in (0, 2)]
        table.append([name, f"{size:,} × {columns}", f"{large[0]:.1f}", f"{large[1]:,.0f}", *ratios])
    return markdown(
        ["Two folds", "Size", "Seconds", "Peak MB", "Time over a tenth of the rows", "Memory over a tenth"], table
    )


def hundred_splits():
    results, df = [], datasets.nsw()
    time = seconds(
        lambda: results.append(pytfb.tfb("~ .", "treat", "re78", "krls", "att", folds=2, samples=100, data=df, seed=1))
    )
    stored = pickle.dumps(results[0])
    assert pickle.loads(stored).sample_100.covariances.V_c2.trace() > 0 and results[0].gap <= 1e-8
    return time, megabytes(), len(stored) / 1e6


def splits():
    figures = in_fresh_process("benchmarks.scale", "hundred_splits")
    return markdown(
        ["100 splits of TFB-K on NSW, s", "Peak MB", "Pickled result, MB"], [[f"{value:.1f}" for value in figures]]
    )


def nystrom():
    df, landmarks, table = datasets.nsw(), (50, 100, 200, 300, 500), []
    studies = {
        "DGP 1": [(draw.X, draw.d, draw.y) for draw in (datasets.dgp1(seed=seed) for seed in range(10))],
        "NSW": [(df.iloc[:, 1:-1], df.treat, df.re78)] * 10,
    }
    for name, runs in studies.items():
        errors = []
        for seed, data in enumerate(runs):
            options = [{}, *({"approx": "nystrom", "nystrom_m": m} for m in landmarks)]
            exact, *near = (
                pytfb.tfb(*data, "krls", "att", folds=2, variant="paper", seed=seed, **extra) for extra in options
            )
            errors.append([abs(out.estimate - exact.estimate) / exact.se for out in near])
        table.append([name, *(f"{error:.1g}" for error in np.max(errors, axis=0))])
    return markdown(["Landmarks", *landmarks], table)


def standin():
    df, table = datasets.nsw(), []
    sample = datasets.tfb_sampledat4()
    studies = {
        "`tfb_sampledat4`, 19 columns": (sample.loc[:, "z1":], sample.d, sample.y),
        "NSW, 52 columns": (datasets.nsw_design(), df.treat, df.re78),
        "`tfb_sampledat4`, 209 columns": (datasets.expand(sample.loc[:, "z1":]), sample.d, sample.y),
    }
    for name, data in studies.items():
        errors = []
        for seed in range(5):
            exact = pytfb.tfb(*data, "elasticnet", "att", folds=2, seed=seed)
            with mock.patch.object(path, "has_glmnet", lambda: False):
                errors.append(
                    abs(pytfb.tfb(*data, "elasticnet", "att", folds=2, seed=seed).estimate - exact.estimate) / exact.se
                )
        table.append([name, f"{np.median(errors):.1g}", f"{max(errors):.1g}"])
    return markdown(["Five seeds", "Median difference, in SEs", "Largest"], table)


SECTIONS = {section.__name__: section for section in (rows, splits, nystrom, standin)}

if __name__ == "__main__":
    run_sections(SECTIONS, __doc__)
