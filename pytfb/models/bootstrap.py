"""Bootstrap refits on R's resamples, spread over workers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import Note, collecting, note
from ..runtime.arrays import Array, triangular_factor
from ..runtime.parallel import run_all, worker_count
from ..runtime.rrandom import RStream

_DRAWS_AT_ONCE = 2**16


def skip_resamples(stream: RStream, n: int, reps: int) -> None:
    for start in range(0, n * reps, _DRAWS_AT_ONCE):
        stream.resample(n, min(_DRAWS_AT_ONCE, n * reps - start))


def replicate(refit: Callable[[Array], Array], n: int, reps: int, stream: RStream, n_jobs: int | None) -> Array:
    """One row per resample of ``range(n)``: what ``refit`` returns for it."""
    *early, last = (len(part) for part in np.array_split(range(reps), min(worker_count(n_jobs), reps)))
    tasks = []
    for count in early:
        tasks.append(partial(_refit_many, refit, n, count, stream.copy()))
        skip_resamples(stream, n, count)
    tasks.append(partial(_refit_many, refit, n, last, stream.copy() if early else stream))
    if early:
        skip_resamples(stream, n, last)
    rows = []
    for results, notes in run_all(tasks, n_jobs):
        rows += results
        for entry in notes:
            note(*entry)
    return np.array(rows)


def _refit_many(refit: Callable[[Array], Array], n: int, reps: int, stream: RStream) -> tuple[list[Array], list[Note]]:
    results: list[Array] = []
    with collecting() as notes:
        while len(results) < reps:
            count = min(max(_DRAWS_AT_ONCE // n, 1), reps - len(results))
            results += [refit(rows) for rows in stream.resample(n, n * count).reshape(count, n)]
    return results, notes


def covariance_factor(draws: Array) -> Array:
    """F with FF' the covariance of the rows of ``draws``, with as few columns as is simple."""
    moving = (draws != draws[0]).any(axis=0)
    centred = (draws[:, moving] - draws[:, moving].mean(axis=0)) / np.sqrt(len(draws) - 1)
    if 0 < centred.shape[1] < len(centred):
        centred = triangular_factor(centred)
    factor = np.zeros((draws.shape[1], min(centred.shape)))
    factor[moving] = centred[: factor.shape[1]].T
    return factor
