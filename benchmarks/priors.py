"""Measure what a prior that is misplaced, outdated or wrong does to the error.

    python benchmarks/priors.py [remount] [moved] [still] [helsinki] [wrong]

remount   ../shared/troubles/remount.npz, against its prior moved back exactly
moved     random objects and poses, likewise
still     how often a prior that is in place is moved, or warned of
helsinki  the solid disc in ../shared/data/htc2022 as the prior of drilled ones, against no prior
wrong     solid priors of drilled discs, and priors of other objects, likewise
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from _objects import FINER, KINDS, binned, plane, random_case, scanned, spots
from scipy import ndimage
from scipy.stats import gmean

import napari_mart as nm
from napari_mart.benchmarking import metrics

SHARED = Path(__file__).resolve().parents[2] / "shared"
SEED, SIZE = 5, 128
Z = plane(SIZE)


def present(path):
    if not path.exists():
        print(f"{path} is absent, so its cases are left out.")
    return path.exists()


def compare(cases, **keywords):
    """Print the error with a prior over that with another, or none, for each of the `cases`."""
    print(f"{'case':16} entropy   auto  scale  weight  shift, turn, magnification")
    rows = []
    for name, scan, truth, prior, other in cases:
        rows.append([])
        for refine in (None, "auto"):
            ours, theirs = (
                nm.reconstruct(*scan, prior=one, refine=refine, workers=1, **keywords)
                for one in (prior, other)
            )
            rows[-1].append(metrics.error(ours.image, truth) / metrics.error(theirs.image, truth))
        pose = np.hstack([[], *ours.repairs.get("prior", {}).values()]).round(2).tolist() or ""
        settings = "{prior_scale:6.2f} {prior_weight:7.1f}".format(**ours.settings)
        print(f"{name:16} {rows[-1][0]:7.2f} {rows[-1][1]:6.2f} {settings}  {pose}", flush=True)
    print(f"Geometric means {gmean(rows).round(2)}, at worst {np.max(rows, axis=0).round(2)}.\n")


def remount():
    if present(path := SHARED / "troubles" / "remount.npz"):
        case = np.load(path)
        images = (case[name] for name in ("truth", "prior", "clean_prior"))
        compare([("remount", (case["sinogram"], case["angles"]), *images)], center=case["center"])


def moved():
    rng = np.random.default_rng(SEED)

    def case(kind, views):
        before = ndimage.zoom(np.pad(KINDS[kind](Z, rng), 64), 0.8, order=1)  # with room to move
        new = sum(abs(Z - center) < radius for center, radius in spots(rng, 2, 0.4, 0.04, 0.1))
        after = before + 0.3 * before.max() * new
        way, turn = rng.uniform(1, 10) * np.exp(7j * rng.random()), rng.uniform(-10, 10)
        shift = np.array([way.real, way.imag])
        earlier = ndimage.shift(before, -FINER * shift, order=1)
        prior = binned(ndimage.rotate(earlier, -turn, reshape=False, order=1))
        back = ndimage.shift(ndimage.rotate(prior, turn, reshape=False), shift).clip(0)
        return f"{kind}-{views}", scanned(after, views, rng), binned(after), prior, back

    compare(case(kind, views) for kind in KINDS for views in (3, 6, 16))


def still(count=300):
    rng, repaired, warned = np.random.default_rng(SEED), 0, 0
    for index in range(count):
        case = random_case("change", rng.integers(3, 17), rng.uniform(0.002, 0.03), rng)
        if index % 2:  # so that the features are missing, and not new
            case["prior"] = 2 * case["truth"] - case["prior"]
        result = nm.reconstruct(case["sinogram"], case["angles"], prior=case["prior"], workers=1)
        repaired, warned = repaired + ("prior" in result.repairs), warned + bool(result.warnings)
    print(f"Of {count} priors in place, {repaired} were moved, and {warned} gave a warning.\n")


def helsinki():
    if not present(folder := SHARED / "data" / "htc2022"):
        return

    def disc(name):
        scan = nm.read_scan(folder / f"htc2022_{name}_full.mat", binning=4)
        return scan, nm.reconstruct(scan, views=90, refine="edges", strength=1, workers=1).image

    def cases(solid):
        for name in ("ta", "tb", "tc", "td"):
            scan, truth = disc(name)
            for count in (6, 8, 12):
                views = np.arange(count) * 360 // count  # there is one every half degree
                few = scan.sinogram[views], scan.geometry.select(views)
                yield f"{name}-{count}", few, truth, solid, None

    compare(cases(disc("solid_disc")[1]))


def wrong():
    rng, solid = np.random.default_rng(SEED), 1.0 * (abs(Z) < 0.85)

    def drilled(holes, views):
        image = solid - sum(abs(Z - c) < r for c, r in spots(rng, holes, 0.8, 0.08, 0.25))
        scan = scanned(image, views, rng)
        return f"{holes} holes-{views}", scan, binned(image), binned(solid), None

    def unrelated(kind, other, views):
        image, prior = (KINDS[one](Z, rng) * (abs(Z) < 0.99) for one in (kind, other))
        scan = scanned(image, views, rng)
        return f"{kind}/{other}-{views}", scan, binned(image), binned(prior), None

    compare(drilled(holes, views) for holes in (4, 16) for views in (6, 8, 12))
    kinds = list(KINDS)
    compare(
        unrelated(kind, kinds[index - back], views)
        for index, kind in enumerate(kinds)
        for back, views in ((1, 6), (3, 12))
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nm.DataWarning)
    parts = {part.__name__: part for part in (remount, moved, still, helsinki, wrong)}
    for name in sys.argv[1:] or parts:
        parts[name]()
