"""Measure volumes: their pictures, their speed and memory, and refinement across slices.

    python benchmarks/solids.py [quality] [coupling] [rtk] [sparse] [sizes]

quality   ../shared/solids, if it is there, against its tuned peers; and random solids
coupling  the stacks in ../shared/field and random ones, refined apart and together
rtk       a cone's views against RTK's projector, and a sweep against a pass of its SART
sparse    a sweep over particles, with and without the voxels that the views rule out
sizes     the time and the memory of a cone at 128³ and 256³, by default and refined
"""

import sys
import time
import timeit
import tracemalloc
import warnings

import numpy as np
from _objects import random_case
from _solids import (
    SOLIDS,
    cone,
    flame,
    parallel_cameras,
    porous,
    random_cases,
    reference_cases,
    scanned,
    tracers,
)
from scipy.stats import gmean

import napari_mart as nm
from napari_mart.benchmarking import baselines, metrics
from napari_mart.phantoms.solids import draw_solids


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def pictures(name, views, geometry, truth):
    plain = nm.reconstruct(views, geometry).image
    refined, seconds = timed(nm.reconstruct, views, geometry, refine="auto")
    errors = error(plain, truth), error(refined.image, truth)
    cosine = np.vdot(plain, truth) / np.linalg.norm(plain) / np.linalg.norm(truth)
    line = f"{name:18} default {errors[0]:.3f} (Q {cosine:.3f}), refined {errors[1]:.3f}"
    line += f" ({refined.settings['refine']}, {seconds:.0f} s)"
    if isinstance(geometry, nm.ConeBeam) and np.ptp(geometry.angles) > 270:
        line += f", FDK {error(baselines.fdk(views, geometry), truth):.3f}"
    print(line, flush=True)
    return errors


def quality(seed=7):
    ratios = [np.divide(pictures(name, *case), peers) for name, case, *peers in reference_cases()]
    if ratios:
        print(f"Against tuned SIRT and total variation: {np.round(ratios, 2).T.tolist()}")
        print(f"Geometric means {gmean(ratios).round(2)}.\n")
    for name, case in random_cases(seed):
        pictures(name, *case)


def stacks(seed=7):
    """Yield each stack's name, and what `np.load` gives of those in ../shared/field."""
    for file in sorted((SOLIDS.parent / "field").glob("*.npz")):
        if (case := dict(np.load(file)))["sinogram"].ndim == 3:
            yield file.stem, case
    rng = np.random.default_rng(seed)
    volumes = {
        kind.__name__: draw_solids(kind(rng), (96,) * 3)[30:62].clip(0) for kind in (porous, flame)
    }
    for kind in ("holes", "blobs", "grainy", "head"):
        slices = [random_case(kind, 1, 0, rng, 96)["truth"].clip(0) for _ in range(8)]
        volumes[f"unrelated {kind}"] = np.array(slices)
    for name, truth in volumes.items():
        scan = nm.simulate(truth, np.arange(10) * 18, noise=0.02, rng=rng)
        yield (
            name,
            {"sinogram": scan.sinogram, "angles": scan.angles, "center": 47.5, "truth": truth},
        )


def coupling():
    def score(case, result):
        if "truth" not in case:
            unused = result.geometry.replace(angles=case["unused_angles"])
            return error(nm.project(result.image, unused), case["unused"])
        return metrics.error(result.image, case["truth"])

    for name, case in stacks():
        scan = case["sinogram"], case["angles"]
        (apart, alone), (together, _), (chosen, seconds) = (
            timed(nm.reconstruct, *scan, center=case["center"], refine="auto", couple=couple)
            for couple in (False, True, "auto")
        )
        print(
            f"{name:17} apart {score(case, apart):.4f}, together {score(case, together):.4f}. "
            f"Chosen: {chosen.settings['couple']!s:5}, in {seconds / alone:.1f} × the time",
            flush=True,
        )


def rtk():
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    kind, geometry = itk.Image[itk.F, 3], cone(16, 128, start=7)
    views, _, truth = scanned(porous(np.random.default_rng(0)), geometry, np.random.default_rng(0))
    orbit = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in geometry.angles.tolist():
        orbit.AddProjection(geometry.source_to_axis, 2 * geometry.source_to_axis, angle)

    def centred(array, spacing):
        image = itk.image_from_array(np.ascontiguousarray(array, np.float32))
        image.SetSpacing([spacing, spacing, 1])
        image.SetOrigin((-(np.array(array.shape[::-1]) - 1) / 2 * [spacing, spacing, 1]).tolist())
        return image

    def run(algorithm, first, second):
        algorithm.SetInput(0, first)
        algorithm.SetInput(1, second)
        algorithm.SetGeometry(orbit)
        seconds = timed(algorithm.Update)[1]
        return itk.array_from_image(algorithm.GetOutput()), seconds

    volume = truth.swapaxes(0, 1)  # RTK turns about its y, and at 0° has its source on +z
    joseph = RTK.JosephForwardProjectionImageFilter[kind, kind].New()
    theirs = run(joseph, centred(0 * views, geometry.bin_size), centred(volume, 1))[0]
    print(f"Our views differ from RTK's by {error(nm.project(truth, geometry), theirs):.2%}.")

    def sart(passes):
        algorithm = RTK.SARTConeBeamReconstructionFilter[kind, kind].New()
        algorithm.SetNumberOfIterations(passes)
        return run(algorithm, centred(0 * volume, 1), centred(views, geometry.bin_size))[1]

    their_pass = min((sart(3) - sart(1)) / 2 for _ in range(2))
    ours = sweep_time(views, geometry)
    print(f"A sweep takes {ours:.3f} s. A pass of RTK's SART takes {their_pass / ours:.0f} × that.")


def sweep_time(views, geometry, sweeps=10):
    def run(count):
        settings = {"tol": 0, "max_iter": count, "workers": 1, "repair": False}
        return min(timeit.repeat(lambda: nm.reconstruct(views, geometry, **settings), number=1))

    return (run(sweeps + 2) - run(2)) / sweeps


def sparse():
    rng, geometry = np.random.default_rng(0), parallel_cameras([5, 80, 190, 280], 35, 200, 128)
    for count in (50, 150, 600):
        views = scanned(tracers(rng, count, 0.011), geometry, rng, 0.002)[0]
        cleared = np.where(views > 0.008 * views.max(), views, 0)
        left = np.mean(nm.reconstruct(cleared, geometry).image > 0)
        share = sweep_time(cleared, geometry) / sweep_time(views, geometry)
        print(
            f"{count} particles on 0: {left:.1%} of the voxels and {share:.0%} of the time remain."
        )


def sizes():
    for size, refine in ((128, None), (256, None), (128, "auto"), (256, "auto")):
        rng = np.random.default_rng(0)
        nm.reconstruct(*scanned(porous(rng), cone(16, 40), rng)[:2], refine=refine)  # compiles
        views, geometry, truth = scanned(porous(rng), cone(16, size), rng)
        seconds = None if refine else timed(nm.reconstruct, views, geometry)[1]
        tracemalloc.start()  # which slows only a short run noticeably
        result, traced = timed(nm.reconstruct, views, geometry, refine=refine)
        volumes = tracemalloc.get_traced_memory()[1] / result.image.nbytes
        tracemalloc.stop()
        print(
            f"{size}³, refine={refine}: {seconds or traced:.1f} s, {volumes:.1f} volumes, "
            f"error {error(result.image, truth):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nm.DataWarning)
    parts = {part.__name__: part for part in (quality, coupling, rtk, sparse, sizes)}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}")
        parts[name]()
