"""The curves along which the groups still differ, once the propensity model has found what it can.

A shape that is too faint to earn a term in either model is a confounder all the same, and so is whatever a term misses
of the shape that it stands for. So each covariate is expanded in a few waves, and each pair in their products. These
are summed, each times its own imbalance and the probability that it is real. Balancing that one index balances those
that are surely real, as adjusting for a treatment's fitted value adjusts for all its predictors (Frisch and Waugh,
1933). The doubtful ones add imbalance that stands in for the real curves among them, which no test could pick out.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...runtime.arrays import BLOCK, EPS, Array, evenly_spaced, in_blocks, take_rows
from ..basis.coding import Coding
from ..basis.search import STARTING_COLUMNS
from ..basis.terms import FoundTerms

# Each column of a pair has this many waves, and a column by itself twice as many.
_WAVES = 4
# A real curve's p-value is taken to be Beta(a, 1) with this a. Its median is then 0.06.
_REAL_SHAPE = 0.25
_CELLS = 5_000_000


class _Sum(NamedTuple):
    """Coefficients of each column's waves, and of the products of the ``leading`` columns' waves."""

    single: Array
    leading: Array
    paired: Array

    def at(self, waves: Array) -> Array:
        factors = np.concatenate(waves[self.leading, :_WAVES])
        return np.tensordot(self.single, waves) + np.einsum("in,in->n", self.paired @ factors, factors)


def curve_indexes(
    X: Array, coding: Coding, residuals: Array, weights: Array, terms: FoundTerms, design_effect: float
) -> Array:
    """An index for each row of the treatment's ``residuals``. It is 0 where no curve is seen.

    A row's own residual is in its index, times its sampling weight. That weight may tell of its outcome, so there the
    typical one takes its place.
    """
    rows = evenly_spaced(len(X), max(_CELLS // (X.shape[1] * 2 * _WAVES), BLOCK))
    cosines = _cosines(coding.columns(take_rows(X, rows))[0])
    mixing = _orthonormalising(cosines)
    waves = mixing @ cosines
    in_terms = np.zeros((X.shape[1],) * 2, dtype=bool)
    for term in terms:
        columns = [column for column, _, _ in term.product]
        in_terms[np.ix_(columns, columns)] = True
    found = [_imbalances(waves, (own * weights)[rows], in_terms, design_effect) for own in residuals]
    indexes, excess = np.zeros(residuals.shape), np.zeros(residuals.shape)
    if not any(curve.single.any() or curve.paired.any() for curve, _ in found):
        return indexes
    excess[:, rows] = (residuals * (weights - np.average(weights, weights=weights)))[:, rows]
    for some in in_blocks(len(X), BLOCK):
        block = waves[..., some] if len(rows) == len(X) else mixing @ _cosines(coding.columns(X[some])[0])
        for index, own, (curve, rates) in zip(indexes, excess, found, strict=True):
            index[some] = curve.at(block) - (own[some] * rates.at(block**2) if own[some].any() else 0)
    return indexes


def _cosines(symmetric: Array) -> Array:
    """By column, frequency and row: cos(kπu), for each value's normal quantile u. They are bounded in any tail."""
    first = np.cos(np.pi * scipy.special.ndtr(symmetric))
    cosines = [np.ones(first.shape), first]
    while len(cosines) <= 2 * _WAVES:
        cosines.append(2 * first * cosines[-1] - cosines[-2])
    return np.stack(cosines, axis=1)


def _orthonormalising(cosines: Array) -> Array:
    """For each column, the map from its cosines to orthonormal waves. One with few values has few, and then zeros."""
    gram = cosines @ cosines.mT / cosines.shape[2]
    mixing = np.linalg.inv(np.linalg.cholesky(gram + 1e-3 * np.eye(gram.shape[1])))[:, 1:]
    # A wave's mean square is near 1, or near 0 if the column has too few values for it.
    return mixing * np.rint(np.einsum("jkl,jkl->jk", mixing @ gram, mixing))[..., None]


def _imbalances(waves: Array, residuals: Array, in_terms: Array, design_effect: float) -> tuple[_Sum, _Sum]:
    """The index, and the rate at which each of its coefficients grows with that wave's sum of weighted residuals."""
    noise = design_effect * residuals**2
    single_rates = _inverse_root(waves**2 @ noise)
    # The first wave is all but the column itself, which the linear index holds.
    single_rates[:, 0] = 0
    single = single_rates * (waves @ residuals)
    p_values = np.where(in_terms.diagonal(), 0, _p_values(single, (1,)))
    curved = _probability_real(p_values)[:, None]

    leading = np.argsort(p_values, kind="stable")[:STARTING_COLUMNS]
    factors = np.concatenate(waves[leading, :_WAVES])
    paired_rates = _inverse_root(factors**2 * noise @ factors.T**2)
    paired = paired_rates * (factors * residuals @ factors.T)
    blocks = paired.reshape(len(leading), _WAVES, len(leading), _WAVES)
    p_values = np.where(in_terms[np.ix_(leading, leading)], 0, _p_values(blocks, (1, 3)))
    real, pairs = np.zeros(p_values.shape), np.triu_indices(len(leading), 1)
    real[pairs] = _probability_real(p_values[pairs])
    joined = np.kron(real, np.ones((_WAVES, _WAVES)))
    return _Sum(curved * single, leading, joined * paired), _Sum(curved * single_rates, leading, joined * paired_rates)


def _inverse_root(variance: Array) -> Array:
    return 1 / np.sqrt(np.where(variance > 0, variance, np.inf))


def _p_values(z: Array, axes: tuple[int, ...]) -> Array:
    """The p-value of each block of z. A smooth shape lies in the slower half of the waves, so those are tried alone."""
    slower = z[tuple(slice(size // 2 if axis in axes else None) for axis, size in enumerate(z.shape))]
    each = [scipy.special.chdtrc(np.maximum(np.count_nonzero(b, axes), 1), np.sum(b**2, axes)) for b in (z, slower)]
    return np.minimum(2 * np.minimum(*each), 1)


def _probability_real(p_values: Array) -> Array:
    """For each block, in a mixture of real ones and others (Pounds and Morris, 2003). All are 0 if none is likely.

    The share that is real is estimated by maximum likelihood.
    """
    odds_against = p_values ** (1 - _REAL_SHAPE) / _REAL_SHAPE

    def score(share: float) -> float:
        return np.sum((1 - odds_against) / (share + (1 - share) * odds_against))

    if score(EPS) <= 0:
        return np.zeros(len(p_values))
    share = 1.0 if score(1.0) >= 0 else scipy.optimize.brentq(score, EPS, 1.0)
    real = share / (share + (1 - share) * odds_against)
    return real * (real.max() > 1 / 2)
