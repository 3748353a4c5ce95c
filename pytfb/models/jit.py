"""Compile with numba, and cache the result wherever that can be done safely."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# Reordering sums lets them run in SIMD lanes.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "nsz"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba caches beside the source, or else in the user's cache folder. A temporary folder comes third."""
    with suppress(RuntimeError):
        return numba.njit(cache=True, **_OPTIONS)(function)
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _private_folder()
        return numba.njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError, AttributeError):
        return numba.njit(**_OPTIONS)(function)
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
