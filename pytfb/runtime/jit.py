"""Compile with numba, and cache the result wherever that can be done safely."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from .progress import someone_watches


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return _cached(function, fastmath=False)


def compiled_sum(function: Callable[..., Any]) -> Callable[..., Any]:
    """Lets sums be reordered into SIMD lanes. As with BLAS, the rounding of a sum then varies between machines."""
    return _cached(function, fastmath={"reassoc", "nsz"})


def _cached(function: Callable[..., Any], fastmath: bool | set[str]) -> Callable[..., Any]:
    """numba caches beside the source, or else in the user's cache folder. A temporary folder comes third."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    with suppress(OSError, RuntimeError, AttributeError):
        return _forgiving(numba.njit(cache=True, **options)(function))
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _private_folder()
        return _forgiving(numba.njit(cache=True, **options)(function))
    except (OSError, RuntimeError, AttributeError):
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = configured


def _forgiving(dispatcher: Any) -> Callable[..., Any]:
    # With NUMBA_DISABLE_JIT this is the plain function, which has no cache.
    if hasattr(dispatcher, "_cache"):
        # Cached code holds the functions that it calls, but numba notices a change to its own file alone.
        index, folder = dispatcher._cache._cache_file, Path(dispatcher.py_func.__code__.co_filename).parent
        index._source_stamp = index._source_stamp, _sources(folder)
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return dispatcher


@functools.cache
def _sources(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).digest()


class _ForgivingCache:
    """numba's cache of one function. Where its files are damaged or cannot be written, the function is compiled."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any) -> Any:
        if (loaded := self._attempt(self._cache.load_overload, *key)) is None:
            _announce_compiling()
        return loaded

    def save_overload(self, *entry: Any) -> None:
        self._attempt(self._cache.save_overload, *entry)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:
            # A damaged pickle can raise anything. Empty the index, which may now point to stale or broken code.
            with suppress(OSError):
                self._cache.flush()
            return None


@functools.cache
def _announce_compiling() -> None:
    if someone_watches():
        print("pytfb: compiling. This takes a few seconds, once for each installation.", file=sys.stderr, flush=True)


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir()) / f"pytfb-numba-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code that will be run, so nobody else may be able to write there.
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)
