"""One group's exact optimum on a face of the simplex: chosen rows, with weights of any sign.

With the rows centred (C, c) about their means (b, ā), the weights are uniform plus a ridge fit.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import EPS, Array
from . import budget
from .problem import Group, Multiplier

# Most often the fitted outcome is balanced exactly, so its term needs no share of the budget.
EXACT_FIT = 36.0


class Ridge(NamedTuple):
    """p = (C'C + μ)⁻¹b, q = (C'C + μ)⁻¹C'c, Cp, and the residual c - Cq."""

    p: Array
    q: Array
    Cp: Array
    residual: Array


Factorise = Callable[[Array, Array, Array], Callable[[float], Ridge]]


class Point(NamedTuple):
    """The optimum on the face of ``rows``."""

    rows: Array
    u: Array
    multiplier: Multiplier
    log_odds: float
    value: float


def by_cholesky(C: Array, b: Array, c: Array) -> Callable[[float], Ridge]:
    """Ridge fits from the smaller Gram matrix: fast, but it squares the condition number."""
    tall = len(C) > C.shape[1]
    gram = C.T @ C if tall else C @ C.T
    sides = np.array([b, c @ C] if tall else [C @ b, c]).T
    if not tall:
        # Centring made the constant vector null; neither right-hand side has any of it.
        gram += gram.trace() / len(C) ** 2

    def ridge(penalty: float) -> Ridge:
        if not gram.size:
            return Ridge(b, b, np.zeros(len(c)), c)
        system = gram.copy()
        system.flat[:: len(system) + 1] += penalty
        _, solved, failed = scipy.linalg.lapack.dposv(system.T, sides, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the Gram matrix is not numerically positive definite")
        first, second = solved.T
        if tall:
            return Ridge(first, second, C @ first, c - C @ second)
        return Ridge((b - first @ C) / penalty, second @ C, first, penalty * second)

    return ridge


def by_svd(C: Array, b: Array, c: Array) -> Callable[[float], Ridge]:
    """Ridge fits from the singular values: slower, and accurate however small the penalty is."""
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

    return ridge


def _project(vector: Array, basis: Array, noise: float) -> tuple[Array, Array]:
    inside = vector @ basis
    outside = vector - basis @ inside
    outside -= basis @ (outside @ basis)
    return inside, outside * (np.linalg.norm(outside) > noise)


def solve_face(group: Group, rows: Array, log_odds: float, factorise: Factorise) -> Point:
    """The best weights on ``rows``, searching for θ from ``log_odds``."""
    C, c, sigma2 = group.B[rows], group.a[rows], group.sigma2
    b, a_mean = C.mean(axis=0), c.mean()
    C -= b
    c -= a_mean
    ridge = factorise(C, b, c)

    @functools.lru_cache(maxsize=2)
    def at(log_odds: float) -> tuple[Ridge, Multiplier]:
        theta, rest = budget.shares(log_odds)
        fit = ridge(sigma2 * theta)
        curvature = fit.residual @ fit.residual / sigma2 + theta * (fit.q @ fit.q)
        s = float((a_mean - fit.q @ b) / (curvature + rest))
        return fit, Multiplier(sigma2 * fit.p - s * fit.q, s)

    def sizes(log_odds: float) -> tuple[float, float]:
        z, s = at(log_odds)[1]
        return float(np.linalg.norm(z)), abs(s)

    first, second = sizes(log_odds)
    if log_odds == EXACT_FIT and first < second:
        log_odds = 0.0
    log_odds = budget.equalise(sizes, log_odds, highest=EXACT_FIT)
    fit, multiplier = at(log_odds)
    step = -fit.Cp - multiplier.s / sigma2 * fit.residual
    step -= step.mean()
    u = 1 / len(rows) + step
    imbalance = np.linalg.norm(b + step @ C) + abs(a_mean + step @ c)
    return Point(rows, u, multiplier, log_odds, float(imbalance**2 + sigma2 * (u @ u)))
