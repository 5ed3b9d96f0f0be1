import re

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_mart as nm


@pytest.fixture
def user(newcomer):
    newcomer.open("Ray matrix")
    return newcomer


def matrix(user):
    """Return the ones of A as they are drawn."""
    return user.panel.matrix.image.image.max(axis=2) > 200


def framed(picture):
    """Return the rows and columns of the pixels that are lit."""
    x, y = picture.frames.getData()
    return sorted(zip(y[::6].astype(int).tolist(), x[::6].astype(int).tolist(), strict=True))


def figure(user, before):
    return float(re.search(rf"{before} (\d+(\.\d+)?)", user.told)[1])


@pytest.mark.usefixtures("window")
def test_two_views_of_a_painted_object_end_at_the_product_of_their_sums(user):
    panel = user.panel
    user.pick("object", "blank")
    assert not user.offered("ray")
    user.type("size", 4)
    user.type("angles", "0 90")
    user.press("paint")
    image = np.zeros((4, 4))
    for row, column, level in [(0, 0, 2), (1, 0, 6), (1, 2, 4), (3, 1, 8), (2, 3, 1)]:
        user.type("level", level)
        user.click_at(panel.object, column + 0.5, row + 0.5)
        image[row, column] = level
    user.wait()
    np.testing.assert_array_equal(panel.object.image.image, image)
    columns, rows = np.tile(np.eye(4), 4), np.repeat(np.eye(4), 4, axis=1)[::-1]
    np.testing.assert_array_equal(matrix(user), np.vstack([columns, rows]))
    assert panel.bars.opts["width"].tolist() == [8, 8, 4, 1, 8, 1, 10, 2]
    assert "rank is 7, so entropy settles 9 unknowns" in user.told

    user.click_at(panel.matrix, 3, 6.5)
    assert framed(panel.object) == framed(panel.estimate) == [(1, 0), (1, 1), (1, 2), (1, 3)]
    QTest.keyClick(panel.matrix.plot, Qt.Key.Key_Down)
    assert framed(panel.object)[0] == (0, 0)
    user.click_at(panel.estimate, 2.5, 1.5)
    assert [one.tolist() for one in panel.ones.getData()] == [[6.5, 6.5], [2.5, 6.5]]

    user.press("ray")
    assert "measured sum 8, current sum 5.25, factor 1.524" in user.told
    np.testing.assert_allclose(panel.estimate.image.image[0], [2, 21 / 16, 21 / 16, 21 / 16])
    user.press("view")
    np.testing.assert_allclose(panel.estimate.image.image, np.tile(image.mean(axis=0), (4, 1)))
    user.press("view")
    independent = np.outer(image.sum(axis=1), image.sum(axis=0)) / image.sum()
    np.testing.assert_allclose(panel.estimate.image.image, independent)
    np.testing.assert_allclose(panel.dots.getData()[0], panel.bars.opts["width"])
    user.press("restart")
    np.testing.assert_allclose(panel.estimate.image.image, image.mean())
    user.type("size", 8)
    np.testing.assert_array_equal(panel.object.image.image, np.kron(image, np.ones((2, 2))))


def test_the_predicted_factor_is_the_one_that_the_sweeps_show(user):
    A, truth = matrix(user), user.panel.object.image.image.ravel()
    assert figure(user, "rank is") == np.linalg.matrix_rank(A)
    plain = figure(user, "convergence factor")
    user.press("sweep")
    user.press("sweeps")
    start = np.full(truth.size, truth.mean())
    same = nm.solve(A, A @ truth, prior=start, tol=0, max_iter=11).x
    np.testing.assert_allclose(user.panel.estimate.image.image.ravel(), same)
    user.press("sweeps")
    assert figure(user, "factor was") == pytest.approx(plain, abs=0.005)
    left = user.model.sums - user.model.current

    user.press("best")
    assert float(user.control("omega").text()) == figure(user, "best ω is") > 1
    assert figure(user, "convergence factor") < plain
    user.press("sweep")
    user.press("sweeps")
    user.press("sweeps")
    assert np.linalg.norm(user.model.sums - user.model.current) < 0.1 * np.linalg.norm(left)


def test_what_cannot_be_used_leaves_the_lesson_as_it_was(user):
    before = matrix(user)
    for name, text, words in [
        ("size", 33, "from 4 to 32"),
        ("angles", "", "Angles must be degrees"),
        ("angles", " ".join(map(str, range(25))), "room for 24"),
        ("omega", 2, "below 2"),
    ]:
        user.type(name, text)
        assert words in user.warned
        np.testing.assert_array_equal(matrix(user), before)
    user.type("size", 32)
    assert matrix(user).shape[1] == 1024
    assert (matrix(user).sum(axis=0) == 3).all()
    user.press("reset")
    np.testing.assert_array_equal(matrix(user), before)
