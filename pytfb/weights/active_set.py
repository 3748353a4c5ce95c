"""One group's optimum on the simplex, by an active-set method that moves many rows at a time.

It extends the non-negative least squares of Lawson and Hanson (1974).
"""

import math

import numpy as np

from ..runtime.arrays import Array
from .face import EXACT_FIT, Point, solve_face
from .problem import Group
from .ridge import Factorise

# Up to this many rows or columns, even the face of all rows is cheap to solve.
_CHEAP_FACE = 300


def minimise(group: Group, start: Point | None, factorise: Factorise, max_iter: int) -> Point:
    """Add the rows that would lower the objective and drop those that turn negative, until none is left.

    Bold moves are quick but may not improve. After one fails, the next is more careful, down to Lawson
    and Hanson's step of one row in and one out at a time, which cannot raise the objective.
    """
    rows = _first_rows(group) if start is None else start.rows
    log_odds = EXACT_FIT if start is None else start.log_odds
    best = _descend(group, rows, np.full(len(rows), 1 / len(rows)), log_odds, 1.0, factorise)
    visited, boldness = {hash(best.rows.tobytes())}, 1.0
    for _ in range(max_iter):
        entering = _entering(group, best, math.ceil(boldness * max(len(best.rows), 16)))
        if not len(entering):
            break
        rows = np.concatenate([best.rows, entering])
        order = np.argsort(rows)
        u = np.concatenate([best.u, np.zeros(len(entering))])[order]
        trial = _descend(group, rows[order], u, best.log_odds, boldness, factorise)
        # Near the end a real gain can be below rounding, so a tie is taken unless it closes a cycle.
        key = hash(trial.rows.tobytes())
        if trial.value <= best.value * (1 + 1e-11) and key not in visited:
            visited.add(key)
            best, boldness = trial, min(1.25 * boldness, 1.0)
        elif boldness * max(len(rows), 16) <= 1:
            break
        else:
            boldness /= 2
    return best


def _first_rows(group: Group) -> Array:
    """All rows; or, if that is costly and the target lies so far off that few will stay, the nearest ones."""
    if min(group.B.shape) > _CHEAP_FACE:
        distance, centre = np.einsum("ij,ij->i", group.B, group.B), group.B.mean(axis=0)
        if centre @ centre > 0.1 * distance.mean():
            return np.sort(np.argsort(distance + group.a**2)[: _CHEAP_FACE // 2])
    return np.arange(len(group.a))


def _entering(group: Group, point: Point, most: int) -> Array:
    """The rows outside the face that are cheaper at the margin than those in it."""
    cost = group.B @ point.multiplier.z + group.a * point.multiplier.s
    gain = np.mean(cost[point.rows] + group.sigma2 * point.u / group.base[point.rows]) - cost
    gain[point.rows] = 0
    rows = np.flatnonzero(gain > 1e-13 * point.value)
    return rows if len(rows) <= most else rows[np.argpartition(-gain[rows], most)[:most]]


def _descend(group: Group, rows: Array, u: Array, log_odds: float, boldness: float, factorise: Factorise) -> Point:
    """From u, head for the face's optimum, dropping the share ``boldness`` of negative rows that reach 0 first."""
    point = solve_face(group, rows, log_odds, factorise)
    while len(negative := np.flatnonzero(point.u < 0)):
        reach = u[negative] / (u[negative] - point.u[negative])
        leaving = reach <= np.quantile(reach, boldness, method="lower") if boldness < 1 else reach <= 1
        staying = np.ones(len(u), dtype=bool)
        staying[negative[leaving]] = False
        u = np.maximum(u + reach[leaving].max() * (point.u - u), 0)[staying]
        point = solve_face(group, point.rows[staying], point.log_odds, factorise)
    return point
