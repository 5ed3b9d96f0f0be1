"""The slopes that both penalties build on, against closed forms."""

import numpy as np
import pytest

from napari_mart.refine.slopes import Slopes, blur


def slopes_of(image):
    """Return (planes, 3, *shape)."""
    return Slopes(np.ones(image.shape, bool)).of(np.float32(image)).reshape(-1, 3, *image.shape)


@pytest.mark.parametrize(
    "shape", [(2, 2), (5, 19), (70, 47), (9,), (1, 6), (4, 1, 5), (3, 4, 5, 2)]
)
def test_slopes_pass_a_dot_test_and_keep_to_their_norm(shape):
    rng = np.random.default_rng(0)
    slopes, image = Slopes(rng.random(shape) > 0.1), rng.standard_normal(shape, np.float32)
    for _ in range(30):
        image = slopes.adjoint(slopes.of(image / np.linalg.norm(image)))
    assert np.linalg.norm(image) <= 4

    contours = slopes.contours([image], 1)
    slopes.weigh(contours, *rng.random((3, *contours.cos.shape), np.float32))
    field = rng.standard_normal(slopes.of(image).shape, np.float32)
    assert np.vdot(slopes.of(image), field) == pytest.approx(
        np.vdot(image, slopes.adjoint(field)), abs=1e-4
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
    slopes, ones = Slopes(np.ones((16, 16), bool)), np.ones((16, 16), np.float32)
    slopes.weigh(slopes.contours([ramp], 1), 0.25 * ones, 1, ones)
    for image, expected in [(ramp, 0.25), (turned, 1)]:
        size = np.linalg.norm(slopes.of(image)[0], axis=0).reshape(16, 16)
        np.testing.assert_allclose(size[:12, :12], expected, atol=1e-4)


def test_roughness_counts_at_a_lone_pixel_but_not_along_the_rest_of_a_supports_border():
    support, expected = np.zeros((2, 8, 8), bool)
    support[1:5, 1:5] = support[6, 6] = True
    expected[1:4, 1:4] = expected[5:7, 5:7] = True
    np.testing.assert_array_equal(Slopes(support).cells[0], expected)


@pytest.mark.parametrize("sigma", [2, 9.5])
def test_blur_has_its_width(sigma):
    offsets = np.arange(-50, 51)
    assert np.sqrt(blur(1.0 * (offsets == 0), sigma) @ offsets**2) == pytest.approx(sigma, rel=0.03)
