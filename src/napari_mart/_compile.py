"""How every Numba kernel in the package is compiled.

Kernels are serial and release the GIL, and thread pools spread them over cores: Numba's own
``parallel=True`` can abort the process when napari calls it from a second thread.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, because
# the driver detects an overflow by them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later processes."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it, so that its loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
