"""How a model's error enters a contrast c'f̂ of its predictions, and what its residuals would be if held out.

To first order c'f̂ moves by h'dy when the training outcomes move by dy. For least squares, ridge and kernel fits
that is exact. For a posterior, hᵢ = Cov(c'f, f(xᵢ)) / σᵢ², the derivative of a posterior mean by one observation
(Efron, 2015). Held-out residuals are those of the jackknife by row or by cluster (MacKinnon and White, 1985;
Bell and McCaffrey, 2002).
"""

from typing import NamedTuple

import numpy as np

from ..inputs.sampling import Sampling
from ..runtime.arrays import Array

# A leverage estimated from draws can pass 1, where the correction would be infinite.
MOST_ESTIMATED_LEVERAGE = 0.9
_FITTED_EXACTLY = 1 - 1e-10


class Influence(NamedTuple):
    """h, one per training row, and the SD of the error in c'f̂ that neither h nor the residuals show."""

    coefficients: Array
    unseen_sd: float = 0.0


def leave_out(residuals: Array, root: Array, weights: Array, sampling: Sampling, most: float = 1.0) -> Array:
    """Each unit's residuals had it not been trained on, for the hat matrix W⁻¹RR'W with leverages up to ``most``."""
    if sampling.clusters is None:
        leverage = np.minimum(np.einsum("ij,ij->i", root, root), most)
        exact = leverage > _FITTED_EXACTLY
        held_out = residuals / np.where(exact, 1, 1 - leverage)
        if exact.any() and not exact.all():
            # Such a row's residual is 0 whatever its noise, so the others stand in.
            held_out[exact] = np.sqrt(np.mean(held_out[~exact] ** 2))
        return held_out
    held_out, weights = residuals.copy(), np.maximum(weights, 1e-8 * weights.max())
    for rows in sampling.members:
        directions, values, _ = np.linalg.svd(root[rows], full_matrices=False)
        leverage = np.minimum(values**2, most)
        gain = np.divide(leverage, 1 - leverage, out=np.zeros(len(values)), where=leverage < _FITTED_EXACTLY)
        held_out[rows] += directions @ (gain * ((weights * residuals)[rows] @ directions)) / weights[rows]
    return held_out


def unseen_sd(whole: float, from_noise: float, row_by_row: float) -> float:
    """What is left of the variance of c'f̂ - c'f.

    The scores count the part that comes from the training rows' noise, and held-out residuals already hold each
    row's own error, Σ cᵢ² Var(f̂ᵢ - fᵢ).
    """
    return float(np.sqrt(max(whole - from_noise - row_by_row, 0)))


def from_covariance(spread: Array, root: Array, weights: Array, contrast: Array, sampled: bool = False) -> Influence:
    """The influence under a posterior whose spread is ``spread`` here and ``root / weights`` on the training rows.

    If the columns are ``sampled`` draws, Monte Carlo error lengthens h, and two halves of them give its length.
    """
    along = contrast.astype(spread.dtype) @ spread
    whitened, whole = (root @ along).astype(float), float(along @ along)
    from_noise = float(whitened @ whitened)
    if sampled:
        half = len(along) // 2
        first = root[:, :half] @ along[:half]
        from_noise = float(np.clip(4 * first @ (whitened - first), 0, from_noise))
    if whitened @ whitened > whole:
        whitened *= np.sqrt(whole / (whitened @ whitened))
    row_by_row = contrast**2 @ np.einsum("ij,ij->i", spread, spread)
    return Influence(weights * whitened, unseen_sd(whole, from_noise, row_by_row))
