"""One refinement on several threads."""

import threading
import time

import numpy as np
import pytest

import napari_mart as nm
from napari_mart._threads import in_parallel
from napari_mart.operators import shifted
from napari_mart.refine import choose, crew, force, pyramid

ANGLES = np.arange(6) * 30 + 7


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    monkeypatch.setattr(pyramid, "_PIXELS_PER_THREAD", 2500)
    monkeypatch.setattr(pyramid, "cores", lambda: 3)
    monkeypatch.setattr(shifted, "_PIXELS_PER_PRODUCT", 2500)
    monkeypatch.setattr(shifted, "_PIXELS_PER_SWEEP", 2500)
    monkeypatch.setattr(crew, "_BREAK", 1)


@pytest.mark.parametrize(("name", "refine"), [("holes", "edges"), ("blobs", "smooth")])
@pytest.mark.usefixtures("unlearned")
def test_the_picture_does_not_depend_on_the_workers(name, refine):
    scan = nm.simulate(name, ANGLES, size=90, noise=0.01, rng=0)
    one, three = (nm.reconstruct(scan, refine="auto", workers=n) for n in (1, 3))
    assert one.settings["refine"] == refine
    np.testing.assert_array_equal(three.image, one.image)
    np.testing.assert_array_equal(three.spread, one.spread)


@pytest.mark.parametrize("refine", ["edges", "smooth"])
def test_nor_does_a_volume_whose_cells_span_several_shares(refine):
    rng, shape = np.random.default_rng(0), (2, 70, 70)
    A = rng.random((40, np.prod(shape))) < 0.02
    geometry, run = (
        nm.SystemMatrix(1.0 * A, shape=shape),
        {"strength": 0.01, "tol": 0, "max_iter": 2},
    )
    data = A @ rng.random(A.shape[1])
    one, three = (
        nm.reconstruct(
            data,
            geometry,
            refine=refine,
            noise=0.1,
            support=A.any(0).reshape(shape),
            workers=n,
            **run,
        )
        for n in (1, 3)
    )
    np.testing.assert_array_equal(three.image, one.image)


@pytest.mark.parametrize("refine", ["edges", "smooth"])
def test_a_kernel_finds_the_force_that_two_products_give(refine, monkeypatch):
    scan = nm.simulate(
        "holes", nm.ParallelBeam(ANGLES, n_bins=70, pixel_size=0.3), noise=0.01, rng=0
    )
    scan.sinogram[2, 30:40] = np.nan
    run = {"refine": refine, "strength": 1, "tol": 0, "max_iter": 2, "support": "all"}
    with pytest.warns(nm.DataWarning, match="left out"):
        fused = nm.reconstruct(scan, **run).image
    monkeypatch.setattr(force, "Phases", int)
    with pytest.warns(nm.DataWarning, match="left out"):
        apart = nm.reconstruct(scan, **run).image
    np.testing.assert_allclose(fused, apart, atol=1e-3)


def test_trials_are_shared_out_but_a_denoiser_stays_on_one_thread(monkeypatch):
    scan, seen, settle = nm.simulate("blobs", ANGLES, size=24), set(), choose.settle

    def spy(*arguments, **keywords):
        seen.add(threading.get_ident())
        time.sleep(0.01)
        return settle(*arguments, **keywords)

    monkeypatch.setattr(choose, "settle", spy)
    nm.reconstruct(scan, refine=lambda image, sigma: image / (1 + sigma), workers=2)
    assert seen == {threading.get_ident()}
    nm.reconstruct(scan, refine="auto", workers=2)
    assert len(seen) > 1


def test_no_member_passes_a_stage_that_a_slow_one_has_not_reached():
    order = []

    def work(member, resumed):
        for stage in range(resumed, 3):
            if not crew.all_ready(member, stage):
                return stage, False
            time.sleep(0.02 * (member.rank == stage))
            order.append(stage)
        return 3, True

    assert crew.Crew(3).run(work) == 3
    assert order == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("failing", [0, 1])
def test_a_member_that_fails_leaves_nobody_waiting(failing):
    def work(member, resumed):
        if member.rank == failing:
            raise KeyboardInterrupt
        return 1, crew.all_ready(member, 1)

    with pytest.raises(KeyboardInterrupt):
        crew.Crew(2).run(work)


def test_no_further_item_is_started_after_an_error():
    started = []

    def work(item):
        started.append(item)
        time.sleep(0.01 * item)
        return 1 / (item - 1)

    with pytest.raises(ZeroDivisionError):
        in_parallel(work, range(40), 2)
    assert len(started) < 20


def test_a_crew_that_mostly_waits_leaves_the_work_to_one_member(monkeypatch):
    def work(member, resumed):
        sizes.add(member.size)
        time.sleep(0.3 * member.rank)
        return 1, crew.all_ready(member, 1)

    monkeypatch.setattr(crew, "_BREAK", 100)
    monkeypatch.setattr(crew, "_LOOKING", 1)
    two = crew.Crew(2)
    for expected in ({2}, {1}):
        sizes = set()
        two.run(work)
        assert sizes == expected


def test_helpers_are_used_again():
    in_parallel(time.sleep, [0.01] * 4, 4)
    before = threading.active_count()
    for _ in range(50):
        in_parallel(abs, range(4), 4)
    assert threading.active_count() <= before
