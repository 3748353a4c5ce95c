"""From a fold's fitted models to its weighting problem, and to its weights (Wainstein and Bai, 2025)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import ModelWarning, note
from ..inputs.sampling import Sampling
from ..inputs.study import CONTROL, Study, target_rows
from ..models.base import ArmFit, Fitted, FoldData
from ..runtime.arrays import Array, varying
from ..settings import Settings
from ..weights.problem import Group
from .analysis import FitError, Fold


def radius(chi_q: float, df: int) -> float:
    """How many standard errors from the fit a plausible function may lie."""
    return float(np.sqrt(2 * scipy.special.gammaincinv(df / 2, chi_q)))


def for_balancing(fitted: Fitted, data: FoldData, ev_n: int | None) -> Fitted:
    """The fit with the spread that the weights are to balance."""
    fitted = _truncated(fitted, data, ev_n)
    if fitted.fit.form.flexible and data.sampling.uneven_weights is not None:
        selection = np.sqrt(fitted.fit.sigma2) * _selection(data, fitted.fit.fhat)
        return fitted._replace(spread=np.column_stack([fitted.spread, selection]))
    return fitted


def _selection(data: FoldData, fhat: Array) -> Array:
    """Each of the arm's rows' chance of being sampled, over what its covariates predict, less 1.

    Balancing a rich spread fixes a row's weight by its covariates, whatever its sampling weight. If sampling depends
    on the outcome, that brings the sample's bias back. Weights that respect the sampling give this column a mean of 0.
    """
    own = data.d[data.rows] == data.arm
    sampled, known = data.sampling.row_weights()[data.rows[own]], np.column_stack([fhat, data.X])[own]
    known = known if len(known) > 3 * known.shape[1] else known[:, :1]
    known = known[:, varying(known)]
    known = (known - known.mean(axis=0)) / known.std(axis=0)
    chance = np.exp(known @ np.linalg.lstsq(known, np.log(sampled), 1e-8)[0]) / sampled
    column = np.zeros(len(own))
    column[own] = chance / np.average(chance, weights=sampled) - 1
    return column


def _truncated(fitted: Fitted, data: FoldData, ev_n: int | None) -> Fitted:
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


class Rows(NamedTuple):
    """The treatment and the sampling of the rows that are balanced together."""

    d: Array
    sampling: Sampling

    @classmethod
    def of(cls, study: Study, mask: Array) -> "Rows":
        return cls(study.d[mask], study.sampling.take(mask))

    def target(self, estimand: str) -> Array:
        """Each row's share in the target's means."""
        return self.sampling.shares(target_rows(self.d, estimand))


def build_groups(fitted: Mapping[int, Fitted], rows: Rows, settings: Settings) -> list[Group]:
    """Each weighted arm's rows, centred on the target's means."""
    target, groups = rows.target(settings.estimand), []
    for arm, (fit, spread) in fitted.items():
        own, shared = rows.d == arm, settings.estimand == "ate" and settings.variant.ate_shares_control_df
        B = spread[own]
        B -= target @ spread
        B *= radius(settings.chi_q, fitted[CONTROL].fit.df if shared else fit.df)
        fhat = fit.fhat - fit.fhat[0]
        groups.append(Group.build(B, fhat[own] - target @ fhat, fit.sigma2, rows.sampling.take(own).uneven_weights))
    return groups


def balance_fold(fitted: Mapping[int, Fitted], rows: Rows, settings: Settings) -> Fold:
    groups = build_groups(fitted, rows, settings)
    shares, certificate = settings.solver.solve(groups)
    weights, before, after = rows.sampling.within_arms(rows.d), 0.0, 0.0
    for arm, group, u in zip(fitted, groups, shares, strict=True):
        weights[rows.d == arm] = u * len(u)
        before += group.imbalance(group.even_shares())
        after += group.imbalance(u)
    fits = {arm: fit for arm, (fit, _) in fitted.items()}
    return Fold(fits, weights, tfi_before=before, tfi_after=after, certificate=certificate)


def with_errors(
    fold: Fold, data: Mapping[int, FoldData], rows: Rows, settings: Settings, among: Array | slice = slice(None)
) -> Fold:
    """Add what robust inference needs, if it is asked for. The weights are for the rows ``among`` the fold's."""
    if not settings.robust:
        return fold
    errors = {}
    for arm, fit in fold.fits.items():
        own, contrast = rows.d == arm, np.zeros(len(fit.fhat))
        contrast[among] = rows.target(settings.estimand) - own * fold.weights / own.sum()
        errors[arm] = fit_error(fit, data[arm], contrast, settings)
    return fold._replace(errors=errors)


def fit_error(fit: ArmFit, data: FoldData, contrast: Array, settings: Settings) -> FitError:
    """``contrast`` is the target's shares less the arm's weights."""
    own, correction = data.d[data.rows] == data.arm, np.zeros(len(data.rows))
    if settings.folds == 1:
        residuals = fit.form.training_residuals(data, fit)
        correction[data.train] = fit.form.held_out(data, fit, residuals) - residuals
        if settings.estimand == "ate":
            # The other arm's rows are corrected by that arm's own model.
            correction[~own] = 0
    else:
        residuals = (data.y[data.rows] - fit.fhat)[own]
        correction[own] = fit.form.less_model_error(data, own, residuals) - residuals
    return FitError(fit.form.influence(data, fit, contrast), correction)
