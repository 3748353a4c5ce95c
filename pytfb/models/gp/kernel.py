"""The prior covariance of the outcome surface, for standardised covariates z and a standardised y.

    k(z, z') = amplitude · (1 + r) e^(-r) + Σⱼ slopesⱼ zⱼ z'ⱼ + LEVEL,    r = √3 ‖(z - z') / lengths‖

The first term is Matérn's of order 3/2, on as many columns as there are lengths.
A model of several arms has the arm in its first column, and δ = 1 for two rows of one arm and -1 for any others. The
two terms are then multiplied by 1 + contrast · δ, and the level by 1 + δ: at a contrast of 0 the effects are constant,
and at 1 the arms' surfaces are independent.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array

LEVEL = 10.0


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A model of several arms has a ``contrast``, and one ``noise`` variance for the first arm and one for the rest."""

    amplitude: float
    lengths: Array
    slopes: Array
    noise: Array
    contrast: float | None = None

    def __call__(self, A: Array, B: Array) -> Array:
        first = int(self.contrast is not None)
        curved = slice(first, first + len(self.lengths))
        K = distances(A[:, curved] / self.lengths, B[:, curved] / self.lengths)
        decay = np.negative(K)
        np.exp(decay, out=decay)
        K += 1
        K *= decay
        K *= self.amplitude
        K += np.matmul(A[:, first:] * self.slopes, B[:, first:].T, out=decay)
        if self.contrast is None:
            K += LEVEL
            return K
        same = np.subtract(2 * (A[:, :1] == B[:, 0]), 1, out=decay)
        K += same * (self.contrast * K + LEVEL)
        K += LEVEL
        return K

    def diagonal(self, A: Array) -> Array:
        if self.contrast is None:
            return self.amplitude + A**2 @ self.slopes + LEVEL
        return (self.amplitude + A[:, 1:] ** 2 @ self.slopes) * (1 + self.contrast) + 2 * LEVEL

    def noise_of(self, A: Array) -> Array:
        return np.full(len(A), self.noise[0]) if self.contrast is None else self.noise[(A[:, 0] > 0) * 1]


def distances(A: Array, B: Array, out: Array | None = None) -> Array:
    """√3 times the distance between each row of A and each of B."""
    squares = np.matmul(-6 * A, B.T, out=out)
    squares += 3 * np.einsum("ij,ij->i", A, A)[:, None]
    squares += 3 * np.einsum("ij,ij->i", B, B)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
