"""Run every method on every case of a suite."""

import time
from typing import cast

import numpy as np

from .._arguments import Array, finite_array, integer
from .._errors import InputError, collect_warnings, warn
from .._memory import require_memory
from .._progress import new_bar
from ..geometry.projection import project
from ..geometry.scan import Scan
from ..io.atomic import PathLike
from .methods import Methods, Runner, UsersMethod, resolve
from .metrics import error, ssim
from .report import Benchmark, pictured
from .suite import Case, Score, Suite, read_suite


def benchmark(
    suite: PathLike = "quick",
    methods: Methods | None = None,
    *,
    image: Array | None = None,
    prior: Array | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Benchmark:
    """Compare methods over phantoms, views, angular ranges, noise and priors.

    The prior alone, and scikit-image's filtered back-projection and SART, always take part.
    Solid phantoms are scanned with a cone, and have FDK in place of those two.

    Parameters
    ----------
    suite : str or path
        ``"quick"``, ``"full"``, ``"solids"``, or a suite of your own as a ``.toml`` file.
    methods : list or dict, optional
        Names and functions, or a dict of them by label. A name is one of `METHODS`, perhaps
        followed by ``+smooth``, ``+edges`` or ``+auto``; names replace the suite's own methods.
        A function is a further method. It is called as ``function(sinogram, angles)``, with
        ``prior=`` if it has that parameter, and returns a square image as wide as the sinogram.
        For solids it gets the `ConeBeam` in place of the angles, and returns the volume.
    image : array_like, optional
        Your own image, in place of the phantoms. It is padded until every view sees all of it.
    prior : array_like, optional
        An earlier state of `image`. Each case then runs with and without it.
    seed : int
        Of the noise.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Benchmark
        Prints as a table, and has `rows`, `plot()` and `save(path)`. A method that fails on a
        case scores NaN there, with a warning.

    Examples
    --------
    >>> scores = benchmark("quick", ["mart"], progress=False)
    >>> scores.methods
    ['prior alone', 'FBP', 'SART', 'mart']
    """
    plan = read_suite(suite)
    if image is not None:
        plan = plan.on_image(image, prior)
    elif prior is not None:
        raise InputError("A prior belongs to your own image: give image= as well.")
    pixels = plan.size ** (3 if plan.solid else 2)
    require_memory(100 * pixels, f"A benchmark of size {plan.size}", "Choose a smaller size.")
    seed = integer("seed", seed, least=0)
    runners = resolve(methods, plan.methods, plan.solid)
    shown = pictured(plan.cases)
    rows: list[Score] = []
    pictures: dict[Case, list[Array]] = {}
    runs = len(plan.cases) * len(runners)
    with new_bar(
        desc="compiling", total=runs, disable=not progress, leave=False, mininterval=1
    ) as bar:
        _warm_up(runners, plan.solid)
        for case in plan.cases:
            bar.set_description(f"{case.phantom}, {case.views} views", refresh=False)
            scan, start = plan.simulate(case, seed)
            images = [cast(Array, scan.truth)]
            for label, runner in runners.items():
                score, picture = _score(case, label, runner, scan, start)
                rows.append(score)
                images.append(picture)
                bar.update()
            if case in shown:
                pictures[case] = [one[len(one) // 2] if plan.solid else one for one in images]
    for label in runners:
        if failed := [row for row in rows if row.method == label and np.isnan(row.error)]:
            warn(f"{label} has no score in {len(failed)} case(s). {failed[0].note}")
    return Benchmark(rows, pictures)


def _warm_up(runners: dict[str, Runner], solid: bool) -> None:
    """Run this package's methods on a small case, so that no time includes loading them."""
    case = Case(*(("casting", "blurred") if solid else ("after", "before")), 180, 0.01, 6)
    scan, prior = Suite(16, [], [case]).simulate(case, 0)
    for label, runner in runners.items():
        if not isinstance(runner, UsersMethod):
            _score(case, label, runner, scan, prior)


def _score(
    case: Case, label: str, runner: Runner, scan: Scan, prior: Array | None
) -> tuple[Score, Array]:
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
            residual = project(image, geometry) - scan.sinogram
            misfit = float(np.linalg.norm(residual) / np.linalg.norm(scan.sinogram))
            figures = error(image, truth), ssim(image, truth), misfit, seconds
            note = " ".join(dict.fromkeys(map(str, caught)))
    named = case.phantom, case.prior, case.angular_range, case.noise, case.views, label
    return Score(*named, *figures, note, faults=case.faults), image
