"""One runner behind every front end, which can be stopped and taken up again."""

import itertools
import threading
import types
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_mart as nm
from napari_mart.cli import main
from napari_mart.cli._spelling import as_flags, spelling
from napari_mart.cli.reconstruct import reconstruct as reconstruct_command
from napari_mart.solvers.driver import Stopped, stopping_when
from napari_mart.tomography.execute import blocks_of, execute
from napari_mart.tomography.planning import make_plan
from napari_mart.tomography.settings import Settings

ANGLES = np.arange(6) * 30.0


def in_memory(stack, keywords):
    return nm.reconstruct(stack, ANGLES, **keywords).image


def by_iterate(stack, keywords):
    *_, last = nm.iterate(stack, ANGLES, **keywords)
    return last.image


def under_dask(stack, keywords):
    lazy = pytest.importorskip("dask.array").from_array(stack, (-1, 2, -1))
    return nm.reconstruct(lazy, ANGLES, **keywords).compute().image


def to_zarr(stack, keywords):
    zarr = pytest.importorskip("zarr")
    np.save("scan.npy", stack)
    np.save("prior.npy", keywords["prior"])
    flags = [f"--{k.replace('_', '-')}={v}" for k, v in (keywords | {"prior": "prior.npy"}).items()]
    main(["reconstruct", "scan.npy", "-o", "volume.zarr", "--angles", "0:+30", *flags])
    return zarr.open_array("volume.zarr/0", mode="r")[...]


def in_the_panel(stack, keywords):
    pytest.importorskip("napari")
    from napari_mart._plugin import placement, recipe, runs

    scan = recipe.call("nm.Scan", stack, nm.ParallelBeam(ANGLES, n_bins=stack.shape[2]))
    place = placement.Placement(stack.shape[2:] * 2).stacked(stack.shape[1], 1)
    frames, run = [], runs.StackRun(runs.Task(recipe.Recipe(scan, keywords), place))
    run.advance(types.SimpleNamespace(stop=threading.Event(), ready=False, report=frames.append))
    for message in frames[-1].warnings:
        warnings.warn(message, stacklevel=1)
    return frames[-1].result.image


@pytest.mark.parametrize(
    "keywords", [{"max_iter": 2}, {"refine": "edges", "strength": 1.0, "max_iter": 5}], ids=str
)
def test_every_runner_gives_the_same_images_and_warnings(keywords, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    one = nm.simulate("after", ANGLES, size=32, noise=0.005, rng=0).sinogram
    stack = np.float32(one[:, None] * np.linspace(1, 2, 20)[:, None])
    stack[:, 3], stack[2, [5, 17]], stack[4, 8, 9] = np.nan, 0, np.nan
    prior = np.stack([nm.phantoms.load("before", 32)[::-1]] * 20)
    prior[7, 0] = -0.01
    keywords, found = keywords | {"prior": prior, "center": 15.5}, []
    for runner in (in_memory, by_iterate, under_dask, to_zarr, in_the_panel):
        with warnings.catch_warnings(record=True, action="always") as caught:
            image = runner(stack, keywords)
        printed = [line.removeprefix("warning: ") for line in capsys.readouterr().err.splitlines()]
        found.append(
            (runner, image, sorted([str(warning.message) for warning in caught] + printed))
        )
    (_, image, said), *others = found
    causes = [
        "193 of 3840",
        "3: The slice failed",
        "5 (and likewise 17): 1 dead",
        "7: The prior had",
    ]
    causes += ["10: The prior fits", "Reached max_iter"] + ["no weight"] * ("refine" in keywords)
    assert [sum(cause in message for message in said) for cause in causes] == [1] * len(said)
    with spelling(lambda: reconstruct_command, []):
        flagged = sorted(map(as_flags, said))
    for runner, other_image, other_said in others:
        assert_array_equal(other_image, image)
        assert other_said == (flagged if runner is to_zarr else said)


def test_iterate_starts_each_frame_of_a_series_as_reconstruct_does():
    rng = np.random.default_rng(0)
    lines = nm.Lines(*rng.uniform(0, 2, (2, 25, 2)), extent=((0, 2), (0, 2)), shape=6)
    frames = nm.project(rng.uniform(1, 3, (6, 6)) + rng.normal(0, 0.01, (3, 6, 6)), lines)
    whole, states = nm.reconstruct(frames, lines), list(nm.iterate(frames, lines))
    assert whole.slices[1].iterations < whole.slices[0].iterations
    assert [state.iterations for state in states] == list(range(1, whole.iterations + 1))
    assert_array_equal(states[-1].image, whole.image)


@pytest.mark.parametrize(
    ("keywords", "patience"),
    [
        ({"method": "newton-cg"}, 60),
        ({"refine": "auto"}, 200),
        ({"refine": "edges", "strength": 1, "shape": 60}, 12),
    ],
    ids=str,
)
def test_work_that_is_stopped_again_and_again_ends_on_the_same_image(keywords, patience):
    scan = nm.simulate("holes", ANGLES[:5] * 1.2, size=90, noise=0.01, rng=0)
    keywords = keywords | {"support": "all"}
    if "shape" in keywords:
        scan = nm.simulate("holes", scan.angles, size=keywords["shape"])
    blocks, checkpoints = (
        list(blocks_of(*make_plan(scan, None, Settings(**keywords)))),
        itertools.count(1),
    )
    stops = 0
    while not list(execute(blocks, stop=lambda: next(checkpoints) % patience == 0)):
        assert not blocks[0].result().converged
        stops += 1
    assert stops > 0
    assert_array_equal(blocks[0].result().image, nm.reconstruct(scan, **keywords).image)


@pytest.mark.parametrize(
    "keywords", [{"method": "newton-cg", "tol": 1e-10}, {"refine": "auto"}], ids=str
)
def test_no_long_stretch_of_work_lacks_a_checkpoint(keywords, monkeypatch):
    from napari_mart.operators import digital_lines, stored

    events = []
    for kind in (stored.Stored, digital_lines.DigitalLines):

        def counted(self, x, forward=kind.forward):
            events.append("product")
            return forward(self, x)

        monkeypatch.setattr(kind, "forward", counted)
    fan = nm.FanBeam(ANGLES, n_bins=32, source_to_axis=99, axis_to_detector=0)
    scan = nm.simulate("holes", fan if "refine" in keywords else ANGLES, size=32)
    blocks = blocks_of(*make_plan(scan, None, Settings(workers=1, **keywords)))
    list(execute(blocks, stop=lambda: events.append("checkpoint")))
    assert events.count("product") > 100
    assert max(len(list(run)) for name, run in itertools.groupby(events) if name == "product") <= 8


def test_warnings_are_merged_by_their_cause_and_not_by_their_words():
    def denoise(image, sigma):
        raise nm.InputError(f"code {next(codes)}")

    codes, stack = (
        iter([1, 1, 2]),
        np.stack([nm.simulate("blobs", ANGLES, size=16).sinogram] * 3, 1),
    )
    with pytest.warns(nm.DataWarning) as caught, pytest.raises(nm.InputError, match="Every slice"):
        next(nm.iterate(stack, ANGLES, refine=denoise, strength=1, workers=1))
    assert [str(warning.message)[:9] for warning in caught] == ["Slice 0 (", "Slice 2: "]


def test_a_reconstruction_within_work_that_is_stopped_gives_no_half_finished_image():
    scan, asked = nm.simulate("blobs", [0, 60, 120], size=16), itertools.count()
    with stopping_when(lambda: next(asked) > 4), pytest.raises(Stopped):
        nm.reconstruct(scan, tol=0, max_iter=50, repair=False)
