"""The best linear projection of the effect on some terms B, over the target. See "Projections" in docs/method.md.

With the target's shares t, an arm's coefficients are A'f for A = diag(t) B (B' diag(t) B)⁻¹, where f is its mean
outcome. So each column of A is a target with signed shares, and gets signed weights W on the arm's rows:

    W'y + (A - W)'f̂.

The result's own weights balance only the mean of f. W starts from them, and moves as little as it takes to balance
the fit and its spread for each column of A too (Hirshberg and Wager, 2021), and B itself exactly.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import InputError, listing
from ..fitting.analysis import FittedAnalysis, Setup, Split
from ..fitting.balancing import fit_error, radius
from ..inference.contrasts import difference_of
from ..inference.intervals import Inference
from ..inference.weighted import join_folds
from ..inputs.design import independent_columns
from ..inputs.limits import require_matrix
from ..inputs.question import Question
from ..inputs.sampling import Sampling
from ..inputs.study import CONTROL
from ..inputs.terms import ProjectionTerms
from ..models.base import ArmFit, FoldData
from ..models.influence import leave_out
from ..runtime.arrays import Array, varying
from .stored import reopen_fold

# Within a fold, a term may move the outcome by this many of the noise's SDs for each of its own.
_TERM_SCALE = 10
# A rigid model may miss smooth functions of this many SDs. They are represented by their values at some landmarks.
_MISFIT_SCALE, _LANDMARKS = 3, 80


class _ArmSplit(NamedTuple):
    """One arm in one split: W by row, f̂, f̂ corrected to show the noise, and the covariance of (A - W)'(f̂ - f)."""

    weights: Array
    fitted: Array
    corrected: Array
    model_error: Array


class _ArmProjection(NamedTuple):
    """``scores`` has a matrix for each split, with a row for each row of the data and a column for each term."""

    coefficients: Array
    weights: Array
    scores: list[Array]
    model_error: Array


@dataclass(frozen=True)
class Projected:
    """The coefficients of each arm against the first, term by term.

    ``sources`` has, for each arm's rows, what their outcomes are multiplied by and the covariance that they bring.
    The rows of ``varying`` combine one arm's coefficients, and are all 0 just if its projected effect is constant.
    """

    coefficients: Array
    covariance: Array
    sampling: Sampling
    sources: list[tuple[Array, Array]]
    most_df: float
    varying: Array

    def infer(self, gradient: Array) -> Inference:
        """The combination ``gradient @ coefficients``."""
        variance = max(float(gradient @ self.covariance @ gradient), 0.0)
        return Inference(float(gradient @ self.coefficients), variance, self._degrees_of_freedom(gradient))

    def _degrees_of_freedom(self, gradient: Array) -> float:
        """Satterthwaite's. Each source's variance is spread over its units as the squares of its multipliers are."""
        by_unit = np.zeros(self.sampling.units)
        for multipliers, covariance in self.sources:
            squares = self.sampling.totals((multipliers @ gradient) ** 2)
            if squares.any():
                by_unit += max(gradient @ covariance @ gradient, 0) * squares / squares.sum()
        if not by_unit.any():
            return self.most_df
        return float(min(1 / np.sum((by_unit / by_unit.sum()) ** 2), self.most_df))


def project(analysis: FittedAnalysis, given: ProjectionTerms) -> Projected:
    basis, among = given.basis, given.among
    settings = replace(analysis.setup.settings, folds_count_by_target=True)
    setup = replace(analysis.setup, settings=settings)
    question, sampling = setup.question.within(among), setup.study.sampling
    _refuse_thin_terms(given, question, sampling)
    width = basis.shape[1] * len(question.arms) * (len(analysis.splits) + 1)
    require_matrix(len(basis), width, "The projection", "Use fewer terms.")
    terms = _Terms.of(basis, question.target)
    by_split = [_balance_split(setup, split, question, terms) for split in analysis.splits]
    arms = [
        _project_arm(setup, question, terms, arm, [each[arm] for each in by_split if arm in each])
        for arm in question.arms
    ]

    first, others = arms[CONTROL], arms[CONTROL + 1 :]
    scores = [_by_term([arm.scores[k] - first.scores[k] for arm in others]) for k in range(len(by_split))]
    covariances = [sampling.covariance(own, among) for own in scores]
    signs = np.array([difference_of(arm, len(arms)) for arm in question.arms[CONTROL + 1 :]]).T
    model_error = sum(np.kron(arm.model_error, np.outer(own, own)) for arm, own in zip(arms, signs, strict=True))

    sources = []
    for arm in np.unique(question.observed_by[among]):
        rows = (question.observed(arm) & among)[:, None]
        multipliers = _by_term([own.weights - first.weights for own in others]) * rows
        if not multipliers.any():
            multipliers = _by_term([terms.shares] * len(others)) * rows
        sources.append((multipliers, np.mean([sampling.covariance(own * rows).matrix for own in scores], axis=0)))
    return Projected(
        coefficients=_by_term([arm.coefficients - first.coefficients for arm in others]),
        # Two arms' model errors may point opposite ways, and twice their sum bounds that.
        covariance=np.mean([each.matrix for each in covariances], axis=0)
        + min(len(question.weighted), 2) * model_error,
        sampling=sampling,
        sources=sources,
        most_df=covariances[0].df,
        varying=(question.target[:, None] * terms.span[:, 1:]).T @ basis,
    )


def _by_term(by_arm: list[Array]) -> Array:
    """Arrays whose last axis is the term, as one in which the arm varies fastest."""
    return np.stack(by_arm, axis=-1).reshape(*by_arm[0].shape[:-1], -1)


def _refuse_thin_terms(terms: ProjectionTerms, question: Question, sampling: Sampling) -> None:
    """Each arm and the target must tell the terms apart, and no unit alone, since its residual would be 0."""
    groups = {f"{name} rows": question.observed(arm) for arm, name in enumerate(question.names)}
    unit, remedy = "row" if sampling.clusters is None else "cluster", "Merge small levels, or use fewer terms."
    for group, rows in (groups | {"target's rows": question.target > 0}).items():
        if rows.sum() <= len(terms.names) + 1:
            raise InputError(f"Only {rows.sum()} {group} have all of the {len(terms.names)} terms. {remedy}")
        basis = terms.basis[rows]
        if independent_columns(basis).sum() < independent_columns(terms.basis[terms.among]).sum():
            lost = independent_columns(terms.basis[terms.among]) & ~independent_columns(basis)
            raise InputError(
                f"Among the {group}, {listing(np.array(terms.names)[lost])} is constant or follows from the other "
                f"terms, as when a level has none of them. So nothing shows how the effect varies with it. {remedy}"
            )
        orthonormal, own = np.linalg.qr(basis)[0], sampling.take(rows)
        for number in np.flatnonzero(own.totals(np.sum(orthonormal**2, axis=1)) > 1 - 1e-6):
            block = orthonormal[[number] if own.clusters is None else own.members[number]]
            if np.linalg.norm(block, 2) > 1 - 1e-7:
                raise InputError(
                    f"Among the {group}, one {unit} alone decides a coefficient, as when it is the only one of its "
                    f"level, so that coefficient has no standard error. {remedy}"
                )


class _Terms(NamedTuple):
    """B; A; ``ratios``, which are A over t; and ``span``, orthonormal under t, which spans B and a constant."""

    basis: Array
    shares: Array
    ratios: Array
    span: Array

    @classmethod
    def of(cls, basis: Array, target: Array) -> "_Terms":
        root = np.sqrt(target)[:, None]
        inverse = np.linalg.inv(np.linalg.qr(root * basis, mode="r"))
        ratios = basis @ inverse @ inverse.T
        centred = basis @ inverse - target @ basis @ inverse
        _, lengths, directions = np.linalg.svd(root * centred, full_matrices=False)
        standard = centred @ directions[lengths > 1e-6].T / lengths[lengths > 1e-6]
        return cls(basis, target[:, None] * ratios, ratios, np.column_stack([np.ones(len(basis)), standard]))


def _balance_split(setup: Setup, split: Split, question: Question, terms: _Terms) -> dict[int, _ArmSplit]:
    joined = join_folds(setup, split, np.ones(len(question.target), dtype=bool))
    rows, count = terms.shares.shape
    weights = {arm: np.zeros((rows, count)) for arm in question.weighted}
    corrected = {arm: fhat.copy() for arm, fhat in joined.fitted.items()}
    model_error = {arm: np.zeros((count, count)) for arm in question.weighted}
    for number in range(len(split.folds)):
        inside, (fitted, data) = split.labels == number, reopen_fold(setup, split, number)
        for arm, (fit, spread) in fitted.items():
            spread = _in_outcome_units(spread, setup, data[arm])
            own, aim = question.observed(arm)[inside], terms.shares[inside]
            start = (joined.shares[inside] * own)[:, None] * terms.ratios[inside]
            columns = _to_balance(fit, spread, data[arm], terms.span[inside, 1:], setup.settings.chi_q)
            moved = _moved(start, aim, columns, own, setup.study.sampling.row_weights()[inside], fit.sigma2)
            weights[arm][inside] = moved
            left = (aim - moved).T @ (spread - spread.mean(axis=0))
            # Every fold's model errs in much the same way, so these do not average out.
            model_error[arm] += len(split.folds) * left @ left.T
            if not setup.settings.robust and setup.settings.folds == 1:
                corrected[arm] -= fit_error(fit, data[arm], np.zeros(rows), setup.settings).correction
    return {
        arm: _ArmSplit(
            _exactly_balanced(weights[arm], terms, setup.study.sampling.shares(question.observed(arm))),
            joined.fitted[arm],
            joined.errors[arm].corrected if setup.settings.robust else corrected[arm],
            model_error[arm],
        )
        for arm in question.weighted
    }


def _in_outcome_units(spread: Array, setup: Setup, data: FoldData) -> Array:
    """R's KRLS has SD(y) in its spread once too often, which would make the interval depend on y's units."""
    settings = setup.settings
    is_scaled_twice = setup.arms[data.arm].fit == "krls" and settings.variant.krls_scales_variance_twice
    return spread / (data.train_y.std(ddof=1) or 1) if is_scaled_twice and not settings.bstrap_cov else spread


def _to_balance(fit: ArmFit, spread: Array, data: FoldData, span: Array, chi_q: float) -> Array:
    """Functions that the outcome may hold, each at the size that it may have."""
    noise_sd = np.sqrt(fit.sigma2)
    columns = [radius(chi_q, fit.df) * spread, fit.fhat, _TERM_SCALE * noise_sd * span]
    if not fit.form.flexible:
        # An effect that curves along the terms makes a linear model of an arm wrong just where it matters here.
        columns.append(_MISFIT_SCALE * noise_sd * _smooth_functions(span, fit.fhat, data.design.values[data.rows]))
    return np.column_stack(columns)


def _smooth_functions(span: Array, fhat: Array, X: Array) -> Array:
    """Nyström features of the mean of three Gaussian kernels: in the terms, alone and with the fit or with X."""
    marks = np.arange(0, len(span), max(len(span) // _LANDMARKS, 1))
    require_matrix(len(span), 2 * len(marks), "The projection", "Analyse fewer rows, or use more folds.")

    def distances(values: Array) -> Array:
        return scipy.spatial.distance.cdist(values, values[marks], "sqeuclidean") / max(values.shape[1], 1)

    in_terms = distances(span)
    kernel = np.exp(-in_terms / 2)
    for other in (fhat[:, None], X):
        other = other[:, varying(other)]
        kernel += np.exp(-(in_terms + distances((other - other.mean(axis=0)) / other.std(axis=0))) / 4)
    values, vectors = np.linalg.eigh(kernel[marks] / 3)
    kept = values > 1e-8 * values[-1]
    return kernel / 3 @ (vectors[:, kept] / np.sqrt(values[kept]))


def _moved(start: Array, aim: Array, columns: Array, own: Array, sampling_weights: Array, sigma2: float) -> Array:
    """W with the sums of ``aim``, that minimises ‖columns'(aim - W)‖² + σ² Σ (W - start)² / s on the ``own`` rows."""
    if not own.any():
        return start
    s, weights = sampling_weights[own] / sampling_weights[own].mean(), start.copy()
    weights[own] += np.outer(s / len(s), aim.sum(axis=0) - start.sum(axis=0))
    centred = columns - s @ columns[own] / len(s)
    gap, root = centred.T @ (aim - weights), np.sqrt(s)[:, None] * centred[own]
    # The same ridge solution either way, from the smaller of the two Gram matrices.
    is_tall = root.shape[0] > root.shape[1]
    gram = root.T @ root if is_tall else root @ root.T
    gram[np.diag_indices_from(gram)] += max(sigma2, 1e-12 * np.trace(gram), 1e-300)
    step = root @ np.linalg.solve(gram, gap) if is_tall else np.linalg.solve(gram, root @ gap)
    weights[own] += np.sqrt(s)[:, None] * step
    return weights


def _exactly_balanced(weights: Array, terms: _Terms, shares: Array) -> Array:
    """The least change after which any outcome that is linear in the terms gets its own coefficients."""
    gap, weighted = terms.span.T @ (terms.shares - weights), shares[:, None] * terms.span
    return weights + weighted @ np.linalg.solve(terms.span.T @ weighted, gap)


def _project_arm(setup: Setup, question: Question, terms: _Terms, arm: int, splits: list[_ArmSplit]) -> _ArmProjection:
    study, own = setup.study, question.observed(arm)
    y, count = np.where(own, study.y - study.origin, 0), terms.basis.shape[1]
    if arm not in question.weighted:
        of_rows = terms.shares * _residuals(y, terms.basis, question.target, study.sampling)[:, None]
        return _ArmProjection(
            terms.shares.T @ y, terms.shares, [of_rows] * setup.settings.samples, np.zeros((count, count))
        )
    weights, coefficients, scores = np.mean([split.weights for split in splits], axis=0), [], []
    for split in splits:
        fitted, corrected = split.fitted - study.origin, split.corrected - study.origin
        coefficients.append(split.weights.T @ y + (terms.shares - split.weights).T @ fitted)
        of_target = _residuals(corrected, terms.basis, question.target, study.sampling)
        noise = _residuals(y - corrected, terms.span, study.sampling.shares(own), study.sampling)
        scores.append(terms.shares * of_target[:, None] + weights * noise[:, None])
    model_error = np.mean([split.model_error for split in splits], axis=0)
    return _ArmProjection(np.mean(coefficients, axis=0), weights, scores, model_error)


def _residuals(values: Array, basis: Array, shares: Array, sampling: Sampling) -> Array:
    """What a regression on the basis leaves, enlarged for each unit's pull on it. Rows without a share get 0."""
    rows, residuals = shares > 0, np.zeros(len(values))
    root = np.sqrt(shares[rows])
    orthonormal = np.linalg.qr(root[:, None] * basis[rows])[0]
    left = values[rows] - orthonormal @ (orthonormal.T @ (root * values[rows])) / root
    residuals[rows] = leave_out(left, orthonormal, root, sampling.take(rows))
    return residuals
