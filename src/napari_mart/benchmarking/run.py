"""Run every method on every case of a suite."""

import math
import time
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array, integer
from .._errors import InputError, collect_warnings, warn
from .._memory import require_memory
from .._progress import new_bar
from ..geometry.base import Geometry
from ..geometry.projection import project
from ..geometry.scan import Scan
from ..io.atomic import PathLike
from ..solvers.driver import checkpoint
from .methods import Methods, Runner, UsersMethod, resolve
from .metrics import error, ssim
from .planning import on_scan, on_views
from .report import Benchmark, pictured
from .suite import Case, Score, Suite, read_suite


def benchmark(
    suite: PathLike = "quick",
    methods: Methods | None = None,
    *,
    image: Array | None = None,
    prior: Array | None = None,
    scan: Scan | None = None,
    geometry: Geometry | None = None,
    views: ArrayLike | None = None,
    angles: Any = None,
    seed: int = 0,
    progress: bool = True,
) -> Benchmark:
    """Compare methods over phantoms, views, angular ranges, noise and priors.

    The prior alone always takes part. So do scikit-image's filtered back-projection and SART in a
    parallel beam, and FDK in a cone, which is how solid phantoms are scanned.

    Parameters
    ----------
    suite : str or path
        ``"quick"``, ``"full"``, ``"solids"``, or a suite of your own as a ``.toml`` file.
    methods : list or dict, optional
        Names and functions, or a dict of them by label. A name is one of `METHODS`, perhaps
        followed by a refinement, as in ``"mart+auto"``; names replace the suite's own methods.
        A function is a further method. It is called as ``function(sinogram, angles)``, with
        ``prior=`` if it has that parameter, and returns a square image as wide as the sinogram.
        Where angles do not tell all, it gets the geometry, and returns an image of its shape.
    image : array_like, optional
        Your own image, in place of the phantoms. It is padded until every view sees all of it.
    prior : array_like, optional
        An earlier state of `image` or `scan`. Each case then runs with and without it.
    scan : Scan, optional
        A fully sampled scan, in place of the phantoms. Each case takes a few of its views, and
        the truth is the picture from all of them. Of a stack, the middle slice is used.
    geometry : geometry, optional
        To scan the phantoms or the `image` with. The cases take all its views, and fewer.
    views : list of int, optional
        The counts of views to try, in place of the suite's.
    angles : list or dict, optional
        Lists of degrees to try, or a dict of them by label, in place of the suite's views.
    seed : int
        Of the noise.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Benchmark
        Prints as a table, and has `rows`, `plot()` and `save(path)`. A method that fails on a
        case scores NaN there, with a warning.

    Notes
    -----
    FDK is the filtered back-projection of [1]_, weighted for a full turn.

    References
    ----------
    .. [1] L. A. Feldkamp, L. C. Davis and J. W. Kress, "Practical cone-beam algorithm", J. Opt.
       Soc. Am. A 1, 612–619 (1984).

    Examples
    --------
    >>> import napari_mart as nm
    >>> def two_sweeps(sinogram, angles):
    ...     return nm.reconstruct(sinogram, angles, tol=0, max_iter=2).image
    >>> image = nm.phantoms.load("holes", size=48)
    >>> nm.benchmark(methods=["mart", two_sweeps], image=image, views=[8], progress=False).methods
    ['prior alone', 'FBP', 'SART', 'mart', 'two_sweeps']
    """
    plan = _planned(suite, image, prior, scan, geometry, views, angles)
    seed = integer("seed", seed, least=0)
    runners = resolve(methods, plan.methods, type(plan.geometry_of(plan.cases[0])))
    shown = pictured(plan.cases)
    rows: list[Score] = []
    pictures: dict[Case, list[Array]] = {}
    runs = len(plan.cases) * len(runners)
    with new_bar(
        desc="compiling", total=runs, disable=not progress, leave=False, mininterval=1
    ) as bar:
        for score, truth, picture in trials(plan, runners, seed):
            rows.append(score)
            if score.case in shown:
                pictures.setdefault(score.case, [_middle(truth)]).append(_middle(picture))
            bar.set_description(f"{score.phantom}, {score.views} views", refresh=False)
            bar.update()
    for label in runners:
        if failed := [row for row in rows if row.method == label and np.isnan(row.error)]:
            warn(f"{label} has no score in {len(failed)} case(s). {failed[0].note}")
    return Benchmark(rows, pictures)


def trials(
    plan: Suite, runners: dict[str, Runner], seed: int
) -> Iterator[tuple[Score, Array, Array]]:
    """Run each method on each case, and yield its score, the truth and its image."""
    first = plan.geometry_of(plan.cases[0])
    job = f"A benchmark of size {max(first.shape)}"
    require_memory(100 * math.prod(first.shape), job, "Choose a smaller size.")
    mask = None if plan.geometry is None else plan.geometry.default_support()
    _warm_up(runners, first.detector_axes == 2)
    for case in plan.cases:
        few, start = plan.scan_of(case, seed)
        for label, runner in runners.items():
            score, picture = _score(case, label, runner, few, start, mask)
            yield score, cast(Array, few.truth), picture


def _planned(
    suite: Any, image: Any, prior: Any, scan: Any, geometry: Any, views: Any, angles: Any
) -> Suite:
    if isinstance(suite, Scan) or isinstance(image, Scan):
        raise InputError("A scan has a keyword of its own: call benchmark(scan=scan).")
    axes = len(geometry.shape) if isinstance(geometry, Geometry) else 0
    plan = read_suite("solids" if axes == 3 and suite == "quick" else suite)
    if scan is not None:
        if image is not None or geometry is not None:
            raise InputError(
                "A scan brings its own object and geometry. Leave out image= and geometry=."
            )
        return on_scan(plan, scan, prior, views, angles)
    if image is not None:
        plan = plan.on_image(image, prior, pad=geometry is None)
    elif prior is not None:
        raise InputError("A prior belongs to your own image: give image= as well.")
    elif axes not in (0, 2 + plan.solid):
        raise InputError(
            f"The suite's phantoms do not have the geometry's {axes} axes. Give image=."
        )
    return on_views(plan, geometry, views, angles)


def _middle(image: Array) -> Array:
    """Return the cut through the middle that has the last two axes."""
    return np.atleast_2d(image[tuple(size // 2 for size in image.shape[:-2])])


def _warm_up(runners: dict[str, Runner], solid: bool) -> None:
    """Run this package's methods on a small case, so that no time includes loading them."""
    case = Case(*(("casting", "blurred") if solid else ("after", "before")), 180, 0.01, 6)
    scan, prior = Suite(16, [], [case]).scan_of(case, 0)
    for label, runner in runners.items():
        if not isinstance(runner, UsersMethod):
            _score(case, label, runner, scan, prior)


def _score(
    case: Case,
    label: str,
    runner: Runner,
    scan: Scan,
    prior: Array | None,
    mask: Array | None = None,
) -> tuple[Score, Array]:
    checkpoint()
    truth, geometry = cast(Array, scan.truth), scan.geometry
    with collect_warnings() as caught:
        try:
            start = time.perf_counter()
            result = runner(scan.sinogram, geometry, prior)
            seconds = time.perf_counter() - start
            image = finite_array("Its image", getattr(result, "image", result)).copy()
            if image.shape != truth.shape:
                raise InputError(f"Its image has shape {image.shape}, not {truth.shape}.")
        except Exception as failure:  # one method's fault must not cost the others' results
            note = f"{type(failure).__name__}: {failure}"
            figures, image = (np.nan, np.nan, np.nan, np.nan), np.full(truth.shape, np.nan)
        else:
            measured, own = (
                geometry.as_slices(one)[0] for one in (scan.sinogram, project(image, geometry))
            )
            misfit = error(own, measured, mask=np.isfinite(measured))
            figures = error(image, truth, mask=mask), ssim(image, truth, mask=mask), misfit, seconds
            note = " ".join(dict.fromkeys(map(str, caught)))
    named = case.phantom, case.prior, case.angular_range, case.noise, case.views, label
    return Score(*named, *figures, note, faults=case.faults, angles=case.angles), image
