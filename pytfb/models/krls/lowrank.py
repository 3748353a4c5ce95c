"""The kernel at its numerical rank: K = ΦΦ' + E, by pivoted Cholesky run until E is rounding error.

E is positive semidefinite (Harbrecht, Peters and Schneider, 2012), so its diagonal bounds it: |Eᵢⱼ|² ≤ EᵢᵢEⱼⱼ and
‖E‖ ≤ trace E. Leaving E out therefore changes (K + λI)⁻¹y by at most trace E / λ of its length.

The rows to predict are factorised along with the training rows, so the bound holds for a row far from all of them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ...runtime import memory
from ...runtime.arrays import Array
from ...runtime.interrupt import interruptible
from .kernels import Kernel
from .spectrum import Spectrum

# The share of a row's own kernel value that may be left in E.
_ROUNDING = 2e-14
# The largest bound on the coefficients' relative error at which the low rank stands for the whole kernel.
TOLERANCE = 1e-7
_CANDIDATES = 128
# A pivot far smaller than the largest on offer would magnify rounding error.
_LEAST_PIVOT = 0.1
# With fewer training rows, the whole kernel costs less than looking for its rank.
_FEWEST_ROWS = 600
# On very many rows, this keeps a search that fails to a few seconds.
_HIGHEST_RANK = 4000
# Past this many cells in Φ, its singular values take long enough for someone to want to stop them.
_SLOW_CELLS = 4e6


class Factor(NamedTuple):
    """Φ', with a column for each row of the data, and E's diagonal."""

    transposed: Array
    unexplained: Array

    @property
    def rank(self) -> int:
        return len(self.transposed)

    def error_bound(self, root: Array, lambda_: float) -> float:
        """trace E / λ over the training rows, which come first and have the sampling weights ``root``²."""
        return float(np.abs(self.unexplained[: len(root)]) @ root**2) / lambda_

    def decompose(self, root: Array) -> tuple[Spectrum, Array]:
        """The weighted training kernel's eigenpairs, and the other rows of Φ in the eigenvectors' coordinates."""
        train, others = self.transposed[:, : len(root)], self.transposed[:, len(root) :]
        # Φ'Φ would be quicker, but loses the small directions through which distant rows are predicted.
        svd = partial(np.linalg.svd, (train * root).T, full_matrices=False)
        vectors, lengths, turn = svd() if train.size < _SLOW_CELLS else interruptible(svd)
        values = np.concatenate([lengths**2, np.zeros(len(root) - len(lengths))])
        return Spectrum(values, vectors, rest_is_null=True), others.T @ turn.T


def useful_rank(kernel: Kernel, train: int) -> int:
    """The highest rank that would save time. A user's kernel gets none: the bound needs it to be semidefinite."""
    return min(train // 3, _HIGHEST_RANK) if kernel.function is None and train >= _FEWEST_ROWS else 0


def factorise(kernel: Kernel, Z: Array, most: int | None = None) -> Factor | None:
    """The factor of the kernel among Z's rows, or None once its rank looks set to pass ``most``."""
    rng = np.random.default_rng(0)
    unexplained = kernel.diagonal(Z)
    size = np.maximum(unexplained, 1e-300)
    known, rank = np.empty((0, len(Z))), 0
    while (share := unexplained / size).max() > _ROUNDING:
        if most is not None and _hopeless(float(np.abs(share).mean()), rank, most):
            return None
        least = max(_ROUNDING, _LEAST_PIVOT * share.max())
        rows = np.flatnonzero(share > least)
        if len(rows) > _CANDIDATES:
            # The largest alone would be neighbours, and explain each other.
            rows = rng.choice(rows, _CANDIDATES, replace=False, p=share[rows] / share[rows].sum())
        scale, among = np.sqrt(size[rows]), known[:rank, rows]
        block = (kernel(Z[rows], Z[rows]) - among.T @ among) / np.outer(scale, scale)
        # The running diagonal decides, so that rounding cannot leave a round with no pivot.
        np.fill_diagonal(block, share[rows])
        corner, order, count, _ = scipy.linalg.lapack.dpstrf(block, tol=least, lower=1)
        order = order[:count] - 1
        rest = (kernel(Z[rows[order]], Z) - among[:, order].T @ known[:rank]) / scale[order, None]
        fresh = scipy.linalg.blas.dtrsm(1.0, corner[:count, :count], rest.T, side=1, lower=1, trans_a=1).T
        if rank + count > len(known):
            known = _with_room(known[:rank], 2 * rank + 2 * _CANDIDATES)
        known[rank : rank + count] = fresh
        unexplained -= np.einsum("ij,ij->j", fresh, fresh)
        unexplained[rows[order]] = 0
        rank += count
    return Factor(known[:rank], unexplained) if rank else None


def _hopeless(left: float, rank: int, most: int) -> bool:
    """A smooth kernel's eigenvalues fall ever more slowly, so the pace so far is the best to hope for."""
    return rank >= most or (rank > _CANDIDATES and left > _ROUNDING ** (rank / most))


def _with_room(rows: Array, capacity: int) -> Array:
    job = f"Exact KRLS, with a kernel of rank above {len(rows):,} among {rows.shape[1]:,} rows,"
    memory.require(8 * capacity * rows.shape[1], job, 'In tfb(), approx="nystrom" scales to many rows.')
    grown = np.empty((capacity, rows.shape[1]))
    grown[: len(rows)] = rows
    return grown
