"""How much memory this process can still take: on the machine, under its own limits, and in its cgroup."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_OWN_PROCESS = Path("/proc/self")
_NO_LIMIT = 2**60
"""Version 1 writes about 2**63 where there is none."""


class _Files(NamedTuple):
    """A cgroup's files of its limit and its use, and the rows of `memory.stat` with file cache that can be dropped."""

    limit: str
    used: str
    cache: tuple[str, str]


_VERSION_1 = _Files("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file"))
_VERSION_2 = _Files("memory.max", "memory.current", ("inactive_file", "active_file"))


def free_memory() -> int:
    """In bytes."""
    return max(min([psutil.virtual_memory().available, room_under_limits(), *_room_in_cgroups()]), 0)


def room_under_limits() -> int:
    """What `ulimit -v` and `ulimit -d` leave."""
    room = _NO_LIMIT
    if hasattr(psutil, "RLIMIT_AS"):
        import resource

        for limit, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                room = min(room, cap - getattr(psutil.Process().memory_info(), used))
    return room


def _room_in_cgroups() -> Iterator[int]:
    for folder, files in _limited_cgroups(_OWN_PROCESS):
        with contextlib.suppress(OSError, ValueError):
            yield int((folder / files.limit).read_text()) - _used(folder, files)


def _used(folder: Path, files: _Files) -> int:
    """Some sandboxes show only the limit."""
    try:
        used = int((folder / files.used).read_text())
    except (OSError, ValueError):
        return psutil.Process().memory_info().rss
    with contextlib.suppress(OSError, ValueError):
        rows = (row.partition(" ") for row in (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(size) for name, _, size in rows if name in files.cache)
    return max(used, 0)


@functools.cache
def _limited_cgroups(process: Path) -> list[tuple[Path, _Files]]:
    """They are looked for once, since every call asks for its budget."""
    found = []
    with contextlib.suppress(OSError, ValueError):
        for folder, files in _cgroups(process):
            with contextlib.suppress(OSError, ValueError):
                if int((folder / files.limit).read_text()) < _NO_LIMIT:
                    found.append((folder, files))
    return found


def _cgroups(process: Path) -> Iterator[tuple[Path, _Files]]:
    """The process's own, and those above it as far as they are mounted. In a container, the mount may be its own."""
    paths = {}
    for row in (process / "cgroup").read_text().splitlines():
        _, controllers, path = row.split(":", 2)
        paths.update(dict.fromkeys(controllers.split(","), PurePosixPath(path)))
    for row in (process / "mountinfo").read_text(errors="replace").splitlines():
        _, _, _, root, mount, *_, kind, _, options = row.split(" ")
        if kind == "cgroup2" and "" in paths:
            own, files = paths[""], _VERSION_2
        elif kind == "cgroup" and "memory" in options.split(",") and "memory" in paths:
            own, files = paths["memory"], _VERSION_1
        else:
            continue
        root = _unescaped(root)
        inner = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        for each in (inner, *inner.parents):
            yield Path(_unescaped(mount), each), files


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
