"""How every Numba kernel in the package is compiled, and kept for later processes.

Kernels are serial and release the GIL, and thread pools spread them over cores: Numba's own
``parallel=True`` can abort the process when napari calls it from a second thread.

A first run waits for the compiler, which spends most of its time on the NumPy functions that a
kernel calls. So kernels are plain loops, and for the most part their callers allocate.
"""

import contextlib
import functools
import hashlib
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, cgutils, event, serialize

from ._progress import COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, because
# the driver detects an overflow by them.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}

unsigned: Callable[[Any], int] = cast(Any, np.uint64)
"""An index that needs no test for being negative, which would keep a loop from vectorising."""

signed: Callable[[Any], int] = cast(Any, np.int64)

_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\w*)", re.MULTILINE)

event.register("numba:compile", COMPILER)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later processes.

    It cannot allocate, so it need not count references, which would keep loops from vectorising.
    A kernel that calls it takes in its source, which is quicker than compiling the two apart.
    """
    return _compiled(function, _nrt=False, inline="always")


def large_kernel(function: Function) -> Function:
    """Do as `kernel`, but compile it apart from its callers, which would grow slow to compile.

    Its sums keep their order, so leave a long one to the caller. A caller's cached copy of it is
    optimised a second time, which would round a pixel by where it lies in a thread's band.
    """
    return _compiled(function, _nrt=False, fastmath={"contract", "nsz"})


def allocating_kernel(function: Function) -> Function:
    """Do as `kernel`, but apart from its callers, for a function that makes arrays of its own."""
    return _compiled(function, _nrt=True)


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit the pointer to an entry of a flat `array` of this `kind`, for an intrinsic."""
    view = context.make_array(kind)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, kind, view, [index])


def _compiled(function: Function, **options: Any) -> Function:
    compiled = numba.njit(**_OPTIONS | options)(function)
    # Nothing is kept if neither the install nor the home folder is writable.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = cache = caching.FunctionCache(function)
        stamp = _digest(*map(_source, sorted(_sources(Path(function.__code__.co_filename)))))
        cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp)
    return cast(Function, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Numba's files with a checksum, since damaged machine code would crash the process."""

    def load(self, key: Any) -> Any:
        try:
            if (entry := super().load(key)) is None:
                return None
            checksum, code = entry
            return pickle.loads(code) if checksum == _digest(repr(key).encode(), code) else None
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        with contextlib.suppress(Exception):  # a full disk, or damage that could not be cleared
            super().save(key, (_digest(repr(key).encode(), code), code))


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


@functools.cache
def _source(file: Path) -> bytes:
    return file.read_bytes()


@functools.cache
def _sources(file: Path) -> frozenset[Path]:
    """Return `file`, and all of the package that it imports. Numba would look at `file` alone."""
    imported = (
        file.parents[len(dots) - 1].joinpath(*(module or name).decode().split("."))
        for dots, module, name in _RELATIVE_IMPORT.findall(_source(file))
    )
    modules = (path.with_suffix(".py") for path in imported)
    return frozenset([file]).union(*(_sources(module) for module in modules if module.exists()))
