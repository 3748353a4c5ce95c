"""Let Ctrl-C through while one long library call runs, or while threads work."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
SECONDS_BETWEEN_LOOKS = 0.1
_abandoned: set[Future[Any]] = set()
if hasattr(os, "register_at_fork"):
    # Their threads do not exist in a forked child.
    os.register_at_fork(after_in_child=_abandoned.clear)


stop_signal: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def checkpoint() -> None:
    """End a thread's work here if nobody waits for it any more."""
    if (stop := stop_signal.get()) is not None and stop.is_set():
        raise KeyboardInterrupt


def interruptible(call: Callable[[], T]) -> T:
    """The result of a call that releases the GIL, awaited in a way that KeyboardInterrupt can end.

    Nothing can stop LAPACK itself. Once abandoned, it runs on until it finishes or the process ends.
    """
    if threading.current_thread() is not threading.main_thread():
        return call()
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=work, name="pytfb-lapack", daemon=True)
    try:
        worker.start()
        # On Windows, a wait without a time limit ignores Ctrl-C.
        while not outcome.done():
            wait([outcome], SECONDS_BETWEEN_LOOKS)
    finally:
        if worker.ident is not None and not outcome.done():
            _abandoned.add(outcome)
            outcome.add_done_callback(_abandoned.discard)
    return outcome.result()


@atexit.register
def _await_abandoned() -> None:
    """OpenBLAS hangs if it is shut down in mid-call. A script that Ctrl-C ends dies before that can happen."""
    ended_by_ctrl_c = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1")
    if _abandoned and not ended_by_ctrl_c:
        print("pytfb: waiting for an interrupted decomposition to end. Ctrl-C quits now.", file=sys.stderr, flush=True)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        wait(list(_abandoned))
