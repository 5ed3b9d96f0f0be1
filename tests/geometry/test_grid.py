"""Coarser copies of every geometry, and the directions of its views."""

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.geometry.grid import enlarge, shrink

TURNS = np.radians([0, 40, 100])
WINDOW = {"extent": ((-1, 1), (-2, 2)), "shape": (45, 38)}
PARALLEL = nm.ParallelBeam(
    [0, 33, 120], n_bins=67, shape=(45, 38), center=35.2, axis_offset=(2, -1)
)
GEOMETRIES = [
    PARALLEL,
    nm.FanBeam([0, 70], n_bins=90, source_to_axis=29.8, axis_to_detector=9, shape=(45, 38)),
    nm.PhaseSpace(
        [[[np.cos(t), np.sin(t)], [0, 1]] for t in TURNS], np.linspace(-1.3, 1.3, 50) ** 3, **WINDOW
    ),
    nm.Lines([(-1, -2), (0, -3), (-2, 0.3)], [(1, 2), (0.1, 3), (2, 0)], **WINDOW),
    nm.SystemMatrix(nm.ray_matrix(PARALLEL, model="strip", support="all"), shape=(45, 38)),
]


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=lambda one: type(one).__name__)
@pytest.mark.parametrize("factor", [1, 2, 2.7])
def test_a_coarse_copy_sees_the_shrunk_image_as_the_binned_data(geometry, factor):
    rows, columns = np.indices(geometry.shape)
    image = np.exp(-((rows - 20) ** 2 + (columns - 21) ** 2) / 70)
    coarse, binning = geometry.coarsened(factor)
    wanted = binning @ np.hstack(nm.project(image, geometry))
    found = np.hstack(nm.project(shrink(image, factor), coarse))
    assert np.linalg.norm(found - wanted) < 0.03 * factor * np.linalg.norm(wanted)
    assert coarse.n_views == geometry.n_views


@pytest.mark.parametrize("shape", [(17,), (12, 9), (8, 11, 10)])
def test_a_ramp_keeps_its_place_when_it_is_shrunk_and_enlarged(shape):
    ramp, inner = np.indices(shape).sum(axis=0) * 1.0, (slice(3, -3),) * len(shape)
    assert shrink(ramp, 2).sum() * 2 ** len(shape) == pytest.approx(ramp.sum())
    np.testing.assert_allclose(enlarge(shrink(ramp, 2), 2, shape)[inner], ramp[inner])


@pytest.mark.parametrize(
    ("angles", "labels"),
    [
        ([0, 90, 180, 270], [0, 1, 0, 1]),
        ([120, -0.4, 60, 180.3, 240.1], [2, 0, 1, 0, 1]),
        ([10, 11, 12, 13], [0, 1, 2, 3]),
        ([5, 5, 185], [0, 0, 0]),
        (np.arange(5) * 137.5, [0, 4, 3, 2, 1]),
    ],
)
def test_opposite_and_nearly_equal_views_share_a_direction(angles, labels):
    assert nm.ParallelBeam(angles, n_bins=4).directions().tolist() == labels
    cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    matrices = [[[3 * c, 1.5 * s], [0, 1]] for c, s in zip(cos, sin, strict=True)]
    assert nm.PhaseSpace(matrices, [0, 1], **WINDOW).directions().tolist() == labels
