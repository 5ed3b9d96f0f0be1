import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_mart as nm

SQUARE = {"extent": ((0, 2), (0, 2)), "shape": 2}


def test_weights_are_lengths_with_row_0_on_top():
    lines = nm.Lines(
        [(-1, 1.5), (0, 0), (1, -5)], [(1.5, 1.5), (2, 2), (1, 5)], weights=[2, 1, 1], **SQUARE
    )
    expected = [[2, 1, 0, 0], [0, 2**0.5, 2**0.5, 0], [0.5, 0.5, 0.5, 0.5]]
    assert_allclose(nm.ray_matrix(lines).toarray(), expected)


def test_the_isttok_authors_matrix(shared):
    folder = shared / "data" / "isttok"
    table = np.loadtxt(folder / "cameras.csv", delimiter=",", skiprows=1, usecols=range(1, 6))
    lines = nm.Lines(
        table[:, :2], table[:, 2:4], weights=table[:, 4], extent=[(-100, 100)] * 2, shape=15
    )
    theirs = np.load(folder / "projections.npy").reshape(32, -1)
    assert_allclose(nm.ray_matrix(lines).toarray(), theirs, atol=1e-10)


def test_each_frame_resumes_from_the_one_before():
    rng = np.random.default_rng(0)
    lines = nm.Lines(*rng.uniform(0, 2, (2, 25, 2)), extent=((0, 2), (0, 2)), shape=6)
    image = rng.uniform(1, 3, (6, 6))
    frames = nm.project([image, image * 1.001, image * 0, image[::-1]], lines)
    series = nm.reconstruct(frames, lines, tol=1e-6, max_iter=10**4)
    assert series.slices[1].iterations < series.slices[0].iterations / 10
    for frame, found in zip(frames, series.image, strict=True):
        assert_allclose(
            found, nm.reconstruct(frame, lines, method="newton-cg", tol=1e-9).image, rtol=1e-3
        )


def test_signal_on_a_line_that_misses_the_image():
    lines = nm.Lines([(0, 1), (0, 5)], [(2, 1), (2, 5)], **SQUARE)
    with pytest.warns(nm.DataWarning, match="miss the support"):
        nm.reconstruct([1, 1], lines)
    with pytest.raises(nm.InputError, match="Transpose"):
        nm.reconstruct(np.ones((2, 7)), lines)


def test_a_weak_line_counts_as_much_as_its_noise_allows():
    lines = nm.Lines([(0, 0.5), (0, 1.5)], [(2, 0.5), (2, 1.5)], weights=[1, 0.001], **SQUARE)
    image = [[5, 5], [1, 1]]
    assert_allclose(nm.reconstruct(nm.project(image, lines), lines).image, image, rtol=0.03)
