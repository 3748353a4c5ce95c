"""Weights for other values of chi_q, from the stored fits."""

from collections.abc import Sequence
from dataclasses import replace

from .analysis import Analysis, Split
from .balancing import balance_fold, truncated
from .models.base import Fitted
from .weights.solve import Solver


def chi_q_path(analysis: Analysis, grid: Sequence[float]) -> list[list[Split]]:
    """For each value, every split balanced again. Each fold's spread is rebuilt only once."""
    setup = analysis.setup
    path = [[Split(split.labels, []) for split in analysis.splits] for _ in grid]
    for sample, split in enumerate(analysis.splits):
        for number, fold in enumerate(split.folds):
            fitted = {}
            for arm, fit in fold.fits.items():
                data = setup.fold_data(split.labels, number, arm)
                fitted[arm] = truncated(Fitted(fit, fit.form.spread(data)), data, setup.settings.ev_n)
            for chi_q, splits in zip(grid, path, strict=True):
                # The native solver runs wherever a stored result is opened.
                settings = replace(setup.settings, chi_q=chi_q, solver=Solver())
                splits[sample].folds.append(
                    balance_fold(fitted, setup.study.d[split.labels == number], settings)
                )
    return path
