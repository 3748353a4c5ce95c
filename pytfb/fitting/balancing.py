"""From a fold's fitted models to its weighting problem, and to its weights."""

from collections.abc import Mapping

import numpy as np
import scipy

from ..errors import ModelWarning, note
from ..inputs.study import CONTROL, target_rows
from ..models.base import Fitted, FoldData
from ..runtime.arrays import Array
from ..settings import Settings
from ..weights.problem import Group
from .analysis import Fold


def radius(chi_q: float, df: int) -> float:
    """How many standard errors from the fit a plausible function may lie."""
    return float(np.sqrt(2 * scipy.special.gammaincinv(df / 2, chi_q)))


def truncated(fitted: Fitted, data: FoldData, ev_n: int | None) -> Fitted:
    """The fit with its spread cut down to V's leading ``ev_n`` eigenpairs."""
    if ev_n is None or ev_n >= fitted.spread.shape[1]:
        return fitted
    _, values, directions = np.linalg.svd(fitted.fit.form.factor(data), full_matrices=False)
    if ev_n < len(values) and values[ev_n] > max(values[ev_n - 1] * (1 - 1e-6), 1e-12 * values[0]):
        note(
            ModelWarning,
            "ev_approx cuts through tied eigenvalues of V (as with KRLS, whose largest belong to directions that "
            "the kernel ignores), so what is kept is arbitrary. Drop ev_approx, which saves no time here.",
        )
    return fitted._replace(spread=fitted.spread @ directions[:ev_n].T)


def build_groups(fitted: Mapping[int, Fitted], d: Array, settings: Settings) -> list[Group]:
    """Each weighted arm's rows, centred on the target's means."""
    target = target_rows(d, settings.estimand)
    groups = []
    for arm, (fit, spread) in fitted.items():
        shared = settings.estimand == "ate" and settings.variant.ate_shares_control_df
        B = spread[d == arm]
        B -= (target / target.sum()) @ spread
        B *= radius(settings.chi_q, fitted[CONTROL].fit.df if shared else fit.df)
        fhat = fit.fhat - fit.fhat[0]
        groups.append(Group.build(B, fhat[d == arm] - fhat[target].mean(), fit.sigma2))
    return groups


def balance_fold(fitted: Mapping[int, Fitted], d: Array, settings: Settings) -> Fold:
    groups = build_groups(fitted, d, settings)
    shares, certificate = settings.solver.solve(groups)
    weights, before, after = np.ones(len(d)), 0.0, 0.0
    for arm, group, u in zip(fitted, groups, shares, strict=True):
        weights[d == arm] = u * len(u)
        before += group.imbalance(np.full(len(u), 1 / len(u)))
        after += group.imbalance(u)
    return Fold({arm: fit for arm, (fit, _) in fitted.items()}, weights, before, after, certificate)
