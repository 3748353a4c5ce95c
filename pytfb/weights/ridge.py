"""Ridge fits on a chosen set of a group's rows, in the symbols of ``face.py``.

They solve (C'C + μ)x = b by Cholesky factors or by singular values (Golub and Van Loan, 2013, section 6.1).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..runtime.arrays import BLOCK, EPS, Array
from .problem import Group


class Ridge(NamedTuple):
    """p = (C'C + μ)⁻¹b, q = (C'C + μ)⁻¹C'c, Cp, and the residual c - Cq."""

    for_gap: Array
    for_fit: Array
    gap_step: Array
    residual: Array


class Factorised(NamedTuple):
    """b, the map from v to C'v, and the fit as a function of the penalty μ."""

    b: Array
    combine: Callable[[Array], Array]
    ridge: Callable[[float], Ridge]


class BySvd:
    """From the singular values: slow, and accurate however small the penalty is."""

    def __init__(self, group: Group) -> None:
        self.group = group

    def __call__(self, rows: Array, c: Array) -> Factorised:
        C, b = _centred(self.group, rows)
        noise = 8 * EPS * (np.linalg.norm(C) + np.sqrt(len(C)) * np.linalg.norm(b))
        left, values, right = np.linalg.svd(C, full_matrices=False)
        rank = int((values > noise).sum())
        left, values, right = left[:, :rank], values[:rank], right[:rank].T
        b_inside, b_outside = _project(b, right, noise / np.sqrt(len(C)))
        c_inside, c_outside = _project(c, left, 8 * EPS * float(np.linalg.norm(c)))

        def ridge(penalty: float) -> Ridge:
            b_part, c_part = b_inside / (values**2 + penalty), c_inside / (values**2 + penalty)
            return Ridge(
                right @ b_part + b_outside / penalty,
                right @ (values * c_part),
                left @ (values * b_part),
                left @ (penalty * c_part) + c_outside,
            )

        return Factorised(b, C.T.dot, ridge)


class ByCholesky:
    """From the smaller Gram matrix: fast, but it squares the condition number."""

    def __init__(self, group: Group) -> None:
        self.group, self.B = group, group.B
        self._summed = np.zeros(len(group.B), dtype=bool)
        self._total: Array | float = 0.0
        self._products: Array | float = 0.0

    def __call__(self, rows: Array, c: Array) -> Factorised:
        if len(rows) > max(BLOCK, self.B.shape[1], len(self.B) / 4):
            return self._in_place(rows, c)
        C, b = _centred(self.group, rows)
        if len(C) > C.shape[1]:
            return _tall(C.T @ C, b, c, C.dot, C.T.dot)
        gram, sides = C @ C.T, [C @ b, c]
        # Centring made the vector √s null; neither right-hand side has any of it.
        null = np.sqrt(self.group.base[rows] / self.group.base[rows].sum())
        gram += np.outer(gram.trace() / len(C) * null, null)

        def ridge(penalty: float) -> Ridge:
            first, second = _solve(gram, penalty, sides)
            return Ridge((b - first @ C) / penalty, second @ C, first, penalty * second)

        return Factorised(b, C.T.dot, ridge)

    def _in_place(self, rows: Array, c: Array) -> Factorised:
        """With many rows, copy none of them, and update the last sums by the rows that came or went.

        ``dot`` lets other threads run, where ``@`` with a short result does not.
        """
        B = self.B
        base = self.group.base
        wanted = np.zeros(len(self.B), dtype=bool)
        wanted[rows] = True
        for sign, changed in (
            (1, np.flatnonzero(wanted & ~self._summed)),
            (-1, np.flatnonzero(self._summed & ~wanted)),
        ):
            for start in range(0, len(changed), BLOCK):
                some = changed[start : start + BLOCK]
                block, root = B[some], np.sqrt(base[some])
                if self.group.sampling_weights is not None:
                    block *= root[:, None]
                self._total += sign * root.dot(block)
                self._products += sign * (block.T @ block)
        mass, root = base[rows].sum(), np.sqrt(base[rows])
        self._summed, b = wanted, np.asarray(self._total) / mass

        def combine(v: Array) -> Array:
            padded = np.zeros(len(B))
            padded[rows] = root * v
            return padded.dot(B) - (root @ v) * b

        return _tall(self._products - mass * np.outer(b, b), b, c, lambda p: root * ((B @ p)[rows] - b @ p), combine)


Factorise = BySvd | ByCholesky


def _centred(group: Group, rows: Array) -> tuple[Array, Array]:
    C, base = group.B[rows], group.base[rows]
    b = base @ C / base.sum()
    C -= b
    if group.sampling_weights is not None:
        C *= np.sqrt(base)[:, None]
    return C, b


def _tall(
    gram: Array, b: Array, c: Array, apply: Callable[[Array], Array], combine: Callable[[Array], Array]
) -> Factorised:
    sides = [b, combine(c)]

    def ridge(penalty: float) -> Ridge:
        p, q = _solve(gram, penalty, sides) if len(b) else (b, b)
        return Ridge(p, q, apply(p), c - apply(q))

    return Factorised(b, combine, ridge)


def _solve(gram: Array, penalty: float, sides: list[Array]) -> Array:
    system = gram.copy()
    system.flat[:: len(system) + 1] += penalty
    # NumPy's factorisation lets other threads run, and SciPy's does not.
    return scipy.linalg.lapack.dpotrs(np.linalg.cholesky(system).T, np.transpose(sides), lower=0)[0].T


def _project(vector: Array, basis: Array, noise: float) -> tuple[Array, Array]:
    inside = vector @ basis
    outside = vector - basis @ inside
    outside -= basis @ (outside @ basis)
    return inside, outside * (np.linalg.norm(outside) > noise)
