"""Refuse a job that cannot fit in memory before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from ..errors import MemoryLimitError

_ALWAYS_FITS = 2**27
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Free memory, within the limits of this process and of its container."""
    import psutil

    process = psutil.Process(os.getpid())
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        limits.append(cap - used.vms)
    return int(min(limits))


def require(needed: float, job: str, remedy: str) -> None:
    """Raise unless ``needed`` bytes are free."""
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryLimitError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is available. {remedy}"
        )
