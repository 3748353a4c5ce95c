"""Hold BLAS to one thread, and put it back as it was, however many of the user's threads ask at once.

Some builds keep one thread count for the process, and others one for each calling thread. The first caller lowers
the process's count and the last restores it. Both do so from a passing thread, which leaves per-thread counts alone.
Inside that, each caller lowers and restores whatever is its own.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import scipy


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    # SciPy brings a BLAS of its own, which must be loaded to be found.
    scipy.linalg.get_blas_funcs("dot")
    return ThreadpoolController().select(user_api="blas")


def _in_passing_thread(action: Callable[[], None]) -> None:
    thread = threading.Thread(target=action)
    # No thread can start while Python shuts down, and each caller's own limit then suffices.
    with suppress(RuntimeError):
        thread.start()
        thread.join()


class _ProcessLimit:
    def __init__(self) -> None:
        self.lock, self.callers = threading.Lock(), 0
        self.limiter: Any = None

    def __enter__(self) -> Any:
        with self.lock:
            pools = _pools()
            if self.limiter is None:
                _in_passing_thread(lambda: setattr(self, "limiter", pools.limit(limits=1)))
            self.callers += 1
        return pools

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.callers -= 1
            if not self.callers and self.limiter is not None:
                limiter, self.limiter = self.limiter, None
                _in_passing_thread(limiter.restore_original_limits)


_process_limit = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    # The thread that holds the lock does not exist in a forked child.
    os.register_at_fork(after_in_child=lambda: setattr(_process_limit, "lock", threading.Lock()))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Rounding in BLAS depends on its thread count, so work that may be spread always uses one."""
    with _process_limit as pools, pools.limit(limits=1):
        yield
