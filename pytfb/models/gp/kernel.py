"""The prior covariance of the outcome surface, for standardised covariates z and a standardised y.

    k(z, z') = amplitude · (1 + r) e^(-r) + Σⱼ slopesⱼ zⱼ z'ⱼ + LEVEL,    r = √3 ‖(z - z') / lengths‖

The first term is Matérn's of order 3/2. A model of both arms has δ = ±1 for the arm in its first column. The two
terms are then multiplied by 1 + contrast · δδ', and the level by 1 + δδ': at a contrast of 0 the effect is constant,
and at 1 the arms' surfaces are independent.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array

LEVEL = 10.0


@dataclass(frozen=True, kw_only=True)
class Prior:
    """``noise`` has one variance for each arm that is modelled. ``contrast`` is None for a model of one arm."""

    amplitude: float
    lengths: Array
    slopes: Array
    noise: Array
    contrast: float | None = None

    def __call__(self, A: Array, B: Array) -> Array:
        first = int(self.contrast is not None)
        K = distances(A[:, first:] / self.lengths, B[:, first:] / self.lengths)
        decay = np.exp(-K)
        K += 1
        K *= decay
        K *= self.amplitude
        K += np.matmul(A[:, first:] * self.slopes, B[:, first:].T, out=decay)
        if self.contrast is None:
            return K + LEVEL
        same = np.outer(A[:, 0], B[:, 0])
        return K * (1 + self.contrast * same) + LEVEL * (1 + same)

    def diagonal(self, A: Array) -> Array:
        if self.contrast is None:
            return self.amplitude + A**2 @ self.slopes + LEVEL
        return (self.amplitude + A[:, 1:] ** 2 @ self.slopes) * (1 + self.contrast) + 2 * LEVEL

    def noise_of(self, A: Array) -> Array:
        return np.full(len(A), self.noise[0]) if self.contrast is None else self.noise[(A[:, 0] > 0) * 1]


def distances(A: Array, B: Array) -> Array:
    """√3 times the distance between each row of A and each of B."""
    squares = (-6 * A) @ B.T
    squares += 3 * np.einsum("ij,ij->i", A, A)[:, None]
    squares += 3 * np.einsum("ij,ij->i", B, B)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
