"""Bias, RMSE, RESS and coverage of stored draws, and their distance from the paper's."""

import numpy as np
import pandas as pd

from . import published

Z_95 = 1.959964


def _score(draws):
    error, count = draws["estimate"], len(draws)
    rmse = np.sqrt(np.mean(error**2))
    coverage = (error.abs() <= Z_95 * draws["se"]).mean() if draws["se"].notna().all() else np.nan
    return pd.Series(
        {
            "draws": count,
            "bias": error.mean(),
            "bias_error": error.sem(),
            "rmse": rmse,
            "rmse_error": (error**2).sem() / (2 * rmse),
            "ress": draws["ress"].mean(),
            "ress_error": draws["ress"].sem(),
            "coverage": coverage,
            "coverage_error": np.sqrt(coverage * (1 - coverage) / count),
        }
    )


def score(results):
    """One row per design and estimator."""
    return results[results["design"] != "NSW"].groupby(["design", "estimator"]).apply(_score, include_groups=False)


def misses(row, figures):
    """The measures that lie over three combined Monte Carlo errors from the paper's (10% for RESS)."""
    # The paper's own error is taken to be ours at its number of draws.
    allowed = 3 * np.sqrt(1 + row["draws"] / published.DRAWS)
    bias, rmse, ress = figures
    off = {
        "bias": abs(row["bias"] - bias) > allowed * row["bias_error"],
        "RMSE": abs(row["rmse"] - rmse) > allowed * row["rmse_error"],
        "RESS": ress is not None and abs(row["ress"] / ress - 1) > 0.1,
    }
    return [name for name, missed in off.items() if missed]
