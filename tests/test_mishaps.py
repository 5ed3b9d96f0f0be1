"""Full disks, outputs that name inputs, and signals."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_mart as nm
from napari_mart._signals import unwinding_on_termination
from napari_mart.cli import main
from napari_mart.tomography.block import Block

resource = pytest.importorskip("resource")

ANGLES = np.arange(6) * 30.0


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write some inputs, and give a function that returns a command's status and complaints."""
    monkeypatch.chdir(tmp_path)
    scan = nm.simulate("holes", ANGLES, size=24)
    counts = 900 * np.exp(-scan.sinogram / 20)
    arrays = {"scan": counts, "angles": ANGLES, "image": scan.truth, "sums": np.ones(9)}
    arrays |= {"flat": np.full((1, 24), 900), "dark": np.zeros((1, 24)), "m": 1 + np.eye(9)}
    for name, values in arrays.items():
        np.save(name, values)
    Path("views").mkdir()
    for index, view in enumerate(counts):
        tifffile.imwrite(f"views/p{index}.tif", view[None])
    return lambda line: (main(line.split()), capsys.readouterr().err)


SOLVE = "reconstruct scan.npy --angles angles.npy"


@pytest.mark.parametrize(
    "line",
    [
        f"{command} m.npy -o out.{end}"
        for command in ("scale", "balance")
        for end in ("npy", "mtx", "csv")
    ]
    + [f"{SOLVE} -o out.{end}" for end in ("npy", "tif", "mrc", "h5")],
)
def test_a_disk_that_fills_at_any_byte_keeps_the_old_file(run, line):
    assert run(line)[0] == 0
    output, files = Path(line.split()[-1]), set(Path().iterdir())
    good, limits = output.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, len(good) // 2, len(good) - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            status, said = run(f"{line} --overwrite")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (status, f"Cannot write {output}" in said) == (2, True)
        assert (output.read_bytes(), set(Path().iterdir())) == (good, files)


@pytest.mark.parametrize(
    ("line", "victim"),
    [
        (SOLVE, "angles.npy"),
        (f"{SOLVE} --flats flat.npy", "flat.npy"),
        (f"{SOLVE} --darks dark.npy", "dark.npy"),
        (f"{SOLVE} --prior image.npy", "image.npy"),
        (f"{SOLVE} --support image.npy", "image.npy"),
        (f"{SOLVE} --noise image.npy", "image.npy"),
        ("reconstruct views --angles 0:150", "views/p3.tif"),
        ("scale m.npy", "m.npy"),
        ("scale m.npy --col-sums sums.npy", "sums.npy"),
        ("balance m.npy", "m.npy"),
    ],
)
def test_no_input_is_overwritten_under_any_name(run, line, victim):
    before, suffix = Path(victim).read_bytes(), Path(victim).suffix
    Path(f"soft{suffix}").symlink_to(victim)
    Path(f"hard{suffix}").hardlink_to(victim)
    for name in (victim, f"soft{suffix}", f"hard{suffix}"):
        status, said = run(f"{line} -o {name} --overwrite")
        assert (status, "would replace the input" in said) == (2, True)
    assert Path(victim).read_bytes() == before


def test_a_figure_replaces_no_input_either(run):
    import skimage.io

    skimage.io.imsave("own.png", np.uint8(255 * nm.phantoms.load("holes", 24)))
    for line in (
        "benchmark --image own.png -o own.csv",
        f"{SOLVE} --support own.png -o x.npy --plot own.png",
    ):
        assert "would replace the input" in run(f"{line} --overwrite")[1]


def test_a_program_may_replace_what_it_has_read(run):
    result = nm.reconstruct(nm.read_scan("scan.npy", ANGLES))
    result.save("scan.npy", overwrite=True)
    np.testing.assert_array_equal(np.load("scan.npy"), result.image)


TERMINATED = """
import os, signal
from napari_mart.io.atomic import atomic_stream
with atomic_stream("m.npy", overwrite=True) as stream:
    stream.write(b"half")
    os.kill(os.getpid(), signal.SIGTERM)
    stream.write(b"the rest")
"""


def test_sigterm_during_a_write_leaves_nothing(run):
    files, good = set(Path().iterdir()), Path("m.npy").read_bytes()
    assert subprocess.run([sys.executable, "-c", TERMINATED]).returncode == -signal.SIGTERM
    assert (set(Path().iterdir()), Path("m.npy").read_bytes()) == (files, good)


@pytest.mark.parametrize("output", ["out.npy", "out.zarr"])
def test_ctrl_c_ends_the_refinements_that_are_under_way(run, monkeypatch, output):
    if output.endswith("zarr"):
        pytest.importorskip("zarr")
    np.save("stack.npy", np.repeat(np.load("scan.npy")[:, None], 4, axis=1))
    step, steps = Block.step, itertools.count()

    def interrupted(block):
        if threading.current_thread() is not threading.main_thread():
            time.sleep(0.02)
            if next(steps) == 5:
                os.kill(os.getpid(), signal.SIGINT)
        return step(block)

    monkeypatch.setattr(Block, "step", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    endless = "--refine edges --strength 1 --tol 0 --max-iter 500 --workers 2"
    try:
        assert run(f"reconstruct stack.npy --angles 0:150 {endless} -o {output}")[0] == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert 5 < next(steps) < 250


def test_ctrl_c_is_repeated_if_a_library_swallows_it():
    def work():
        with unwinding_on_termination():
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            for _ in range(1000):
                time.sleep(0.01)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
