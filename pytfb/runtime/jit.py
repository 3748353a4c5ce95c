"""Compile with numba, and cache the result wherever that can be done safely."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return _cached(function, fastmath=False)


def compiled_sum(function: Callable[..., Any]) -> Callable[..., Any]:
    """Lets sums be reordered into SIMD lanes. The order varies between builds, so the sums must be exact."""
    return _cached(function, fastmath={"reassoc", "nsz"})


def _cached(function: Callable[..., Any], fastmath: bool | set[str]) -> Callable[..., Any]:
    """numba caches beside the source, or else in the user's cache folder. A temporary folder comes third."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    with suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _private_folder()
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError, AttributeError):
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = configured


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir()) / f"pytfb-numba-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code that will be run, so nobody else may be able to write there.
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)
