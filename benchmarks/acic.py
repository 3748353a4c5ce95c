"""TFB-BART on data sets of the 2016 ACIC challenge: error, coverage and time.

    python -m benchmarks.acic FOLDER [SETTING ...]

FOLDER holds covariates.csv.gz, outcomes.csv.gz (columns d1, y1, d2, y2, ...) and truth.csv (setting, satt).
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pytfb

SETTINGS = {
    "paper": {"folds": 2},
    "propensity": {"folds": 2, "propensity": True},
    "long": {"folds": 2, "propensity": True, "chains": 2, "nskip": 500, "ndpost": 500, "keepevery": 2},
}


def run(X, d, y, truth, seed, options):
    warnings.simplefilter("ignore", pytfb.TFBWarning)
    start = time.perf_counter()
    out = pytfb.tfb(X, d, y, "bart", "att", variant="paper", seed=seed, n_jobs=1, **options)
    interval = out.confidence_interval
    return (out.estimate - truth) / y.std(), interval.lower <= truth <= interval.upper, time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("settings", nargs="*", default=list(SETTINGS), help=", ".join(SETTINGS))
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    X, outcomes = (pd.read_csv(args.folder / f"{name}.csv.gz") for name in ("covariates", "outcomes"))
    truths = pd.read_csv(args.folder / "truth.csv").set_index("setting")["satt"]
    print(
        "| Setting | Std. RMSE (Monte Carlo SE) | Std. bias | Coverage | Seconds per data set |\n|---|---|---|---|---|"
    )
    for name in args.settings:
        rows = Parallel(args.jobs)(
            delayed(run)(X, outcomes[f"d{k}"], outcomes[f"y{k}"], truth, k, SETTINGS[name])
            for k, truth in truths.items()
        )
        errors, covered, seconds = np.transpose(rows)
        rmse = np.sqrt(np.mean(errors**2))
        se = np.std(errors**2, ddof=1) / np.sqrt(len(errors)) / (2 * rmse)
        shown = ", ".join(f"{key}={value}" for key, value in SETTINGS[name].items())
        figures = f"{rmse:.4f} ({se:.4f}) | {errors.mean():.4f} | {covered.mean():.2f} | {np.median(seconds):.1f}"
        print(f"| `{shown}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
