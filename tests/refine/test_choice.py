"""Each rule of the choice: at its limits on made-up scores, and what it gains on scans."""

import math
import types
import warnings

import numpy as np
import pytest
import scipy.sparse

import napari_mart as nm
from napari_mart.refine import choose


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def chosen(
    misfits=2.0, errors=1.0, edges=0.1, views=8, prior=0, bounded=2.0, area=90, upper=math.inf,
    by_strength=lambda strength: 1, noise=0.01, shape=(10, 10), grainy=False,
):  # fmt: skip
    """Choose from 50 rays, given smooth's and a bound's scores as multiples of those of edges."""
    data = types.SimpleNamespace(weights=np.ones(50), unit=1.0)
    image = np.append(np.repeat([2.0, 3.0], [area - 5, 5]), np.zeros(100 - area))
    flat = {"start": np.zeros(shape), "grainy": grainy}
    judge = types.SimpleNamespace(
        levels=[types.SimpleNamespace(prior=np.full(100, prior), data=data, **flat)],
        directions=views,
        noise=lambda: noise,
        prepare=lambda *choices: None,
        changes=lambda choice: [image],
        misfit=lambda c: misfits if c.penalty.name == "smooth" else bounded ** (c.upper < upper),
        error=lambda c: edges * errors ** (c.penalty.name == "smooth") * by_strength(c.strength),
    )
    choice = choose.choose(judge, None, upper)
    return choice.penalty.name, choice.strength, choice.upper


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ({"misfits": 1.2, "errors": 0.8}, "smooth"),
        ({"misfits": 1.2, "errors": 0.9}, "edges"),
        ({"misfits": 0.8, "errors": 1.2}, "smooth"),
        ({"misfits": 0.9, "errors": 1.2}, "edges"),
        ({"misfits": 0.8, "errors": 1.1, "shape": (4, 5, 5)}, "edges"),
        ({"misfits": 1.2, "errors": 0.95, "shape": (4, 5, 5)}, "smooth"),
        ({"misfits": 1.2, "errors": 1.2, "shape": (4, 5, 5), "grainy": True}, "smooth"),
        ({"misfits": 1.02, "errors": 1.5, "views": 5}, "smooth"),
        ({"misfits": 1.02, "errors": 1.5, "views": 6}, "edges"),
        ({"misfits": 1.06, "errors": 1.5, "views": 5}, "edges"),
        ({"misfits": 1.02, "errors": 2.0, "views": 5}, "edges"),
        ({"misfits": 1.02, "errors": 1.5, "views": 5, "prior": 1}, "edges"),
        ({"edges": 0.2}, "edges"),
        ({"edges": 0.3}, "smooth"),
        ({"edges": 0.3, "area": 40}, "edges"),
        ({"edges": 0.3, "bounded": 1.0}, "edges"),
        ({"edges": 0.3, "noise": 0.25}, "edges"),
        ({"misfits": 1.2, "errors": 0.9, "noise": 0.25}, "smooth"),
    ],
)
def test_the_penalty(scores, expected):
    assert chosen(**scores)[0] == expected


def test_the_bound():
    assert chosen(bounded=1.03)[2] == pytest.approx(2.02)  # the plateau, and not the peak of 3
    assert chosen(bounded=1.07)[2] == math.inf
    assert chosen(bounded=1.0, upper=5)[2] == 5


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ({2: 0.95}, 1),
        ({2: 0.9}, 2),
        ({2: 0.9, 4: 0.8, 8: 0.7, 16: 0.6}, 8),
        ({2: 0.9, 4: 0.88, 8: 0.1}, 2),
        ({0.5: 0.8}, 1),
        ({0.5: 0.7, 0.25: 0.5}, 0.25),
    ],
)
def test_the_strength(errors, expected):
    assert chosen(by_strength=lambda strength: errors.get(strength, 1))[1] == expected


def test_left_out_views_make_up_for_a_noise_that_is_stated_too_high():
    scan = nm.simulate("holes", np.arange(12) * 15, size=32, noise=0.02, rng=0)
    given = {"refine": "edges", "noise": 0.2 * scan.sinogram.max()}
    with warnings.catch_warnings(action="ignore", category=nm.DataWarning):
        tuned, plain = (nm.reconstruct(scan, strength=s, **given) for s in ("auto", 1))
    assert tuned.settings["strength"] < 1
    assert error(tuned.image, scan.truth) < 0.8 * error(plain.image, scan.truth)


@pytest.mark.parametrize(("size", "views", "solves"), [(24, 5, 5), (24, 16, 8), (64, 16, 4)])
def test_large_problems_leave_out_only_every_other_group(monkeypatch, size, views, solves):
    left_out, without = set(), choose.without

    def spy(level, views):
        left_out.add(tuple(views))
        return without(level, views)

    monkeypatch.setattr(choose, "without", spy)
    nm.reconstruct(nm.simulate("blobs", np.arange(views) * 180 / views, size=size), refine="smooth")
    assert len(left_out) == solves


def test_opposite_views_are_left_out_together():
    half, full, jittered = (
        nm.reconstruct(nm.simulate("shepp-logan", angles, size=40), refine="edges")
        for angles in (np.arange(4) * 45, np.arange(8) * 45, np.arange(8) * 45.1 - 0.2)
    )
    assert half.validation_error > 0.2
    assert full.validation_error == pytest.approx(half.validation_error, rel=0.2)
    assert jittered.validation_error == pytest.approx(half.validation_error, rel=0.2)


@pytest.mark.parametrize("kind", ["parallel", "fan", "matrix"])
def test_four_views_over_a_full_turn_cannot_be_validated(kind):
    geometry = nm.ParallelBeam(np.arange(4) * 90 + 10, n_bins=32)
    if kind == "fan":
        geometry = nm.FanBeam(geometry.angles, n_bins=32, source_to_axis=200, axis_to_detector=0)
    if kind == "matrix":
        A = nm.ray_matrix(geometry, model="strip")
        geometry = nm.SystemMatrix(A, shape=(32, 32), view_sizes=[32] * 4)
    with pytest.warns(nm.DataWarning, match="needs 4 directions and has 2"):
        result = nm.reconstruct(nm.simulate("shepp-logan", geometry), refine="auto")
    assert (result.validation_error, result.spread, result.estimated_error) == (None, None, None)


@pytest.mark.parametrize("name", ["holes", "shepp-logan"])
def test_the_order_and_the_sense_of_chords_do_not_matter(name):
    rng = np.random.default_rng(0)
    starts, ends = (np.c_[z.real, z.imag] for z in 1.2 * np.exp(2j * np.pi * rng.random((2, 90))))
    order, window = rng.permutation(90), {"extent": ((-1, 1), (-1, 1)), "shape": 20}
    scan = nm.simulate(name, nm.Lines(starts, ends, **window), noise=0.01, rng=0)
    turned = nm.Lines(ends[order], starts[order], **window)
    first = nm.reconstruct(scan, refine="auto")
    second = nm.reconstruct(scan.sinogram[order], turned, refine="auto")
    assert second.validation_error == pytest.approx(first.validation_error, rel=0.02)
    assert error(second.image, first.image) < 0.005


def test_edges_win_from_few_views_where_they_predict_far_better():
    z, y, x = np.indices((14, 14, 14))
    ball = (np.linalg.norm([z - 7, y - 7, x - 7], axis=0) < 6) * 1.0
    ball -= np.linalg.norm([z - 8, y - 9, x - 5], axis=0) < 2.5
    pairs = [(z, y), (z, x), (y, x), (z, y + x), (y, z - x)]
    rays = [np.unique(99 * a + b, return_inverse=True)[1].ravel() for a, b in pairs]
    views = [scipy.sparse.csr_array((np.ones(z.size), (ray, np.arange(z.size)))) for ray in rays]
    sizes = [view.shape[0] for view in views]
    geometry = nm.SystemMatrix(scipy.sparse.vstack(views), shape=ball.shape, view_sizes=sizes)
    scan = nm.simulate(ball, geometry, noise=0.005, rng=0)
    auto = nm.reconstruct(scan, refine="auto")
    assert error(auto.image, ball) < 0.4 * error(nm.reconstruct(scan).image, ball)
