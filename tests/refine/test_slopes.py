"""The slopes that both penalties build on, against closed forms."""

import numpy as np
import pytest
import scipy.ndimage

from napari_mart.refine import _slope_kernels as kernels
from napari_mart.refine.blur import blur
from napari_mart.refine.slopes import Slopes


def forward(slopes, image):
    field = slopes.field()
    slopes.run(kernels.fill_slopes, field, slopes.cells, np.float32(image).ravel())
    return field


def adjoint(slopes, field):
    image = np.zeros(field.shape[2], np.float32)
    slopes.run(kernels.add_adjoint, image, slopes.cells, field)
    return image


def slopes_of(image):
    """Return (planes, 3, *shape)."""
    return forward(Slopes(np.ones(image.shape, bool)), image).reshape(-1, 3, *image.shape)


@pytest.mark.parametrize(
    "shape", [(2, 2), (5, 19), (70, 47), (9,), (1, 6), (4, 1, 5), (3, 4, 5, 2)]
)
def test_slopes_pass_a_dot_test_and_keep_to_their_norm(shape):
    rng = np.random.default_rng(0)
    slopes, image = Slopes(rng.random(shape) > 0.1, 3), rng.standard_normal(shape, np.float32)
    for _ in range(30):
        image = adjoint(slopes, forward(slopes, image / np.linalg.norm(image)))
    assert np.linalg.norm(image) <= 4

    slopes.cells.weights[:] *= rng.random(slopes.cells.weights.shape)
    slopes.cells.weights[:, 1] = slopes.cells.weights[:, 3] / 2
    field = rng.standard_normal(slopes.field().shape, np.float32)
    assert np.vdot(forward(slopes, image), field) == pytest.approx(
        np.vdot(image, adjoint(slopes, field)), abs=1e-4
    )


def test_slopes_of_a_plane_a_line_and_a_volume():
    rows, columns = np.indices((4, 5))
    (found,) = slopes_of(2 * columns - 3 * rows)
    np.testing.assert_allclose(found[:, :-1, :-1].reshape(3, -1).T, [[2, -3, 0]] * 12)
    assert not found[:, -1].any()
    assert not found[:, :, -1].any()

    np.testing.assert_allclose(slopes_of(np.array([0, 1, 4]))[0], [[1, 3, 0], [0] * 3, [0] * 3])

    z, y, x = np.indices((3, 4, 5))
    found = slopes_of(z + 2 * y + 4 * x)[:, :, 0, 0, 0] * np.sqrt(3)
    np.testing.assert_allclose(found, [[2, 1, 0], [4, 1, 0], [4, 2, 0]], rtol=1e-6)


@pytest.mark.parametrize("degrees", [0, 30, 100])
def test_weights_act_across_and_along_contours(degrees):
    rows, columns = np.indices((16, 16), np.float32)
    cos, sin = float(np.cos(np.radians(degrees))), float(np.sin(np.radians(degrees)))
    ramp, turned = cos * columns + sin * rows, cos * rows - sin * columns
    slopes = Slopes(np.ones((16, 16), bool))
    (tensors,) = slopes.tensors([ramp], 1)
    for k in range(ramp.size):
        kernels.weigh(slopes.cells, 0, k, *kernels.contour(tensors, k)[2:], 0.25, 1.0, 1.0)
    for image, expected in [(ramp, 0.25), (turned, 1)]:
        size = np.linalg.norm(forward(slopes, image)[0], axis=0).reshape(16, 16)
        np.testing.assert_allclose(size[:12, :12], expected, atol=1e-4)


def test_roughness_counts_at_a_lone_pixel_but_not_along_the_rest_of_a_supports_border():
    support, expected = np.zeros((2, 8, 8), bool)
    support[1:5, 1:5] = support[6, 6] = True
    expected[1:4, 1:4] = expected[5:7, 5:7] = True
    np.testing.assert_array_equal(Slopes(support).cells.kinds.reshape(8, 8) == 2, expected)


@pytest.mark.parametrize("sigma", [0.3, 1, 2, 9.5])
def test_blur_has_its_width(sigma):
    offsets = np.arange(-50, 51)
    blurred = blur(np.float32(offsets == 0), sigma)
    assert np.sqrt(blurred @ offsets**2) == pytest.approx(sigma, rel=1e-5)


@pytest.mark.parametrize("shape", [(5,), (70, 45), (3, 100), (9, 1, 40), (6, 7, 8)])
@pytest.mark.parametrize("sigma", [1.2, 4.5, 20])
def test_blur_is_close_to_scipys_gaussian_up_to_the_edges(shape, sigma):
    image = np.random.default_rng(0).random(shape, np.float32)
    image[: shape[0] // 2] += 1
    blurred = blur(image, sigma, threads=3)
    np.testing.assert_allclose(blurred, scipy.ndimage.gaussian_filter(image, sigma), atol=0.03)
    assert blurred.mean() == pytest.approx(image.mean(), rel=1e-5)
