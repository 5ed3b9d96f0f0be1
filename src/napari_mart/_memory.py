"""Refusing a job that cannot fit, before it starts to swap."""

import psutil

from ._errors import InputError

_SURELY_FITS = 2**27


def require_memory(need: float, job: str, remedy: str) -> None:
    """Raise unless `need` bytes are available for `job`."""
    if need > _SURELY_FITS and need > (available := psutil.virtual_memory().available):
        raise InputError(
            f"{job} needs about {need / 2**30:,.1f} GiB of memory, but only "
            f"{available / 2**30:,.1f} GiB is free. {remedy}"
        )
