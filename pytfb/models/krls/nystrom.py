"""The Nyström approximation K ≈ ΦΦ' from landmark rows, in time and memory linear in the rows.

With L the landmarks, Φ = K(·, L) K(L, L)^(-1/2) (Williams and Seeger, 2001). They are chosen by randomly pivoted
Cholesky (Chen, Epperly, Tropp and Webber, 2022).
"""

import numpy as np
import scipy

from ...runtime.arrays import Array
from .kernels import Kernel
from .spectrum import Spectrum

_BATCH = 32
# A row that the landmarks explain this well would only add rounding error.
_EXPLAINED = 1e-10


def choose_landmarks(kernel: Kernel, Z: Array, most: int) -> Array:
    """Randomly pivoted Cholesky: draw rows in proportion to what the landmarks so far leave unexplained.

    The generator is fixed, so the folds of a seed are those of the exact fit.
    """
    rng = np.random.default_rng(0)
    unexplained = kernel.diagonal(Z)
    floor = _EXPLAINED * unexplained.max()
    features = np.empty((min(most, len(Z)), len(Z)))
    chosen: list[int] = []
    while (count := min(_BATCH, len(features) - len(chosen), int((unexplained > floor).sum()))) > 0:
        odds = np.where(unexplained > floor, unexplained, 0)
        batch = rng.choice(len(Z), count, replace=False, p=odds / odds.sum())
        known = features[: len(chosen)]
        rest = kernel(Z[batch], Z) - known[:, batch].T @ known
        root, pivots, rank, _ = scipy.linalg.lapack.dpstrf(rest[:, batch], tol=floor, lower=1)
        pivots = pivots[:rank] - 1
        if rank:
            fresh = scipy.linalg.solve_triangular(root[:rank, :rank], rest[pivots], lower=True)
            features[len(chosen) : len(chosen) + rank] = fresh
            unexplained -= np.einsum("ij,ij->j", fresh, fresh)
        unexplained[batch] = 0
        chosen += batch[pivots].tolist()
    return np.array(chosen or [0])


def approximate(kernel: Kernel, Z: Array, landmarks: Array, root: Array) -> tuple[Spectrum, Array]:
    """The approximate kernel's eigenpairs, and the matrix M with K(x, Z)U ≈ K(x, landmarks)M.

    Each row and column of the kernel is multiplied by ``root``, the square root of its sampling weight.
    """
    values, vectors = np.linalg.eigh(kernel(Z[landmarks], Z[landmarks]))
    keep = values > 1e-14 * values[-1]
    whiten = vectors[:, keep] / np.sqrt(values[keep])
    features = kernel(Z, Z[landmarks]) @ whiten
    features *= root[:, None]
    values, vectors = np.linalg.eigh(features.T @ features)
    keep = np.flatnonzero(values > 1e-14 * values.max(initial=0))[::-1]
    values, vectors = values[keep], vectors[:, keep]
    padded = np.concatenate([values, np.zeros(len(Z) - len(values))])
    spectrum = Spectrum(padded, features @ (vectors / np.sqrt(values)), rest_is_null=True)
    return spectrum, whiten @ (vectors * np.sqrt(values))
