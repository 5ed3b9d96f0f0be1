"""The two ways to run a reconstruction: all at once, or an iteration at a time."""

import dataclasses
import difflib
import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._arguments import is_lazy
from .._errors import collect_warnings, release
from .._progress import progress_bar
from ..geometry.scan import Scan
from .combine import combine, notices_of
from .execute import blocks_done, blocks_of, execute
from .plan import Plan, Source
from .planning import make_plan
from .result import Reconstruction
from .settings import Settings
from .survey import with_choice

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
_Function = Callable[[Any, Any, Settings], Returned]


@dataclasses.dataclass(frozen=True, eq=False)
class _Call(Settings):
    """The data, followed by the settings as keywords."""

    sinogram: Any
    angles_or_geometry: Any = None


def _called_like(
    declaration: Callable[Arguments, _Call],
) -> Callable[[_Function[Returned]], Callable[Arguments, Returned]]:
    """Give a function the signature of a dataclass, so that each setting is declared once."""

    def decorate(function: _Function[Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            for name in kwargs.keys() - signature.parameters.keys():
                near = difflib.get_close_matches(name, signature.parameters, 1)
                hint = f" Did you mean {near[0]!r}?" if near else ""
                raise TypeError(f"{function.__name__}() has no keyword {name!r}.{hint}")
            given = signature.bind(*args, **kwargs).arguments
            data = given.pop("sinogram"), given.pop("angles_or_geometry", None)
            return function(*data, Settings(**given))

        returned = inspect.signature(function).return_annotation
        signature = inspect.signature(declaration).replace(return_annotation=returned)
        vars(call)["__signature__"] = signature
        return call

    return decorate


@_called_like(_Call)
def reconstruct(sinogram: Any, angles_or_geometry: Any, settings: Settings) -> Reconstruction:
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
        The size of the image. The default is the geometry's, or (bins, bins).
    convention : "skimage", optional
        With "skimage", the data is as ``skimage.transform.radon`` gives it: (bins, views), with
        the axis at index n // 2.
    views : int or list of int, optional
        A count of distinct directions to spread evenly, or the indices of the views to use.
    angle_range : (first, last), optional
        Use only these angles.
    prior : array, optional
        What the image should resemble where the data is silent, in any units: one image, or one a
        slice. The default is uniform.
    prior_scale : float or "auto"
        The factor that takes the prior to the image's units. "auto" fits it to the data.
    support : array of bool or "all", optional
        The pixels that may be above 0. For parallel and fan beams the default is those that every
        view sees.
    method : str
        One of `METHODS`. Only "mart" and "newton-cg" take noise, a bound or a refinement.
    model : {"auto", "zero-one", "strip"}
        Digital lines, which are fastest and the default for parallel beams, or area weights.
        A refinement only starts from this model, and always fits area weights.
    noise : float, array, "auto" or "poisson"
        The data's standard deviation, or one for each bin. 0 demands Ax = b exactly. "auto" also
        allows for views that disagree, and weights a scan's bins by their counts. "poisson" takes
        the data as emitted counts.
    repair : "auto", False, str or list of str
        "auto" finds and undoes the faults of `REPAIRS` for which the data give clear evidence.
        Names force those repairs alone. False takes the data as it is, as does "auto" with noise=0.
    upper : float, optional
        The highest value that a pixel can have.
    refine : {None, "smooth", "edges", "learned", "auto"}
        None is pure maximum entropy, from which the others start. "smooth" and "edges" favour such
        objects, and "learned" is a network's mean of the plausible pictures. "auto" takes that for
        a slice without a prior, and else the penalty that left-out views favour. In Python it may
        also be a function ``denoise(image, sigma)``, for objects with a brightness of about 1.
    strength : float or "auto"
        How strongly "smooth", "edges", "learned" or a denoiser acts. 1 suits most data, and "auto"
        lets left-out views choose.
    couple : bool or "auto"
        Whether a stack's refinement also acts across its slices. "auto" lets left-out views decide,
        and is False if a strength or a denoiser is given. A volume's refinement always does.
    omega : float or "auto", optional
        The relaxation ω, as in `solve`.
    tol : float, optional
        The relative residual to stop at. At 0 the run takes exactly `max_iter` iterations.
    max_iter : int, optional
        The most iterations to take. The default is 2000 sweeps, or 100 steps of "newton-cg".
    resume : Reconstruction, optional
        Start from an earlier result: from its duals on the same rays, or from its refined image.
    workers : int, optional
        How many threads to use. The default is one a core. A refined picture does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default long work does, on a terminal.

    Returns
    -------
    Reconstruction
        With the ``image``, any ``repairs`` and ``warnings``, and ``plot()`` and ``save()``.

    Warns
    -----
    DataWarning
        If something in the data was repaired, or looks wrong.
    ConvergenceWarning
        If the run ends before it reaches `tol`.

    See Also
    --------
    read_scan : Reads a scan from a file.
    iterate : Yields each iterate.

    Notes
    -----
    The default method is the MART of Gordon, Bender and Herman [1]_. It converges to the image of
    greatest entropy [2]_, which Minerbo [3]_ proposed for few views. Elfving [4]_ treats it beside
    Newton's method. Of the refinements, "edges" adapts total variation [5]_, with the steps of
    [6]_. The network of "learned" is a U-Net [7]_, and a denoiser is a plug-and-play prior [8]_.

    References
    ----------
    .. [1] R. Gordon, R. Bender and G. T. Herman, "Algebraic reconstruction techniques (ART) for
       three-dimensional electron microscopy and x-ray photography", J. Theoret. Biol. 29, 471–481
       (1970).
    .. [2] A. Lent, "Maximum entropy and multiplicative ART", in Image Analysis and Evaluation, SPSE
       Conference Proceedings, 249–257 (1976).
    .. [3] G. N. Minerbo, "MENT: A maximum entropy algorithm for reconstructing a source from
       projection data", Comput. Graphics and Image Processing 10, 48–68 (1979).
    .. [4] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).
    .. [5] L. I. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal
       algorithms", Physica D 60, 259–268 (1992).
    .. [6] A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
       applications to imaging", J. Math. Imaging Vision 40, 120–145 (2011).
    .. [7] O. Ronneberger, P. Fischer and T. Brox, "U-Net: Convolutional networks for biomedical
       image segmentation", MICCAI (2015).
    .. [8] S. V. Venkatakrishnan, C. A. Bouman and B. Wohlberg, "Plug-and-play priors for model
       based reconstruction", IEEE GlobalSIP, 945–948 (2013).

    Examples
    --------
    >>> import napari_mart as nm
    >>> scan = nm.simulate("holes", range(0, 180, 20), size=64, noise=0.01, rng=0)
    >>> result = nm.reconstruct(scan.sinogram, scan.angles)
    >>> result.image.shape, result.converged
    ((64, 64), True)

    A scan holds its own angles. This gives the best picture:

    >>> nm.reconstruct(scan, refine="auto").settings["refine"]
    'learned'
    """
    data = sinogram.sinogram if isinstance(sinogram, Scan) else sinogram
    with collect_warnings() as said:
        geometry = getattr(sinogram, "geometry", angles_or_geometry)
        if is_lazy(data) and data.ndim == 3 and getattr(geometry, "detector_axes", 1) == 1:
            from .lazy import reconstruct_lazily

            result = reconstruct_lazily(sinogram, angles_or_geometry, settings)
        else:
            result = _solve(*make_plan(sinogram, angles_or_geometry, settings))
    result.warnings[:] = _read_warnings(sinogram) + release(said)
    return result


def _solve(plan: Plan, source: Source) -> Reconstruction:
    volume = np.empty((plan.n_blocks, *plan.geometry.shape), plan.dtype) if plan.stacked else None
    plan = with_choice(plan, plan.settings.progress)
    blocks = list(blocks_of(plan, source if volume is None else source | {"into": volume}))

    def look() -> tuple[int, str]:
        if plan.n_blocks > 1:
            return int(blocks_done(blocks)), ""
        share, doing = blocks[0].standing()
        return int(100 * share), doing

    scale = (plan.n_blocks, "slice") if plan.n_blocks > 1 else (100, "%")
    with progress_bar(plan.settings.progress, "Reconstructing", look, *scale):
        list(execute(blocks, plan.threads))
    release(notices_of(plan, blocks))
    return combine(plan, blocks, volume)


def _read_warnings(sinogram: Any) -> list[str]:
    """Return what reading a scan has warned of, which belongs in the result too."""
    return list(sinogram.warnings) if isinstance(sinogram, Scan) else []


@_called_like(_Call)
def iterate(sinogram: Any, angles_or_geometry: Any, settings: Settings) -> Iterator[Reconstruction]:
    """Run `reconstruct` an iteration at a time. It takes the same arguments.

    Yields
    ------
    Reconstruction
        The state after each iteration. An image once handed out never changes.

    Examples
    --------
    >>> import napari_mart as nm
    >>> scan = nm.simulate("blobs", [0, 45, 90, 135], size=64)
    >>> [state.iterations for state in nm.iterate(scan, tol=0, max_iter=3)]
    [1, 2, 3]
    """
    with collect_warnings() as said:  # not in the generator, so that bad input fails at the call
        plan, source = make_plan(sinogram, angles_or_geometry, settings)
    # The user's arrays may change. The slices that are near are a view of a copy already.
    source = {name: one if name == "near" else np.array(one) for name, one in source.items()}
    return _states(plan, source, _read_warnings(sinogram) + release(said))


def _states(plan: Plan, source: Source, earlier: list[str]) -> Iterator[Reconstruction]:
    """Advance all blocks together. Their warnings are issued in the first and the last state."""
    plan = with_choice(plan)
    if plan.chained:  # frames can go side by side only once each one's start is known
        source["after"] = [None, *execute(blocks_of(plan, source))]
    blocks, issued = list(blocks_of(plan, source)), set[str]()
    for count in itertools.count(1):
        list(execute(blocks, plan.threads, until=count))
        ended, notices = all(block.ended for block in blocks), notices_of(plan, blocks)
        if ended or count == 1:
            issued.update(release(one for one in notices if one.message not in issued))
        yield dataclasses.replace(combine(plan, blocks), warnings=[*earlier, *map(str, notices)])
        if ended:
            return
