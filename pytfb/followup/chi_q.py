"""Weights for other values of chi_q, from the stored fits."""

from collections.abc import Sequence
from dataclasses import replace

from ..fitting.analysis import Analysis, Setup, Split
from ..fitting.balancing import balance_fold, truncated
from ..models.base import Fitted
from ..weights.solve import Solver


def stored_fits(setup: Setup, split: Split, fold: int) -> dict[int, Fitted]:
    """A fold's fits with their spreads, as the balancer received them."""
    fitted = {}
    for arm, fit in split.folds[fold].fits.items():
        data = setup.fold_data(split.labels, fold, arm)
        fitted[arm] = truncated(Fitted(fit, fit.form.spread(data)), data, setup.settings.ev_n)
    return fitted


def chi_q_path(analysis: Analysis, grid: Sequence[float]) -> list[list[Split]]:
    """For each value, every split balanced again. Each fold's spread is rebuilt only once."""
    setup = analysis.setup
    path = [[Split(split.labels, []) for split in analysis.splits] for _ in grid]
    for sample, split in enumerate(analysis.splits):
        for number in range(len(split.folds)):
            fitted = stored_fits(setup, split, number)
            for chi_q, splits in zip(grid, path, strict=True):
                # The native solver runs wherever a stored result is opened.
                settings = replace(setup.settings, chi_q=chi_q, solver=Solver())
                splits[sample].folds.append(balance_fold(fitted, setup.study.d[split.labels == number], settings))
    return path
