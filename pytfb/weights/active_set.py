"""One group's optimum on the simplex, by an active-set method that moves many rows at a time."""

import numpy as np

from ..arrays import Array
from .face import EXACT_FIT, Factorise, Point, solve_face
from .problem import Group

# Beyond this many rows and columns, growing a small face is cheaper than shrinking the whole one.
_CHEAP_FACE = 300


def minimise(group: Group, start: Point | None, factorise: Factorise, max_iter: int) -> Point:
    """Add the rows that would lower the objective and drop those that turn negative, until none is left."""
    if start is None:
        best = _drop_negatives(group, _first_rows(group), EXACT_FIT, factorise)
    else:
        best = _drop_negatives(group, start.rows, start.log_odds, factorise)
    visited = {hash(best.rows.tobytes())}
    most = len(group.a)
    for _ in range(max_iter):
        entering = _entering(group, best, min(most, max(len(best.rows), 16)))
        if not len(entering):
            break
        rows = np.sort(np.concatenate([best.rows, entering]))
        if len(entering) > 1:
            trial = _drop_negatives(group, rows, best.log_odds, factorise)
        else:
            trial = _walk(group, rows, best, factorise)
        # Near the end a real gain can be below rounding, so a tie is taken unless it closes a cycle.
        key = hash(trial.rows.tobytes())
        if trial.value <= best.value * (1 + 1e-11) and key not in visited:
            visited.add(key)
            best, most = trial, 2 * max(len(entering), 1)
        elif len(entering) == 1:
            break
        else:
            most = max(len(entering) // 4, 1)
    return best


def _first_rows(group: Group) -> Array:
    if min(group.B.shape) <= _CHEAP_FACE:
        return np.arange(len(group.a))
    distance = np.einsum("ij,ij->i", group.B, group.B) + group.a**2
    return np.sort(np.argsort(distance)[: _CHEAP_FACE // 2])


def _entering(group: Group, point: Point, most: int) -> Array:
    """The rows outside the face that are cheaper at the margin than those in it."""
    cost = group.B @ point.multiplier.z + group.a * point.multiplier.s
    gain = np.mean(cost[point.rows] + group.sigma2 * point.u) - cost
    gain[point.rows] = 0
    rows = np.flatnonzero(gain > 1e-13 * point.value)
    return rows if len(rows) <= most else rows[np.argpartition(-gain[rows], most)[:most]]


def _drop_negatives(group: Group, rows: Array, log_odds: float, factorise: Factorise) -> Point:
    """Drop every negative row at once: quick, though not sure to improve."""
    point = solve_face(group, rows, log_odds, factorise)
    while point.u.min() < 0:
        point = solve_face(group, point.rows[point.u > 0], point.log_odds, factorise)
    return point


def _walk(group: Group, rows: Array, start: Point, factorise: Factorise) -> Point:
    """Lawson and Hanson's step, which drops one row at a time and cannot raise the objective."""
    u = np.zeros(len(rows))
    u[np.searchsorted(rows, start.rows)] = start.u
    point = solve_face(group, rows, start.log_odds, factorise)
    while len(negative := np.flatnonzero(point.u < 0)):
        reach = u[negative] / (u[negative] - point.u[negative])
        leaving = negative[reach.argmin()]
        u = np.delete(np.maximum(u + reach.min() * (point.u - u), 0), leaving)
        point = solve_face(group, np.delete(point.rows, leaving), point.log_odds, factorise)
    return point
