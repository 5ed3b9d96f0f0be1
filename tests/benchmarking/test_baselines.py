import numpy as np
import pytest

import napari_mart as nm
from napari_mart.benchmarking.baselines import filtered_back_projection, prior_alone, sart
from napari_mart.benchmarking.metrics import error, ssim

ANGLES = np.arange(0, 180, 3.0)


@pytest.mark.parametrize("method", [filtered_back_projection, sart])
@pytest.mark.parametrize(
    "options",
    [
        {"n_bins": 48},
        {"n_bins": 49},
        {"n_bins": 90, "shape": (47, 58), "center": 41.3, "pixel_size": 0.2, "bin_size": 0.15},
        {"n_bins": 48, "center": 24, "axis_offset": (0.5, 0.5)},
    ],
)
def test_scikit_image_is_given_the_right_axis_and_scale(method, options):
    scan = nm.simulate("blobs", nm.ParallelBeam(ANGLES, **options))
    assert error(method(scan.sinogram, scan.geometry), scan.truth) < 0.04  # half a pixel gives 0.1


def test_back_projection_refuses_a_fan():
    fan = nm.FanBeam(ANGLES, n_bins=16, source_to_axis=90, axis_to_detector=10)
    with pytest.raises(nm.InputError, match="parallel"):
        filtered_back_projection(np.ones((60, 16)), fan)


def test_the_prior_alone_takes_the_datas_units():
    scan = nm.simulate("holes", ANGLES, size=32)
    assert error(prior_alone(scan.sinogram, scan.geometry, 7 * scan.truth), scan.truth) < 1e-3


def test_metrics_see_only_the_disc_and_no_units():
    truth = nm.phantoms.load("holes", 64)
    image = 1.1 * truth
    image[0, 0] = 50
    assert error(image, truth) == pytest.approx(0.1)
    assert ssim(truth, truth) == pytest.approx(1)
    assert ssim(1e-20 * image, 1e-20 * truth) == pytest.approx(ssim(image, truth))
    assert ssim(truth.T, truth) < ssim(image, truth) < 1
    assert np.isnan(error(image, 0 * truth))
