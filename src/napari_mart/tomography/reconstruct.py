"""The two ways to run a reconstruction: all at once, or an iteration at a time."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

from .._errors import collect_warnings, release
from ..geometry.scan import Scan
from .job import prepare
from .lazy import is_lazy_stack, reconstruct_lazily
from .result import Reconstruction
from .settings import Settings
from .stack import solve_all, step_all

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@dataclasses.dataclass(frozen=True, eq=False)
class _Call(Settings):
    """The data, followed by the settings as keywords."""

    sinogram: Any
    angles_or_geometry: Any = None

    @property
    def earlier_warnings(self) -> list[str]:
        """What reading the scan has warned of, which belongs in the result too."""
        return list(self.sinogram.warnings) if isinstance(self.sinogram, Scan) else []


def _called_like(
    declaration: Callable[Arguments, _Call],
) -> Callable[[Callable[[_Call], Returned]], Callable[Arguments, Returned]]:
    """Give a function the signature of a dataclass, so that each setting is declared once."""

    def decorate(function: Callable[[_Call], Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            for name in kwargs.keys() - signature.parameters.keys():
                near = difflib.get_close_matches(name, signature.parameters, 1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise TypeError(f"{function.__name__}() has no keyword {name!r}.{hint}")
            return function(declaration(*args, **kwargs))

        returned = inspect.signature(function).return_annotation
        signature = inspect.signature(declaration).replace(return_annotation=returned)
        vars(call)["__signature__"] = signature
        return call

    return decorate


@_called_like(_Call)
def reconstruct(call: _Call) -> Reconstruction:
    """Find the image that fits the data and is closest in entropy to a prior.

    Parameters
    ----------
    sinogram : array or Scan
        Line integrals, (views, bins) or (views, slices, bins). NaN marks a missing bin. float32 is
        solved in float32, anything else in float64. A stack in a Dask array gives a result whose
        `image` is a Dask array too, and whose ``compute()`` gives the ordinary result.
    angles_or_geometry : array or geometry
        Angles in degrees stand for a `ParallelBeam`. A scan needs neither.
    center : float or "auto", optional
        The bin under the rotation axis. The default is the geometry's, the middle of the detector
        for bare angles, and "auto" for a scan whose file gives none.
    shape : (rows, columns), optional
        The default is the geometry's, or (bins, bins).
    convention : "skimage", optional
        Take what ``skimage.transform.radon`` gives: (bins, views), with the axis at index n // 2.
    views : int or list of int, optional
        A count of distinct directions to spread evenly, or the indices of the views to use.
    angle_range : (first, last), optional
        Use only these angles.
    prior : array, optional
        What the image should resemble where the data is silent, in any units: one image, or one a
        slice. The default is uniform.
    support : array of bool or "all", optional
        The pixels that may be above 0. For parallel and fan beams the default is those that every
        view sees.
    method : str
        One of `METHODS`. Only "mart" and "newton-cg" take noise, a bound or a refinement.
    model : {"auto", "zero-one", "strip"}
        Digital lines, which are fastest and the default for parallel beams, or area weights.
    noise : float, array or "auto"
        The data's standard deviation, or one for each bin. 0 demands Ax = b exactly.
    upper : float, optional
        The highest value that a pixel can have.
    refine : {None, "smooth", "edges", "auto"}
        None is pure maximum entropy. The others favour smooth or sharp-edged objects, and "auto"
        chooses by how well left-out views are predicted.
    strength : float or "auto"
        Of "smooth" and "edges".
    omega : float or "auto", optional
        The relaxation ω, as in `solve`.
    tol : float, optional
        The relative residual to stop at. At 0 the run takes exactly `max_iter` iterations.
    max_iter : int, optional
        The default is 2000 sweeps, or 100 steps of "newton-cg".
    resume : Reconstruction, optional
        Start from the duals of an earlier result on the same rays.
    workers : int, optional
        How many threads to use. The default is one a core.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Reconstruction

    Warns
    -----
    DataWarning
        If something in the data was repaired, or looks wrong.
    ConvergenceWarning
        If the run ends before it reaches `tol`.

    Examples
    --------
    >>> from napari_mart import simulate
    >>> result = reconstruct(simulate("blobs", [0, 45, 90, 135], size=64))
    >>> result.image.shape, result.converged
    ((64, 64), True)
    """
    with collect_warnings() as said:
        if is_lazy_stack(call.sinogram):
            result = reconstruct_lazily(call.sinogram, call.angles_or_geometry, call)
        else:
            result = solve_all(prepare(call.sinogram, call.angles_or_geometry, call))
    return dataclasses.replace(result, warnings=call.earlier_warnings + release(said))


@_called_like(_Call)
def iterate(call: _Call) -> Iterator[Reconstruction]:
    """Run `reconstruct` an iteration at a time. It takes the same arguments.

    Yields
    ------
    Reconstruction
        The state after each iteration. An image once handed out never changes.

    Examples
    --------
    >>> from napari_mart import simulate
    >>> scan = simulate("blobs", [0, 45, 90, 135], size=64)
    >>> [state.iterations for state in iterate(scan, tol=0, max_iter=3)]
    [1, 2, 3]
    """
    with collect_warnings() as said:  # not in the generator, so that bad input fails at the call
        states = step_all(prepare(call.sinogram, call.angles_or_geometry, call).detached())
    return _with_warnings(states, call.earlier_warnings + release(said))


def _with_warnings(states: Iterator[Reconstruction], so_far: list[str]) -> Iterator[Reconstruction]:
    while True:
        with collect_warnings() as said:
            state = next(states, None)
        so_far = so_far + release(said)
        if state is None:
            return
        yield dataclasses.replace(state, warnings=so_far)
