"""Let Ctrl-C through while one long library call runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")
_SECONDS_BETWEEN_LOOKS = 0.1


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
    worker.start()
    # On Windows, a wait without a time limit ignores Ctrl-C.
    while worker.is_alive():
        worker.join(_SECONDS_BETWEEN_LOOKS)
    return outcome.result()
