"""Use the cores that the process is allowed when no ``n_jobs`` is given. The numbers are those of one core."""

import multiprocessing
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

from .blas import one_blas_thread
from .interrupt import SECONDS_BETWEEN_LOOKS, stop_signal
from .parallel import run_all

T = TypeVar("T")
# Starting worker processes takes about two seconds.
_WORTH_PROCESSES = 6.0


def free_cores() -> int:
    """1 inside the user's own parallel loop, and where the user has set joblib up, since that is then in charge."""
    from joblib import cpu_count
    from joblib.parallel import LokyBackend, get_active_backend

    backend, configured = get_active_backend()
    in_a_worker = multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread()
    return 1 if in_a_worker or configured is not None or type(backend) is not LokyBackend else int(cpu_count())


def in_threads(tasks: Sequence[Callable[[], T]], cores: int) -> Generator[T, None, None]:
    """Each task's result, in order. The tasks must release the GIL, and call ``interrupt.checkpoint`` often."""
    stop = threading.Event()

    def run(task: Callable[[], T]) -> T:
        stop_signal.set(stop)
        with one_blas_thread():
            return task()

    with one_blas_thread(), ThreadPoolExecutor(cores, thread_name_prefix="pytfb") as pool:
        futures = [pool.submit(copy_context().run, run, task) for task in tasks]
        try:
            for future in futures:
                # On Windows, a wait without a time limit ignores Ctrl-C.
                while not future.done():
                    wait([future], SECONDS_BETWEEN_LOOKS)
                yield future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def in_processes_if_long(tasks: Sequence[Callable[[], T]], cores: int) -> Generator[T, None, None]:
    """Each task's result, in order. The first one's time says whether the others are worth spreading."""
    start = time.perf_counter()
    yield from run_all(tasks[:1], 1)
    is_long = (time.perf_counter() - start) * (len(tasks) - 1) > _WORTH_PROCESSES
    yield from run_all(tasks[1:], cores if is_long else 1)
