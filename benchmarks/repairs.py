"""Measure the repairs: what they restore, what they leave alone, and what they cost.

    python benchmarks/repairs.py [troubles] [fresh] [clean] [counts] [speed]

troubles  the scans in ../shared/troubles, if they are there, against their clean twins
fresh     the same faults on random objects, in parallel beams and fans
clean     how often 500 random scans with no fault are repaired
counts    few emitted counts against MLEM at its best stop, and metal pins that starve the detector
speed     the default call on clean scans, against repair=False
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from _objects import KINDS, binned, plane, spots
from scipy import ndimage
from scipy.stats import gmean

import napari_mart as nm
from napari_mart.benchmarking import metrics

SHARED = Path(__file__).resolve().parents[2] / "shared"
NAMES = {
    "zingers": "outliers", "stuck": "outliers", "stripes": "stripes", "flicker": "levels",
    "jitter": "shifts", "hardening": "hardening", "all": "outliers stripes levels shifts",
    "tilt": "tilt", "wobble": "shifts", "remount": "prior",
}  # fmt: skip


def rims(z, rng):
    inner, outer = rng.uniform([0.2, 0.6], [0.5, 0.9])
    wall = 1.0 * (abs(z) < outer) - 0.7 * (abs(z) < outer - rng.uniform(0.03, 0.1))
    grains = sum(abs(z - center) < radius for center, radius in spots(rng, 3, 0.5, 0.05, 0.12))
    return wall + 0.5 * (abs(abs(z) - inner) < 0.02) + 0.4 * grains


def wires(z, rng):
    thin = spots(rng, rng.integers(1, 7), 0.75, 0.008, 0.02)
    body = rng.choice([0, 0.02, 0.05]) * (abs(z) < 0.8)
    return body + sum(rng.uniform(1, 4) * (abs(z - center) < radius) for center, radius in thin)


OBJECTS = KINDS | {"rims": rims, "wires": wires}


def drawn(kind, rng, size=128):
    z = plane(size, 3)
    return binned(kind(z, rng) * (abs(z) < 0.9), 3)


def solid(rng, size=64):
    z, y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 3, indexing="ij")

    def ball(radius, center):
        distance = np.sqrt((x - center[0]) ** 2 + (y - center[1]) ** 2 + (z - center[2]) ** 2)
        return np.clip((radius - distance) * size / 2 + 0.5, 0, 1)

    grains = (
        rng.choice([-0.5, 1]) * ball(rng.uniform(0.08, 0.2), rng.uniform(-0.35, 0.35, 3))
        for _ in range(12)
    )
    return (ball(0.75, (0, 0, 0)) + sum(grains)).clip(0)


def error(image, truth, rescale=False):
    disc = np.broadcast_to(metrics.inscribed_disc(truth.shape[-2:]), truth.shape)
    if rescale:
        image = image * np.sum(image[disc] * truth[disc]) / np.sum(image[disc] ** 2)
    return metrics.error(image, truth, mask=disc)


def score(cases):
    """Print a row for each label, expected repairs, truth, geometry, and faulty and clean input."""
    print(f"{'case':24} default refined  repairs")
    ratios, misnamed = [], 0
    for label, expected, truth, geometry, *inputs in cases:
        ratios.append([])
        for refine in (None, "edges" if truth.ndim == 3 else "auto"):
            faulty, clean = (nm.reconstruct(b, geometry, prior=u, refine=refine) for b, u in inputs)
            errors = [error(one.image, truth, "hardening" in expected) for one in (faulty, clean)]
            ratios[-1].append(errors[0] / errors[1])
        wrong = set(faulty.repairs) != set(expected.split()) or bool(clean.repairs)
        misnamed += wrong
        note = f"  (expected {expected}; clean twin: {[*clean.repairs]})" * wrong
        print(
            f"{label:24} {ratios[-1][0]:7.2f} {ratios[-1][1]:7.2f} ",
            *faulty.repairs,
            note,
            flush=True,
        )
    means, worst = gmean(ratios), np.max(ratios, axis=0)
    print(f"Geometric means {means.round(2)}, at worst {worst.round(2)}. Misnamed: {misnamed}.\n")


def troubles():
    if not (folder := SHARED / "troubles").is_dir():
        print(f"{folder} is absent, so its cases are left out.")
        return

    def case(name):
        with np.load(folder / f"{name}.npz") as file:
            data, center = file["sinogram"], float(file["center"])
            geometry = nm.ParallelBeam(file["angles"], n_bins=data.shape[-1], center=center)
            twin = file.get("clean", data), file.get("clean_prior")
            return name, NAMES[name], file["truth"], geometry, (data, file.get("prior")), twin

    score(map(case, NAMES))


def fresh(seed=20, rounds=3):
    rng = np.random.default_rng(seed)

    def case(label, truth, faults, fan=False):
        count, size = rng.integers(10, 25), truth.shape[-1]
        angles = (np.arange(count) + rng.random()) * 180 / count
        geometry = nm.ParallelBeam(angles, n_bins=size)
        if fan:
            distances = {"source_to_axis": 4 * size, "axis_to_detector": size}
            geometry = nm.FanBeam(2 * angles, n_bins=size, **distances)
        noise = {"noise": 0.01, "rng": rng.integers(2**30)}
        scans = (
            nm.simulate(truth, geometry, faults=one, **noise) for one in (faults.split(), None)
        )
        label += f", {faults if ' ' not in faults else 'all'}" + ", fan" * fan
        inputs = ((scan.sinogram, None) for scan in scans)
        return label, faults.replace("stuck", "outliers"), truth, geometry, *inputs

    kinds = ["outliers", "stuck", "stripes", "levels", "shifts", "hardening", NAMES["all"]]
    score(
        case(name, drawn(OBJECTS[name], rng), faults, fan=rng.random() < 0.25)
        for faults in kinds * rounds
        for name in ("head", "holes", "beads", "grainy", "blobs", "rims")
    )
    score(case("solid", solid(rng), faults) for faults in ("tilt", "shifts") * 2 * rounds)


def clean_scan(seed):
    rng, name = np.random.default_rng(seed), [*OBJECTS][seed % len(OBJECTS)]
    size, count = int(rng.choice([48, 64, 96, 128, 128, 200])), rng.integers(3, 31)
    angles = (np.arange(count) + rng.random()) * rng.choice([180, 180, 180, 360, 120, 90]) / count
    detector = {"n_bins": size, "center": (size - 1) / 2 + rng.choice([0, rng.uniform(-1, 1)])}
    geometry = nm.ParallelBeam(angles, **detector)
    if rng.random() < 0.25:
        distances = {"source_to_axis": size * rng.uniform(3, 8), "axis_to_detector": size}
        geometry = nm.FanBeam(angles, **distances, **detector)
    noise = {"noise": rng.choice([0, 0.002, 0.005, 0.01, 0.02, 0.05])}
    noise = {"photons": 10 ** rng.uniform(2.5, 5)} if rng.random() < 0.25 else noise
    return name, nm.simulate(drawn(OBJECTS[name], rng, size), geometry, rng=seed, **noise)


def clean(seeds=range(10_000, 10_500)):
    repaired = warned = 0
    for seed in seeds:
        name, scan = clean_scan(seed)
        if (result := nm.reconstruct(scan)).warnings:
            print(seed, name, scan, result.warnings[0][:70], flush=True)
        repaired, warned = repaired + bool(result.repairs), warned + bool(result.warnings)
    print(f"Of {len(seeds)} clean scans, {repaired} were repaired, and {warned} had any warning.")
    for path in sorted((SHARED / "quality").glob("*.npz")):
        case = dict(np.load(path))
        given = {"center": float(case["center"]), "prior": case.get("prior")}
        print(path.stem, [*nm.reconstruct(case["sinogram"], case["angles"], **given).repairs])


def mlem(counts, geometry, iterations=100):
    matrix = nm.ray_matrix(geometry, model="strip")
    sums, x = nm.ray_sums(counts, geometry, model="strip"), geometry.default_support().ravel() * 1.0
    for _ in range(iterations):
        x = x * (matrix.T @ (sums / (matrix @ x + 1e-12))) / (matrix.sum(axis=0) + 1e-12)
        yield x.reshape(geometry.shape)


def counts():
    rng, ratios = np.random.default_rng(2), []
    for name, kind in KINDS.items():
        for views in (12, 30):
            scan = nm.simulate(drawn(kind, rng), (np.arange(views) + 0.2) * 180 / views)
            data = rng.poisson((factor := 12 / scan.sinogram.max()) * scan.sinogram)
            truth = factor * scan.truth
            peer = min(error(image, truth) for image in mlem(data, scan.geometry))
            ours = nm.reconstruct(data, scan.geometry, noise="poisson", refine="auto")
            ratios.append(error(ours.image, truth) / peer)
            print(
                f"{name:8} {views} views: MLEM {peer:.3f}, ours {ratios[-1]:.2f} ×", *ours.repairs
            )
    print(f"Geometric mean {gmean(ratios):.2f}, at worst {max(ratios):.2f}.\n")

    def pins(z, rng):
        return sum(abs(z - center) < radius for center, radius in spots(rng, 3, 0.5, 0.05, 0.07))

    for views in (12, 16, 24, 30):
        metal = drawn(pins, rng)
        truth = 0.02 * drawn(KINDS["holes"], rng) * (1 - metal) + 1.3 * metal
        scan, beside = (
            nm.simulate(truth, np.arange(views) * 180 / views),
            ~ndimage.binary_dilation(metal, iterations=3),
        )
        data = rng.poisson(2e4 * np.exp(-scan.sinogram))
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder) / "metal.npz", data=data, angles=scan.angles, flats=2e4)
            read = nm.read_scan(path)
            results = [nm.reconstruct(read, center=c, refine="auto") for c in (63.5, "auto")]
        given, found = (error(one.image * beside, truth * beside) for one in results)
        print(
            f"Beside metal, {views} views, {np.mean(data == 0):.0%} of bins dark: {given:.3f}, "
            f"or {found:.3f} if the centre is to be found",
            *results[1].repairs,
        )


def speed():
    for size, slices in ((128, 1), (256, 1), (512, 1), (128, 32), (512, 16)):
        ratios = []
        for name in ("shepp-logan", "holes", "beads", "blobs"):
            truth = np.squeeze([nm.phantoms.load(name, size)] * slices)
            scan = nm.simulate(truth, (np.arange(16) + 0.2) * 180 / 16, noise=0.01, rng=0)
            data, times = scan.sinogram.astype(np.float32), {"auto": [], False: []}
            for repair in [*times] * (40 if slices == 1 else 6):
                start = time.perf_counter()
                nm.reconstruct(data, scan.geometry, repair=repair, workers=1)
                times[repair].append(time.perf_counter() - start)
            ratios.append(min(times["auto"]) / min(times[False]))
        print(f"{slices} × {size}²: {np.round(ratios, 2)} × the time with repair=False")


def main(*names):
    parts = {part.__name__: part for part in (troubles, fresh, clean, counts, speed)}
    with warnings.catch_warnings(action="ignore", category=nm.DataWarning):
        for name in names or parts:
            parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
