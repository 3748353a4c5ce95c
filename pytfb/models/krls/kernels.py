"""Kernels between rows, scaled by the training rows' means and standard deviations.

They are those of Hainmueller and Hazlett (2014): exp(-‖a - b‖²/σ), a'b, and (a'b + 1)ᵖ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import OptionError
from ...runtime.arrays import Array, varying

KERNELS = ("gaussian", "linear", "poly2", "poly3", "poly4")


@dataclass(frozen=True)
class Scaling:
    """The training rows' centre and scale. Columns that are constant there are left out."""

    live: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, X: Array) -> "Scaling":
        live = varying(X)
        return cls(live, X[:, live].mean(axis=0), X[:, live].std(axis=0, ddof=1))

    def __call__(self, X: Array) -> Array:
        return (X[:, self.live] - self.mean) / self.sd


@dataclass(frozen=True)
class Kernel:
    """A named kernel, or the user's ``function`` of two rows. The bandwidth defaults to the column count."""

    name: str = "gaussian"
    sigma: float | None = None
    function: Callable[[Array, Array], float] | None = None

    def bandwidth(self, columns: int) -> float:
        return self.sigma or float(max(columns, 1))

    def __call__(self, A: Array, B: Array) -> Array:
        if self.function is not None:
            return self._by_function(self.function, A, B)
        K = A @ B.T
        if self.name == "linear":
            return K
        if self.name != "gaussian":
            return (K + 1) ** int(self.name[-1])
        K *= 2
        K -= np.einsum("ij,ij->i", A, A)[:, None]
        K -= np.einsum("ij,ij->i", B, B)
        K /= self.bandwidth(A.shape[1])
        return np.exp(np.minimum(K, 0, out=K), out=K)

    def diagonal(self, A: Array) -> Array:
        if self.function is not None:
            return np.array([self(row[None], row[None]).item() for row in A])
        if self.name == "gaussian":
            return np.ones(len(A))
        squares = np.einsum("ij,ij->i", A, A)
        return squares if self.name == "linear" else (squares + 1) ** int(self.name[-1])

    @staticmethod
    def _by_function(function: Callable[[Array, Array], float], A: Array, B: Array) -> Array:
        K = np.array([[function(a, b) for b in B] for a in A], dtype=float)
        if K.size != len(A) * len(B) or not np.isfinite(K).all():
            raise OptionError("kernelfn must return one finite number for two rows.")
        return K.reshape(len(A), len(B))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        # On its way to a worker, plain pickle would refuse the lambdas that users write here.
        stored = None if self.function is None else cloudpickle.dumps(self.function)
        return _rebuild_kernel, (self.name, self.sigma, stored)


def _rebuild_kernel(name: str, sigma: float | None, stored: bytes | None) -> Kernel:
    import cloudpickle

    return Kernel(name, sigma, None if stored is None else cloudpickle.loads(stored))
