import numpy as np
import pytest
from scipy import ndimage

import napari_mart as nm
from napari_mart._errors import collect_warnings

ANGLES = np.arange(6) * 30.0
GEOMETRIES = [
    nm.ParallelBeam(ANGLES, n_bins=96),
    nm.ParallelBeam(ANGLES, shape=(141, 180), center=110, pixel_size=1e-6),
    nm.FanBeam(ANGLES, n_bins=80, source_to_axis=200, axis_to_detector=50, shape=64),
]


def said(change, geometry=GEOMETRIES[0]):
    """Reconstruct 'after' with a changed 'before' as its prior."""
    prior = change(nm.simulate("before", geometry).truth)
    with collect_warnings() as caught:
        scan = nm.simulate("after", geometry, noise=0.01, rng=0)
        nm.reconstruct(scan, prior=prior, tol=0, max_iter=1)
    return [str(warning) for warning in caught]


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (np.flipud, "flipped top to bottom"),
        (np.fliplr, "flipped left to right"),
        (lambda prior: nm.phantoms.load("beads", 180)[: len(prior), : prior.shape[1]], "detail"),
        (lambda prior: prior * (np.arange(prior.shape[1]) < prior.shape[1] / 2), "zero where"),
    ],
)
def test_a_fault_gives_one_warning(geometry, change, words):
    (message,) = said(change, geometry)
    assert words in message


@pytest.mark.parametrize("change", [np.transpose, np.rot90, np.flip])
def test_the_suggested_code_repairs_the_prior(change):
    (message,) = said(change)
    code = message.rpartition("pass ")[2].removesuffix(".")
    before = nm.phantoms.load("before", 96)
    repaired = eval(code, {"numpy": np, "prior": change(before)})
    assert np.linalg.norm(repaired - before) < 0.1 * np.linalg.norm(before)


def test_a_hole_that_no_ray_passes_clear_through():
    def punch(prior):
        prior[35:60, 25:50] = 0
        return prior

    (message,) = said(punch)
    assert "zero where" in message


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(
    "change",
    [
        lambda prior: 1e20 * prior,
        lambda prior: ndimage.gaussian_filter(prior, 4),
        lambda prior: prior > 0,
        np.ones_like,
    ],
)
def test_an_honest_prior_passes(geometry, change):
    assert not said(change, geometry)


@pytest.mark.parametrize("shape", [(16, 16), (6, 16)])
def test_noisy_chords_still_show_a_flipped_prior(shape):
    across, ones = np.linspace(-0.95, 0.95, 20), np.ones(20)
    starts = np.r_[np.c_[across, -ones], np.c_[-ones, across]]
    ends = np.r_[np.c_[across, ones], np.c_[ones, across]]
    lines = nm.Lines(starts, ends, shape=shape, extent=((-1, 1), (-1, 1)))
    x, y = lines.pixel_centers()
    truth = np.exp(-15 * ((x - 0.3) ** 2 + y**2))
    data = nm.project(truth, lines)
    data += np.random.default_rng(0).normal(0, 0.1 * data.max(), 40)
    with pytest.warns(nm.DataWarning, match="flipped"):
        nm.reconstruct(data, lines, prior=truth[:, ::-1])
