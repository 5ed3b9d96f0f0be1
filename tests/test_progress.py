"""What users are told while they wait."""

import io
import os
import re
import sys
import time

import numba
import numpy as np
import pytest

import napari_mart as nm
from napari_mart import _progress
from napari_mart._compile import kernel
from napari_mart.cli import main
from napari_mart.tomography import block
from napari_mart.tomography.execute import blocks_of, execute
from napari_mart.tomography.planning import make_plan
from napari_mart.tomography.settings import Settings

ANGLES = np.arange(6) * 30


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal


@pytest.fixture
def scan():
    scan = nm.simulate("blobs", ANGLES, size=24, noise=0.01, rng=0)
    nm.reconstruct(scan)
    return scan


def shown(monkeypatch, call, terminal=True, slow=True):
    """Return what a `call` writes to the error stream, if its work is `slow` or not."""
    screen, step = Screen(), block.Block.step
    screen.is_terminal = terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_DELAY", 0.01 if slow else 1000)
    monkeypatch.setattr(block.Block, "step", lambda self: (time.sleep(0.15 * slow), step(self)))
    call()
    return screen.getvalue()


@pytest.mark.parametrize(
    ("progress", "terminal", "slow", "expected"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (False, True, True, False),
        (True, False, False, True),
    ],
)
def test_when_a_bar_shows(scan, monkeypatch, progress, terminal, slow, expected):
    run = {"tol": 0, "max_iter": 3} | ({} if progress is None else {"progress": progress})
    text = shown(monkeypatch, lambda: nm.reconstruct(scan, **run), terminal, slow)
    assert bool(re.search(r"Reconstructing: +\d+%", text)) == bool(text) == expected


@pytest.mark.parametrize("output", ["out.npy", "out.zarr"])
@pytest.mark.parametrize("flags", [[], ["--no-progress"]])
def test_the_command_counts_slices_unless_told_not_to(scan, monkeypatch, tmp_path, output, flags):
    pytest.importorskip("zarr")
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", np.stack([scan.sinogram] * 2, axis=1))
    words = f"reconstruct scan.npy --angles 0:+30 --tol 0 --max-iter 2 --workers 1 -o {output}"
    assert ("/2" in shown(monkeypatch, lambda: main([*words.split(), *flags]))) == (not flags)


@pytest.mark.parametrize(("refine", "stride"), [("edges", 0.3), ("learned", 0.35)])
def test_a_refinement_knows_how_far_it_is(refine, stride):
    scan = nm.simulate("holes", ANGLES, size=90, noise=0.01, rng=0)
    (one,), seen = blocks_of(*make_plan(scan, None, Settings(refine=refine, workers=1))), []
    list(execute([one], stop=lambda: seen.append(one.standing())))
    shares, doing = zip(*seen, strict=True)
    assert list(shares) == sorted(shares)
    assert (shares[0], one.standing()[0]) == (0, 1)
    assert 0.9 < shares[-1] < 1
    assert np.diff(shares).max() < stride
    assert {"choosing the refinement", "refining on grid 2 of 2"} <= set(doing)


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_said_while_it_lasts(monkeypatch, terminal):
    namespace, said = {"__name__": "napari_mart.example"}, []
    exec("def double(value): return 2 * value", namespace)
    double = kernel(namespace["double"])
    with _progress.COMPILER.announcing(lambda: said.append(_progress.COMPILER.busy)):
        assert ("compiling" in shown(monkeypatch, lambda: double(1), terminal)) == terminal
        assert not shown(monkeypatch, lambda: double(2), terminal)
        shown(monkeypatch, lambda: double(0.5), terminal)
    assert said == ([] if terminal else [True])
    assert not _progress.COMPILER.busy


def test_other_peoples_kernels_are_left_alone(monkeypatch):
    exec("def double(value): return 2 * value", namespace := {})
    assert not shown(monkeypatch, lambda: numba.njit(namespace["double"])(1))


def test_a_lazy_stack_counts_slices_and_not_tasks(scan, capsys):
    stack = pytest.importorskip("dask.array").stack([scan.sinogram] * 5, axis=1)
    nm.reconstruct(stack, ANGLES, progress=True).compute()
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("work", "shown"),
    [
        (lambda scan: nm.reconstruct(scan, progress=True), b"Reconstructing"),
        (lambda _: nm.benchmark("quick", ["mart"]), b"0%|"),
    ],
    ids=["reconstruct", "benchmark"],
)
def test_a_terminal_without_a_size_shows_the_bar_too(scan, monkeypatch, work, shown):
    ours, theirs = pytest.importorskip("pty").openpty()
    with os.fdopen(ours, "rb", 0) as screen, os.fdopen(theirs, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        work(scan)
        print("the end", file=terminal, flush=True)  # so that the read cannot wait for ever
        assert shown in screen.read(10**4)
