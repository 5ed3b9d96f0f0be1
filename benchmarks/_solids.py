"""Random solids and their exact views, and the reference cases in ../shared/solids."""

import csv
from pathlib import Path

import numpy as np

import napari_mart as nm
from napari_mart.phantoms.solids import Blob, Ellipsoid, draw_solids, project_solids

SOLIDS = Path(__file__).resolve().parents[2] / "shared" / "solids"


def porous(rng, flat=1.0):
    """Return an ellipsoid with pores and inclusions, which are round in a volume this `flat`."""
    radii = rng.uniform(0.65, 0.85, 3)
    parts, taken = [Ellipsoid(1.0, (0, 0, 0), radii)], []
    while len(taken) < 12:
        center, size = rng.uniform(-0.7, 0.7, 3), rng.uniform(0.05, 0.16, 3) / [1, 1, flat**0.7]
        inside = np.linalg.norm((abs(center) + 0.75 * size) / radii) < 0.95
        if inside and all(np.linalg.norm((center - c) / (size + s)) > 1.1 for c, s in taken):
            taken.append((center, size))
            parts.append(Ellipsoid(rng.choice([-1, -1, -0.4, 0.6]), center, size))
    return parts


def flame(rng):
    places, sizes = rng.uniform(-0.35, 0.35, (6, 3)), rng.uniform(0.06, 0.17, (6, 3))
    shapes = zip(places, sizes, strict=True)
    return [Blob(rng.uniform(0.4, 1), *shape, rng.uniform(0, 180)) for shape in shapes]


def tracers(rng, count, radius):
    places = rng.uniform(-0.92, 0.92, (count, 3))
    return [Blob(rng.uniform(0.5, 1), place, (radius,) * 3) for place in places]


def cone(views, size, half_angle=16, start=0.0, **more):
    distance = size / 2 / np.tan(np.radians(half_angle))
    lengths = {"source_to_axis": distance, "axis_to_detector": distance, "pixel_size": 1}
    angles = start + np.arange(views) * (360 if views % 2 else 180) / views
    return nm.ConeBeam(angles, **{"detector_shape": (size, size)} | lengths | more)


def parallel_cameras(azimuths, polars, pixels, shape):
    """Return parallel views from these directions in degrees, with pixels as large as voxels."""
    matrices = []
    for azimuth, polar in np.radians(np.broadcast_arrays(azimuths, polars)).T:
        side = np.array([np.cos(azimuth), np.sin(azimuth), 0])
        ray = np.array([-side[1] * np.sin(polar), side[0] * np.sin(polar), np.cos(polar)])
        middle = (pixels - 1) / 2
        matrices.append([[*side, middle], [*np.cross(side, ray), middle], [0, 0, 0, 1]])
    return nm.Cameras(matrices, detector_shape=(pixels, pixels), shape=shape)


def scanned(parts, geometry, rng, noise=0.01):
    """Return the noisy views, the `geometry` and the truth."""
    views = project_solids(parts, geometry)
    views = rng.normal(views, noise * views.max()).astype(np.float32)
    return views, geometry, draw_solids(parts, geometry.shape).clip(0)


def random_cases(seed):
    """Yield the name of each case, and what `scanned` gives."""
    rng = np.random.default_rng(seed)
    for views, half_angle in ((5, 12), (9, 16), (16, 22)):
        geometry = cone(views, 64, half_angle, rng.uniform(0, 90))
        yield f"porous, cone, {views}", scanned(porous(rng), geometry, rng)
    yield "flame, cone, 7", scanned(flame(rng), cone(7, 64, start=rng.uniform(0, 90)), rng)
    for views, polar in ((12, 50), (16, 60)):
        turn = rng.uniform(0, 90) + np.arange(views) * 360 / views
        geometry = parallel_cameras(turn, polar, 72, (24, 72, 72))
        yield f"plate, {polar}°, {views}", scanned(porous(rng, 1 / 3), geometry, rng)
    for count, radius in ((500, 0.028), (1000, 0.022)):
        geometry = parallel_cameras(rng.uniform(0, 90) + np.arange(4) * 90, 35, 100, 64)
        yield f"{count} tracers, 4", scanned(tracers(rng, count, radius), geometry, rng)


def reference_cases():
    """Yield the name of each case, its views, geometry and truth, and the peers' errors."""
    if not SOLIDS.is_dir():
        return
    for row in csv.DictReader((SOLIDS / "peers.csv").read_text().splitlines()):
        case = np.load(SOLIDS / f"{row['case']}.npz")
        views, truth = case["sinogram"], case["truth"].astype(np.float64)
        geometry = nm.Cameras(case["matrices"], detector_shape=views.shape[1:], shape=truth.shape)
        if "angles" in case:
            lengths = {key: case[key] for key in ("source_to_axis", "axis_to_detector", "bin_size")}
            geometry = nm.ConeBeam(case["angles"], detector_shape=views.shape[1:], **lengths)
        yield (
            row["case"],
            (views, geometry, truth),
            float(row["sirt_tuned"]),
            float(row["tv_tuned"]),
        )
