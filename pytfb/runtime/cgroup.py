"""The memory that Linux's control groups leave to this process: the limits of Docker, Slurm and systemd."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class _Files(NamedTuple):
    """Where one version keeps the limit and the use, and its names in ``memory.stat`` for cached files."""

    limit: str
    used: str
    cached: tuple[str, str]


_VERSIONS = {
    "cgroup": _Files("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
    "cgroup2": _Files("memory.max", "memory.current", ("active_file", "inactive_file")),
}


class _Mount(NamedTuple):
    """A hierarchy's file system type, the group that is mounted, and where."""

    kind: str
    group: str
    place: str


_USUAL_MOUNTS = [_Mount("cgroup", "/", "/sys/fs/cgroup/memory"), _Mount("cgroup2", "/", "/sys/fs/cgroup")]


def headroom(resident: int, root: Path = Path("/")) -> list[int]:
    """The free bytes under each limit on this process's group and on the groups above it.

    ``resident``, the process's own memory, stands for the use of a group that does not show its use.
    """
    free = []
    for folder, files in _own_groups(root):
        # A group without a limit has no such file, or the word "max" in it.
        with suppress(ValueError):
            free.append(max(int(_read(folder / files.limit)) - _in_use(folder, files, resident), 0))
    return free


def _in_use(folder: Path, files: _Files, resident: int) -> int:
    """The group's use, less the cached files that the kernel drops before it kills anything."""
    used = _read(folder / files.used).strip()
    if not used.isdigit():
        return resident
    counts = dict(re.findall(r"(?m)^(\w+) (\d+)$", _read(folder / "memory.stat")))
    return max(int(used) - sum(int(counts.get(name, 0)) for name in files.cached), 0)


def _own_groups(root: Path) -> Iterator[tuple[Path, _Files]]:
    own = {}
    for controllers, group in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _read(root / "proc/self/cgroup")):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = group
    for mount in list(_mounts(root)) or _USUAL_MOUNTS:
        group = PurePosixPath(own.get(mount.kind, "/"))
        # A container may see its own group mounted as the top, under a name from outside.
        visible = group.is_relative_to(mount.group) and ".." not in group.parts
        below = group.relative_to(mount.group) if visible else PurePosixPath()
        for part in (below, *below.parents):
            yield root / mount.place.lstrip("/") / part, _VERSIONS[mount.kind]


def _mounts(root: Path) -> Iterator[_Mount]:
    pattern = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for group, place, kind, options in re.findall(pattern, _read(root / "proc/self/mountinfo")):
        if kind == "cgroup2" or "memory" in options.split(","):
            yield _Mount(kind, _unescaped(group), _unescaped(place))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
