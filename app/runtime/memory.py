"""How much memory this process may still take, and how much it has taken."""

import ctypes
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from app.runtime.errors import InputError

# For cgroup versions 2 and 1: the limit, the use, and the part of it that is only file cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []


def _sizes(path: Path) -> dict[str, int]:
    """The ``name value [kB]`` lines of a kernel file, in bytes."""
    return {
        words[0].rstrip(":"): int(words[1]) * (1024 if words[-1] == "kB" else 1)
        for words in map(str.split, _lines(path))
        if len(words) > 1 and words[1].isdecimal()
    }


def _cgroup_room(root: Path) -> Iterator[int]:
    """What is left under the limit of this process's cgroup, and of each one above it."""
    for line in _lines(root / "proc/self/cgroup"):
        _, controller, name = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit, used, cache = _CGROUP_FILES[controller]
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controller / level
            with suppress(OSError, ValueError):  # no such file, or the limit is "max"
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                statistics = _sizes(folder / "memory.stat")
                yield room + sum(statistics.get(key, 0) for key in cache)


def _ulimit_room(root: Path) -> Iterator[int]:
    status = _sizes(root / "proc/self/status")
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - status.get(used, 0)


def room_under_ulimit() -> int | None:
    """The megabytes that ``ulimit -v`` and ``-d`` still allow; None if neither is set."""
    room = min(_ulimit_room(Path("/")), default=None)
    return None if room is None else room >> 20


def require_room(megabytes: int) -> None:
    """Refuse a ``ulimit`` that leaves less than this for loading the libraries."""
    room = room_under_ulimit()
    if room is not None and room < megabytes:
        raise InputError(
            f"out of memory: ulimit -v or -d leaves {room} MB, and the libraries still need "
            f"{megabytes} MB; raise the limit to well over 1 GB a rank, or lift it"
        )


def give_back() -> None:
    """Return to the system what glibc keeps of freed memory, so that it counts as available.

    After a large solve that is gigabytes. Taking them again costs time, so small runs leave them.
    """
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))


def available_bytes(sharers: int = 1, root: Path = Path("/")) -> int:
    """The bytes that this process may still allocate.

    The node's and the cgroup's room is divided among ``sharers`` processes; a ulimit is each
    process's own. ``root`` is where /proc and /sys are found.
    """
    node = _sizes(root / "proc/meminfo").get("MemAvailable")
    if node is None:
        node = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    shared = min([node, *_cgroup_room(root)]) // sharers
    return max(0, min([shared, *_ulimit_room(root)]))


def peak_mb() -> float:
    """The largest resident size of this process so far, in units of 2**20 bytes."""
    peak = _sizes(Path("/proc/self/status")).get("VmHWM")  # ru_maxrss counts the parent's too
    if peak is None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak *= 1 if sys.platform == "darwin" else 1024
    return peak / 2**20
