"""The licence-free solver: a fast pass, then an accurate one if the gap asks for it."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import budget
from .active_set import minimise
from .face import Factorise, Point, by_cholesky, by_svd
from .problem import Group, Multiplier, lower_bound, relative_gap

TOLERANCE = 1e-8
MAX_ITER = 2000


class Answer(NamedTuple):
    """Weights that sum to one in each group, with a lower bound on the objective."""

    shares: list[Array]
    bound: float
    gap: float


def solve_native(groups: Sequence[Group], tol: float = TOLERANCE, max_iter: int = MAX_ITER) -> Answer:
    """Solve the problem for one or two groups. The gap is always that of the whole problem."""
    points: list[Point | None] = [None] * len(groups)
    answers = []
    for factorise, negligible in ((by_cholesky, 1e-11), (by_svd, 0.0)):
        columns = [_needed_columns(group, negligible) for group in groups]
        reduced = [
            group if keep.all() else replace(group, B=np.ascontiguousarray(group.B[:, keep]))
            for group, keep in zip(groups, columns, strict=True)
        ]
        try:
            optima = _share_budget(reduced, points, factorise, max_iter)
        except np.linalg.LinAlgError:
            if factorise is by_svd:
                raise
            continue
        shares, multipliers = [], []
        for group, keep, point in zip(groups, columns, optima, strict=True):
            u, z = np.zeros(len(group.a)), np.zeros(len(keep))
            u[point.rows], z[keep] = point.u, point.multiplier.z
            shares.append(u / u.sum())
            multipliers.append(Multiplier(z, point.multiplier.s))
        bound = lower_bound(groups, multipliers)
        answers.append(Answer(shares, bound, relative_gap(groups, shares, bound)))
        if answers[-1].gap <= tol:
            break
    return min(answers, key=lambda answer: answer.gap)


def _needed_columns(group: Group, negligible: float) -> Array:
    """All but the smallest columns, whose squares add up to a negligible fraction of σ²."""
    squares = np.einsum("ij,ij->j", group.B, group.B)
    order = np.argsort(squares)
    keep = np.empty(len(order), dtype=bool)
    keep[order] = np.cumsum(squares[order]) > negligible * group.sigma2
    return keep


def _share_budget(
    groups: Sequence[Group], latest: list[Point | None], factorise: Factorise, max_iter: int
) -> list[Point]:
    """Each group's optimum; ``latest`` carries the faces from one solve to the next.

    Given its share θ of the squared imbalance, a group is a problem of its own with variance θσ².
    """

    @functools.cache
    def solve_for(fractions: tuple[float, ...]) -> list[Point]:
        optima = []
        for k, (group, fraction) in enumerate(zip(groups, fractions, strict=True)):
            point = minimise(replace(group, sigma2=group.sigma2 * fraction), latest[k], factorise, max_iter)
            latest[k] = point
            optima.append(point._replace(multiplier=point.multiplier.scaled(1 / fraction)))
        return optima

    def sizes(log_odds: float) -> tuple[float, float]:
        first, second = solve_for(budget.shares(log_odds))
        return first.multiplier.size, second.multiplier.size

    return solve_for((1.0,) if len(groups) == 1 else budget.shares(budget.equalise(sizes, 0.0)))
