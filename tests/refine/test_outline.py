"""An outline is taken from a wedge only where the edges of the shadows tell it."""

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.refine.outline import _ellipse, outlined
from napari_mart.tomography.execute import blocks_of
from napari_mart.tomography.planning import make_plan
from napari_mart.tomography.settings import Settings

SIZE, WEDGE = 80, np.linspace(20, 80, 13)
AXIS = (np.arange(4 * SIZE) + 0.5) / (2 * SIZE) - 1
Z = AXIS - 1j * AXIS[:, None]
W = (Z - 0.1 + 0.05j) * np.exp(0.5j)
ELLIPSE = np.hypot(W.real / 0.8, W.imag / 0.55) < 1
HOLE = abs(Z - 0.2) < 0.2


def scanned(fine, angles=WEDGE, fan=False, noise=0.002):
    truth = fine.reshape(SIZE, 4, SIZE, 4).mean(axis=(1, 3))
    beam = nm.ParallelBeam(angles, n_bins=SIZE + 6, center=41, shape=SIZE)
    if fan:
        beam = nm.FanBeam(
            angles, n_bins=SIZE + 6, source_to_axis=150, axis_to_detector=0, shape=SIZE
        )
    data = nm.project(fine * 1.0, beam.refined(4))
    return nm.Scan(np.random.default_rng(0).normal(data, noise * data.max()), beam, truth=truth)


def outline(scan):
    (block,) = blocks_of(*make_plan(scan, None, Settings(repair=False)))
    within = outlined(block._measured().data)
    return within and within.rays.support


@pytest.mark.parametrize("fan", [False, True])
def test_a_slanted_ellipse_off_the_axis_is_found(fan):
    found, true = outline(scanned(ELLIPSE & ~HOLE, fan=fan)), scanned(ELLIPSE).truth
    assert found[true > 0.2].all()
    assert found.sum() < 1.15 * true.sum()


@pytest.mark.parametrize(
    ("fine", "angles"),
    [
        (np.maximum(abs(W.real), abs(W.imag)) < 0.55, WEDGE),
        (abs(W) < 0.65 + 0.08 * np.cos(3 * np.angle(W)), WEDGE),
        (ELLIPSE + 0.03 * (abs(Z) < 0.98), WEDGE),
        (ELLIPSE, np.linspace(20, 26, 13)),
        (ELLIPSE, np.arange(13) * 12),
    ],
    ids=["square", "lobes", "faint holder", "too narrow", "no wedge"],
)
@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_nothing_else_is_taken_for_one(fine, angles):
    assert outline(scanned(fine, angles)) is None


def test_the_outline_mends_the_picture_and_is_named():
    holes = np.any(
        [abs(Z - c) < 0.16 for c in (0.3, -0.3 + 0.1j, 0.1 + 0.45j, -0.1 - 0.4j)], axis=0
    )
    scan = scanned((np.hypot(W.real / 0.85, W.imag / 0.75) < 1) & ~holes, np.linspace(-20, 20, 13))
    found, free = (
        nm.reconstruct(scan, refine="auto", repair=False, support=one) for one in (None, "all")
    )
    assert (found.settings["outline"], free.settings["outline"]) == ("ellipse", None)
    errors = [np.linalg.norm(one.image - scan.truth) for one in (found, free)]
    assert errors[0] < 0.9 * errors[1]
    stack = nm.reconstruct(
        np.stack([scan.sinogram] * 2, axis=1), scan.geometry, refine="auto", repair=False
    )
    assert (stack.settings["outline"], stack.settings["couple"]) == ("ellipse", False)


def test_a_rippled_outline_is_no_ellipse_however_many_views_fix_one():
    normals = np.radians(np.r_[0:100, 180:280])
    assert _ellipse(normals, 50 + 0.05 * np.cos(25 * normals), 1).min() > 50
    assert _ellipse(normals, 50 + 0.4 * np.cos(25 * normals), 1) is None
