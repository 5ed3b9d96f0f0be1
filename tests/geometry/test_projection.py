"""Projections against closed forms and peers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.transform import radon

import napari_mart as nm

ANGLES = np.array([0, 20, 45, 70, 90, 110, 135, 170, 200, -60.0])
X, Y, WIDTH = 6.0, -4.0, 4.0


def blob(shape):
    rows, columns = np.indices(shape)
    x, y = columns - (shape[1] - 1) / 2, (shape[0] - 1) / 2 - rows
    return np.exp(-((x - X) ** 2 + (y - Y) ** 2) / (2 * WIDTH**2)).round(6)


def line_integral(distance):
    return np.sqrt(2 * np.pi) * WIDTH * np.exp(-(distance**2) / (2 * WIDTH**2))


def error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("shape", [(64, 64), (63, 63), (55, 70)])
def test_a_parallel_beam_follows_the_conventions(shape):
    geometry = nm.ParallelBeam(
        ANGLES, shape=shape, n_bins=80, center=37.3, pixel_size=2, bin_size=1.7
    )
    theta = np.radians(ANGLES)[:, None]
    distance = (np.arange(80) - 37.3) * 1.7 / 2 - X * np.cos(theta) - Y * np.sin(theta)
    assert error(nm.project(blob(shape), geometry), 2 * line_integral(distance)) < 0.01


def test_a_fan_beam_follows_the_conventions():
    geometry = nm.FanBeam(
        ANGLES, n_bins=90, source_to_axis=70, axis_to_detector=40, pixel_size=1, shape=64, center=43
    )
    turn = np.exp(1j * np.radians(ANGLES))[:, None]
    source, ends = -70j * turn, ((np.arange(90) - 43) * geometry.bin_size + 40j) * turn
    distance = ((X + 1j * Y - source) * np.conj(ends - source)).imag / abs(ends - source)
    assert error(nm.project(blob((64, 64)), geometry), line_integral(distance)) < 0.005


def test_a_fan_beam_agrees_with_astra():
    astra = pytest.importorskip("astra")
    geometry = nm.FanBeam(
        ANGLES,
        n_bins=70,
        source_to_axis=90,
        axis_to_detector=50,
        bin_size=1.5,
        pixel_size=1,
        shape=64,
    )
    rays = astra.create_proj_geom("fanflat", 1.5, 70, np.radians(ANGLES), 90, 50)
    projector = astra.create_projector("strip_fanflat", rays, astra.create_vol_geom(64, 64))
    image = blob((64, 64))
    assert error(nm.project(image, geometry), astra.create_sino(image, projector)[1]) < 0.01


@pytest.mark.parametrize("size", [63, 64])
def test_the_skimage_convention(size):
    image = blob((size, size))
    theirs = radon(image, ANGLES)
    assert error(nm.project(image, ANGLES, convention="skimage"), theirs) < 0.005
    assert error(nm.reconstruct(theirs, ANGLES, convention="skimage").image, image) < 0.06


def test_area_weights_are_exact():
    geometry = nm.ParallelBeam([45], shape=1, n_bins=3)
    tip = (np.sqrt(2) / 2 - 0.5) ** 2  # the corner of a diamond beyond the middle bin
    assert_allclose(nm.project([[1]], geometry), [[tip, 1 - 2 * tip, tip]])


@pytest.mark.parametrize("shape", [(64, 64), (63, 63), (50, 71)])
def test_digital_lines_keep_mass_and_do_not_shift(shape):
    geometry, image = nm.ParallelBeam(ANGLES, shape=shape, pixel_size=3), blob(shape)
    sums, views = nm.ray_sums(nm.project(image, geometry), geometry), geometry.rays().views
    own = nm.ray_matrix(geometry) @ image.ravel()
    assert_allclose(np.bincount(views, sums), image.sum())
    shift = np.bincount(views, (own - sums) * np.arange(len(sums))) / image.sum()
    assert abs(shift).max() < 0.05


def test_free_pixels_are_those_that_every_view_sees():
    geometry = nm.FanBeam(
        ANGLES, n_bins=30, source_to_axis=50, axis_to_detector=25, center=12.2, shape=(33, 28)
    )
    rows, columns = np.indices(geometry.shape)
    points = (columns - 13.5 + 1j * (16 - rows))[..., None] * geometry.pixel_size
    points = points * np.exp(-1j * np.radians(ANGLES))
    bins = 12.2 + points.real * 75 / (50 + points.imag)
    assert (geometry.default_support() == (abs(bins - 14.5) <= 15).all(axis=-1)).all()


def test_bare_angles_warn_of_missed_corners():
    with pytest.warns(nm.DataWarning, match="misses"):
        nm.project(np.ones((16, 16)), [0, 45])
    assert_allclose(nm.project(np.ones((2, 3, 3)), [0, 90]), np.full((2, 2, 3), 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nm.ParallelBeam([0, np.nan], n_bins=8), "index 1"),
        (lambda: nm.ParallelBeam(8, n_bins=8), "one angle"),
        (lambda: nm.ParallelBeam([0]), "n_bins"),
        (lambda: nm.ParallelBeam([0], n_bins=8, center=9), "off the detector"),
        (lambda: nm.ParallelBeam([0], n_bins=8, pixel_size=0), "above 0"),
        (lambda: nm.FanBeam([0], n_bins=64, source_to_axis=0.4, axis_to_detector=0), "source"),
        (lambda: nm.project(np.ones((4, 5)), nm.ParallelBeam([0], n_bins=4)), "shape"),
        (lambda: nm.project([[np.nan]], [0]), "NaN"),
        (lambda: nm.ray_matrix([0, 90]), "geometry"),
        (lambda: nm.ray_matrix(nm.ParallelBeam(range(180), n_bins=30000)), "GiB"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(nm.InputError, match=message):
        build()
