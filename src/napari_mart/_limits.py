"""The limits that a container or a batch system sets, as Linux's control groups state them."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# The limit, the use, and the prefix of the statistics, in versions 2 and 1 of the interface.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def memory_room(resident: int) -> float:
    """Return the bytes left under the tightest limit. `resident` stands in for an unknown use."""
    rooms = [math.inf]
    for group in _groups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):  # the other version, or no limit
                most = int((group / limit).read_text())
                rooms.append(most - (_held(group, usage, prefix) or resident))
    return min(rooms)


@functools.cache
def cpu_quota() -> float:
    """Return how many cores' worth of time the tightest quota allows. Every step asks for it."""
    shares = [math.inf]
    for group in _groups("cpu"):
        for names in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):
                words = [word for name in names for word in (group / name).read_text().split()]
                quota, period = map(int, words)
                shares.append(quota / period if quota > 0 else math.inf)
    return min(shares)


def _held(group: Path, usage: str, prefix: str) -> int:
    """Return what all processes of a group use, less the cached files that it would give up."""
    try:
        statistics = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        cached = sum(int(statistics[f"{prefix}{kind}_file"]) for kind in ("active", "inactive"))
        return int((group / usage).read_text()) - cached
    except (OSError, KeyError, ValueError):
        return 0


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's group and those above it, of which a container mounts only the top."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, own = _MOUNT / (controllers and controller), Path(place.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))
