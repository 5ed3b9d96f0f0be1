"""Cameras and cones, against closed forms, the fan, and their own stored matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import napari_mart as nm
from napari_mart.operators import _column_kernels, _voxel_kernels
from napari_mart.operators._resample import MARGIN, resample

ANGLES = np.array([0, 33.0, 90, 161, 250])
LENGTHS = {"source_to_axis": 70, "axis_to_detector": 50}


def gap(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def pinhole(degrees, focal, pixels, distance=80):
    lens = [[focal, 0, (pixels - 1) / 2], [0, focal, (pixels - 1) / 2], [0, 0, 1]]
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return lens @ np.c_[turn, [0, 0, distance]]


def parallel(degrees, zoom, pixels):
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return np.r_[np.c_[zoom * turn[:2], [(pixels - 1) / 2] * 2], [[0, 0, 0, 1]]]


def ball(geometry, center, radius):
    """Return the mean over each voxel of a ball of density 1."""
    z, y, x = geometry.refined(3).grid.centers()
    inside = (x - center[0]) ** 2 + (y - center[1]) ** 2 + (z - center[2]) ** 2 < radius**2
    return inside.reshape([n for size in geometry.shape for n in (size, 3)]).mean(axis=(1, 3, 5))


def within_pixels(rows, bins):
    """Return the rows and the bins of nine points in each pixel."""
    row, column, up, side = np.indices((rows, bins, 3, 3)).reshape(4, -1)
    return row + (up - 1) / 3, column + (side - 1) / 3


def chords(sources, targets, center, radius):
    ways = (targets - sources) / np.linalg.norm(targets - sources, axis=-1, keepdims=True)
    misses = np.linalg.norm(np.cross(center - sources, ways), axis=-1)
    return 2 * np.sqrt(np.maximum(radius**2 - misses**2, 0)).reshape(-1, 9).mean(axis=1)


@pytest.mark.parametrize("more", [{}, {"bin_size": 1.1, "pixel_size": 0.9, "center": 13.2}])
def test_the_middle_plane_of_a_cone_is_the_fan(more):
    image = nm.phantoms.load("shepp-logan", 24)
    cone = nm.ConeBeam(ANGLES, detector_shape=(5, 30), shape=(9, 24, 24), **LENGTHS, **more)
    fan = nm.FanBeam(ANGLES, n_bins=30, shape=24, **LENGTHS, **more)
    assert gap(nm.project([image] * 9, cone)[:, 2], nm.project(image, fan)) < 1e-4


@pytest.mark.parametrize("tilt", [0, 12])
def test_a_cone_gives_the_chords_of_a_ball(tilt):
    sizes = {"bin_size": 0.8, "row_size": 1.1, "pixel_size": 0.5, "center": 33.3, "center_row": 20}
    cone = nm.ConeBeam(ANGLES, detector_shape=(48, 64), shape=56, tilt=tilt, **LENGTHS, **sizes)
    center, lean = np.array([2.0, -1.5, 2.5]), np.radians(tilt)
    rows, bins = within_pixels(48, 64)
    up, side = (rows - 20) * 1.1, (bins - 33.3) * 0.8
    side, up = side * np.cos(lean) - up * np.sin(lean), up * np.cos(lean) + side * np.sin(lean)
    views = nm.project(volume := ball(cone, center, 10.5), cone)
    for view, turn in zip(
        views, Rotation.from_euler("z", ANGLES[:, None], degrees=True), strict=True
    ):
        pixels = turn.apply(np.stack([side, 50 + 0 * up, up], axis=-1).reshape(-1, 3))
        assert gap(view.ravel(), chords(turn.apply([0, -70, 0]), pixels, center, 10.5)) < 0.02
    box = {"shape": cone.shape, "extent": cone.extent}
    cameras = nm.Cameras(-3 * cone.matrices, detector_shape=(48, 64), **box)
    assert_allclose(nm.project(volume, cameras), views, atol=1e-9)


def test_any_camera_gives_the_chords_of_a_ball():
    matrices = [pinhole(turn, 170, 64) for turn in Rotation.random(6, 0).as_euler("xyz", True)]
    extent = [(-13, 13), (-12, 14), (-14, 12)]
    cameras = nm.Cameras(matrices, detector_shape=(64, 64), shape=(44, 60, 52), extent=extent)
    center, (rows, bins) = np.array([1.0, 1.5, -1]), within_pixels(64, 64)
    for view, matrix in zip(nm.project(ball(cameras, center, 11), cameras), matrices, strict=True):
        source = -np.linalg.solve(matrix[:, :3], matrix[:, 3])
        ways = np.linalg.solve(matrix[:, :3], [bins, rows, np.ones_like(rows)]).T
        assert gap(view.ravel(), chords(source, source + ways, center, 11)) < 0.02


@pytest.mark.parametrize("zoom", [0.37, 0.8, 1.3, 2.7])
@pytest.mark.parametrize("degrees", [(0, 0, 45), (0, 0, 0), (8, 5, 20), (-90, 3, 0)])
def test_there_is_no_moire_either_way(zoom, degrees):
    pixels = int(9 * zoom) + 1
    matrix = parallel(degrees, zoom, pixels)
    cube = nm.Cameras([matrix], detector_shape=(pixels, pixels), shape=20)
    slant = abs(np.cross(matrix[0, :3], matrix[1, :3])).max() / zoom**2
    assert_allclose(nm.project(np.ones(cube.shape), cube), 20 / slant, rtol=1e-3)
    wide = nm.Cameras([parallel(degrees, zoom, 40)], detector_shape=(40, 40), shape=6)
    assert_allclose(nm.ray_matrix(wide).sum(axis=0), zoom**2, rtol=1e-6)


SMALL = {"detector_shape": (13, 17), "shape": (7, 18, 19)}
GEOMETRIES = {
    "cone": nm.ConeBeam(ANGLES, **LENGTHS, **SMALL, center_row=4.3),
    "fine cone": nm.ConeBeam(ANGLES, **LENGTHS, **SMALL, bin_size=2, pixel_size=0.45),
    "coarse cone": nm.ConeBeam(ANGLES, **LENGTHS, **SMALL, bin_size=1, pixel_size=1.4),
    "leaning cone": nm.ConeBeam(ANGLES, **LENGTHS, **SMALL, tilt=-7),
    "upside down": nm.Cameras([parallel((90, 0, 0), 0.9, 14)], **SMALL),
    "cameras": nm.Cameras([pinhole(d, 70, 15) for d in ((0, 0, 80), (50, 30, 10))], **SMALL),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_products_are_those_of_one_matrix(name, dtype):
    geometry, rng = GEOMETRIES[name], np.random.default_rng(0)
    rays = geometry.rays(support=rng.random(geometry.shape) < 0.8)
    rays = rays.select(rng.random(len(rays.views)) < 0.9)
    A, operator, free = rays.matrix(), rays.operator, rays.support.ravel()
    x, y = (rng.random(A.shape[1]) * free).astype(dtype), rng.normal(size=A.shape[0])
    close = 1e-4 if dtype == np.float32 else 1e-9
    assert gap(operator.forward(x), A @ x) < close
    assert gap(operator.adjoint(y, dtype) * free, y @ A) < close
    assert gap(operator.diagonal(x), A.power(2) @ x) < close


def test_both_kernels_are_among_those():
    kernels = {name: one.rays().operator._kernel for name, one in GEOMETRIES.items()}
    assert kernels["cone"] is kernels["upside down"] is _column_kernels.visit
    assert kernels["leaning cone"] is kernels["cameras"] is _voxel_kernels.visit


def test_voxels_that_a_view_rules_out_are_not_visited_again():
    cone = nm.ConeBeam(ANGLES, detector_shape=(24, 24), tilt=2, **LENGTHS)
    truth = np.zeros(cone.shape)
    truth[[5, 12, 17], [8, 15, 11], [13, 7, 16]] = 1
    rays = cone.rays()
    sums = rays.operator.forward(truth.ravel())
    operator, free = rays.operator.without_dark(sums == 0)
    assert free[truth > 0].all()
    assert np.diff(operator._parts[:, 2:]).sum() == free.sum() < 0.01 * truth.size
    assert_allclose(operator.forward(truth.ravel()), sums, atol=1e-9)
    image = nm.reconstruct(nm.project(truth, cone), cone, repair=False).image
    assert np.count_nonzero(image) < 0.05 * truth.size
    assert image.sum() == pytest.approx(3, rel=0.05)


GOOD = pinhole((20, 30, 0), 80, 32)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (GOOD[[0, 0, 2]], "view 1 is singular"),
        (np.zeros((3, 4)), "view 1 is singular"),
        (pinhole((0, 0, 0), 80, 32, distance=3), "source of view 1 lies within"),
        (pinhole((0, 0, 0), 80, 32, 3) + np.outer([80, 0, 0], [0, 0, 0, 40]), "behind .* view 1"),
        (GOOD + np.outer([90, 0, 0], GOOD[2]), "View 1 sees none"),
    ],
)
def test_a_bad_camera_is_named(bad, message):
    with pytest.raises(nm.InputError, match=message):
        nm.Cameras([GOOD, bad], detector_shape=(32, 32), shape=16)


def test_a_camera_that_sees_only_an_edge_is_allowed():
    matrix = np.array(parallel((0, 0, 0), 1, 4)) + np.outer([-9, 0, 0], [0, 0, 0, 1])
    cameras = nm.Cameras([matrix], detector_shape=(4, 4), shape=16)
    assert_allclose(nm.project(np.ones(cameras.shape), cameras)[0], [[16, 0, 0, 0]] * 4)


def test_bad_arguments_say_what_is_wanted():
    with pytest.raises(nm.InputError, match="source of view 0 lies within"):
        nm.ConeBeam(ANGLES, detector_shape=(32, 32), source_to_axis=5, axis_to_detector=0)
    with pytest.raises(nm.InputError, match=r"\(views, 3, 4\)"):
        nm.Cameras(GOOD, detector_shape=(32, 32), shape=16)
    with pytest.raises(nm.InputError, match=r"\(slices, rows, columns\)"):
        nm.Cameras([GOOD], detector_shape=(32, 32), shape=(16, 16))
    with pytest.raises(nm.InputError, match="Transpose"):
        nm.reconstruct(np.ones((13, 5, 17)), GEOMETRIES["cone"])


def test_lines_cross_a_box():
    box = {"extent": [(0, 3), (0, 4), (0, 12)], "shape": (4, 2, 3)}
    lines = nm.Lines(
        [(0, 0, 0), (1, 2, -5), (-1, 3, 10)], [(3, 4, 12), (1, 2, 20), (9, 3, 10)], **box
    )
    assert_allclose(nm.project(np.ones((4, 2, 3)), lines), [13, 12, 3])
    volume = np.zeros((4, 2, 3))
    volume[3, 0, 1] = 1  # high up, far along y, and in the middle of x
    assert_allclose(nm.project(volume, lines)[1:], [3 / 4, 1])


@pytest.mark.parametrize("height", [8, 12])
def test_a_near_camera_that_looks_down_from_one_side(height):
    source, turn = np.array([11.5, 0.5, height]), np.diag([1.0, -1, -1])
    matrix = [[8, 0, 31], [0, 8, 32], [0, 0, 1]] @ np.c_[turn, -turn @ source]
    cameras = nm.Cameras([matrix], detector_shape=(64, 64), shape=(3, 32, 32))
    rows, bins = np.mgrid[26:39, 16:34]  # whose rays cross both faces
    slants = np.sqrt(1 + ((bins - 31) / 8) ** 2 + ((rows - 32) / 8) ** 2)
    assert_allclose(nm.project(np.ones((3, 32, 32)), cameras)[0, rows, bins], 3 * slants, rtol=0.03)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("step", [1 / 11, 0.4, 0.999, 1, 1.07, 2, 11.5])
def test_a_resampled_line_has_the_differences_of_its_integral(dtype, step):
    cells = np.random.default_rng(0).random(50)
    for start in (-0.9 * step, 0, 0.99999):
        count = int((50 - start) / step) + 1
        source, target = np.full((2, count + 50 + 3 * MARGIN), 9, dtype)
        source[: MARGIN + 50] = np.r_[np.zeros(MARGIN), cells]
        resample(source, 50, target, count, dtype(start), dtype(step), False)
        totals = np.interp(start + step * np.arange(count + 1), range(51), np.r_[0, cells.cumsum()])
        np.testing.assert_allclose(target[:count], np.diff(totals), atol=2e-4)
