"""Refusing a job that cannot fit, before it starts to swap."""

import contextlib
import ctypes
import platform

import psutil

from ._errors import InputError
from ._limits import memory_room

_SURELY_FITS = 2**24
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # from malloc.h


def available_memory() -> int:
    """Return how many more bytes this process may use, within any limits that are set on it."""
    process = psutil.Process()
    used = process.memory_info()
    rooms = [psutil.virtual_memory().available, memory_room(used.rss)]
    for limit, use in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        with contextlib.suppress(AttributeError):  # which only some systems tell
            if (most := process.rlimit(getattr(psutil, limit))[0]) != psutil.RLIM_INFINITY:
                rooms.append(most - getattr(used, use))
    return max(int(min(rooms)), 0)


def fits(need: float) -> bool:
    """Tell whether `need` bytes are available."""
    return need <= _SURELY_FITS or need <= available_memory()


def require_memory(need: float, job: str, remedy: str) -> None:
    """Raise unless `need` bytes are available for `job`."""
    if not fits(need):
        raise InputError(
            f"{job} needs about {_size(need)} of memory, but only {_size(available_memory())} "
            f"is free. {remedy}"
        )


def _size(count: float) -> str:
    count = min(count, 1e30)  # which a float can hold
    return f"{count / 2**20:.0f} MiB" if count < 2**30 else f"{count / 2**30:,.1f} GiB"


def return_freed_arrays() -> None:
    """Have the memory of large arrays go back to the system when they are freed, from now on.

    glibc would keep those of up to 32 MiB in its heaps, where they go on counting against a limit.
    """
    _tune_glibc(_M_MMAP_THRESHOLD, 2**20)


def spare_address_space() -> None:
    """Under ``ulimit -v``, have all threads share one heap, since each would reserve 64 MiB."""
    with contextlib.suppress(AttributeError):
        if psutil.Process().rlimit(psutil.RLIMIT_AS)[0] != psutil.RLIM_INFINITY:
            _tune_glibc(_M_ARENA_MAX, 1)


def _tune_glibc(setting: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(setting, value)
