"""Refusing a job that cannot fit, before it starts to swap."""

import contextlib
import ctypes
import platform
from pathlib import Path

import psutil

from ._errors import InputError

_SURELY_FITS = 2**27
_M_MMAP_THRESHOLD = -3  # from malloc.h
_GROUP = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Return how many more bytes this process may use, within any limits that are set on it."""
    rooms, process = [psutil.virtual_memory().available], psutil.Process()
    for limit, use in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        with contextlib.suppress(AttributeError):  # which only some systems tell
            if (most := process.rlimit(getattr(psutil, limit))[0]) != psutil.RLIM_INFINITY:
                rooms.append(most - getattr(process.memory_info(), use))
    with contextlib.suppress(OSError, ValueError):  # no control group, or one without a limit
        own = _GROUP / Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip()
        for group in (own, *own.parents[: len(own.parts) - len(_GROUP.parts)]):
            with contextlib.suppress(OSError, ValueError):
                most = int((group / "memory.max").read_text())
                rooms.append(most - process.memory_info().rss)
    return max(int(min(rooms)), 0)


def fits(need: float) -> bool:
    """Tell whether `need` bytes are available."""
    return need <= _SURELY_FITS or need <= available_memory()


def require_memory(need: float, job: str, remedy: str) -> None:
    """Raise unless `need` bytes are available for `job`."""
    if not fits(need):
        digits = 1 + (need < 2**31)
        raise InputError(
            f"{job} needs about {need / 2**30:,.{digits}f} GiB of memory, but only "
            f"{available_memory() / 2**30:,.{digits}f} GiB is free. {remedy}"
        )


def return_freed_arrays() -> None:
    """Have the memory of large arrays go back to the system when they are freed, from now on.

    glibc would keep those of up to 32 MiB in its heaps, where they go on counting against a limit.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**20)
