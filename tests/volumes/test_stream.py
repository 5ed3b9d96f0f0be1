import json
import os
import shutil
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

import napari_mart as nm
from napari_mart.cli import main
from napari_mart.tomography import measure
from napari_mart.volumes import ome
from napari_mart.volumes.store import Store


def interrupt_at(job, monkeypatch, stop, *flags):
    """Run on one thread until the disk is full at slice `stop`."""
    write = Store.write

    def until_full(self, index, image):
        if index >= stop:
            raise OSError(28, "No space left on device")
        write(self, index, image)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", until_full)
        assert job.run("--workers", 1, *flags) == 2


def test_the_volume_is_that_of_the_stack_in_memory(job, expected, capsys):
    assert job.run("--progress") == 0
    np.testing.assert_array_equal(job.volume(), expected, strict=True)
    out, err = capsys.readouterr()
    assert "all 50 slices" in out
    assert "50/50" in err
    assert "warning" not in err


@pytest.mark.parametrize(
    "flags",
    [
        ["--views", "4", "--slices", "10:20:2", "--shape", "30", "--center", "16.75"],
        ["--slices", "4:9", "--binning", "2", "--model", "strip"],
        ["--slices", "7"],
    ],
)
def test_flags_mean_the_same_as_for_other_outputs(job, flags, tmp_path):
    assert job.run(*flags) == 0
    job.command[3] = str(tmp_path / "whole.npy")
    assert job.run(*flags) == 0
    np.testing.assert_array_equal(job.volume().squeeze(), np.load(tmp_path / "whole.npy"))


def test_each_slice_gets_its_own_prior_and_noise(job, stack, expected, tmp_path):
    prior = expected + np.linspace(1, 2, len(expected))[:, None, None]
    noise = np.random.default_rng(1).uniform(0.1, 0.5, stack.shape)
    files = {"--prior": tmp_path / "prior.npy", "--noise": tmp_path / "noise.npy"}
    np.save(files["--prior"], prior)
    np.save(files["--noise"], noise)
    flags = [word for pair in files.items() for word in pair]
    assert job.run(*flags) == 0
    whole = nm.reconstruct(stack, job.angles, center="auto", prior=prior, noise=noise)
    np.testing.assert_array_equal(job.volume(), whole.image)

    prior[40, 16, 16] += 1
    np.save(files["--prior"], prior)
    assert job.run(*flags) == 2


def test_an_unfinished_store_is_no_image_and_a_rerun_adds_only_the_rest(
    job, expected, monkeypatch, capsys
):
    interrupt_at(job, monkeypatch, 10)
    assert "No space left" in capsys.readouterr().err
    assert job.marked() == [0, 3, 6]  # slice 9 is written, but its slab is not
    assert "ome" not in job.attributes()
    assert job.attributes()["napari-mart"]["complete"] is False
    assert np.isnan(job.volume()[10:]).all()

    before = job.files("0")
    assert job.run("--workers", 2) == 0
    assert "finished 9 of the slices" in capsys.readouterr().out
    rewritten = [file for file, date in before.items() if job.files("0")[file] != date]
    assert rewritten == [job.store / "0/c/9/0/0"]
    assert job.attributes()["napari-mart"]["complete"] is True
    np.testing.assert_array_equal(job.volume(), expected)


def test_a_marker_cut_short_is_no_marker(job, expected):
    assert job.run() == 0
    (job.store / "slabs/6/zarr.json").write_text("")
    shutil.rmtree(job.store / "0/c/7")
    assert job.run() == 0
    np.testing.assert_array_equal(job.volume(), expected)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--noise", 0.3], "differ in noise"),
        (["--center", 16.5], "differ in center"),
        (["--views", 4], "views"),
        (["--slices", ":48"], "slices"),
        (["--pixel-size", 2], "--pixel-size"),
        (["--max-iter", 500], "--max-iter"),
    ],
)
def test_other_settings_are_refused(job, monkeypatch, capsys, flags, cause):
    interrupt_at(job, monkeypatch, 7)
    before = job.files()
    assert job.run(*flags) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert job.files() == before


def test_other_data_is_refused_even_outside_the_sample(job, stack, monkeypatch, capsys):
    interrupt_at(job, monkeypatch, 7)
    before, changed = job.files(), stack.copy()
    changed[3, 5, 16] *= 1.01
    np.save(job.scan, changed)
    assert job.run() == 2
    assert "slice 5 differs" in capsys.readouterr().err
    assert job.files() == before
    assert job.run("--overwrite") == 0
    whole = nm.reconstruct(changed, job.angles, center="auto")
    np.testing.assert_array_equal(job.volume(), whole.image)


def test_a_copy_of_the_scan_is_the_same_data_up_to_rounding(job, stack, monkeypatch, tmp_path):
    interrupt_at(job, monkeypatch, 7)
    job.command[1] = str(tmp_path / "copy.npy")
    np.save(job.command[1], stack * np.float32(1 + 1.2e-7))
    assert job.run() == 0


def test_a_store_of_a_later_format_is_not_continued(job, monkeypatch, capsys):
    interrupt_at(job, monkeypatch, 4)
    header = json.loads((job.store / "zarr.json").read_text())
    header["attributes"]["napari-mart"] = {"format_version": 2}
    (job.store / "zarr.json").write_text(json.dumps(header))
    assert job.run() == 2
    assert "another version" in capsys.readouterr().err


def test_a_worker_of_an_old_run_cannot_write_into_the_new_store(job):
    assert job.run("--slices", "4:6") == 0
    header = job.attributes()["napari-mart"]
    old = Store(job.store, header["identity"], header["token"])
    assert job.run("--slices", "4:6", "--overwrite") == 0
    with pytest.raises(nm.InputError, match="was overwritten"):
        old.write(0, 0.0)


@pytest.mark.parametrize("kind", ["folder", "file", "another zarr", "ours with labels"])
def test_overwrite_deletes_nothing_that_is_not_ours(job, kind, capsys):
    import zarr

    if kind == "ours with labels":
        assert job.run("--slices", "4:6") == 0
    elif kind == "another zarr":
        zarr.create_group(job.store, attributes={"ome": {"version": "0.5"}})
    precious = job.store if kind == "file" else job.store / "labels"
    precious.parent.mkdir(exist_ok=True)
    precious.write_text("a week's work")
    assert job.run("--overwrite") == 2
    assert "another name" in capsys.readouterr().err
    assert precious.read_text() == "a week's work"


def test_an_empty_folder_will_do_and_bad_input_leaves_the_old_volume(job):
    job.store.mkdir()
    assert job.run("--slices", "4:6") == 0
    before = job.files()
    assert job.run("--overwrite", "--center", 99) == 2
    assert job.files() == before


def test_a_failed_slice_is_nan_and_named_and_gets_another_try(job, stack, expected, capsys):
    spoilt = stack.copy()
    spoilt[:, 21] = np.nan
    np.save(job.scan, spoilt)
    for _ in range(2):  # a rerun tells the same
        assert job.run() == 1
        out, err = capsys.readouterr()
        assert "Slice(s) 21 of 50 failed" in out
        assert "Slice 21: The slice failed" in err
    assert job.attributes()["napari-mart"]["failed"] == [21]
    volume = job.volume()
    assert np.isnan(volume[21]).all()
    np.testing.assert_array_equal(np.delete(volume, 21, 0), np.delete(expected, 21, 0))

    before = job.files("0")
    np.save(job.scan, stack)
    assert job.run() == 0
    assert before.items() < job.files("0").items()
    np.testing.assert_array_equal(job.volume(), expected)


def test_a_damaged_chunk_of_the_file_costs_only_its_slice(job, stack, expected, tmp_path, capsys):
    job.command[1] = path = str(tmp_path / "scan.h5")
    with h5py.File(path, "w") as file:
        data = file.create_dataset("sinogram", data=stack, chunks=(8, 1, 32), compression="gzip")
        data.id.write_direct_chunk((0, 21, 0), b"not gzip")
    assert job.run("--kind", "line-integrals") == 1
    assert "Slice 21: The slice failed, and is NaN. Cannot read" in capsys.readouterr().err
    np.testing.assert_array_equal(np.delete(job.volume(), 21, 0), np.delete(expected, 21, 0))


def test_an_unforeseen_error_in_one_slice_does_not_end_the_job(job, stack, monkeypatch, capsys):
    data_term = measure.data_term

    def fragile(geometry, rays, bins, *rest):
        if np.array_equal(bins, stack[:, 30]):
            raise FloatingPointError("overflow")
        return data_term(geometry, rays, bins, *rest)

    monkeypatch.setattr(measure, "data_term", fragile)
    assert job.run() == 1
    assert "Slice 30: The slice failed, and is NaN. FloatingPointError" in capsys.readouterr().err
    assert np.flatnonzero(np.isnan(job.volume()).any(axis=(1, 2))).tolist() == [30]


def test_a_store_in_which_every_slice_failed_is_no_image(job, monkeypatch):
    monkeypatch.setattr(measure, "data_term", lambda *_: 1 / 0)
    assert job.run("--slices", "4:6") == 2
    assert "ome" not in job.attributes()


def test_a_volume_that_did_not_converge_says_so_on_every_run(job, capsys):
    for _ in range(2):
        assert job.run("--slices", "4:8", "--max-iter", 1) == 1
        out, err = capsys.readouterr()
        assert "0, 1, 2, 3 of 4 did not converge" in out
        assert "warning: Slice 0 (and likewise 1, 2, 3)" in err


def test_memory_holds_a_few_slices_and_never_the_volume(job, tmp_path):
    sinogram = nm.simulate("blobs", job.angles[::2], size=256).sinogram.astype(np.float32)
    np.save(job.scan, np.repeat(sinogram[:, None], 128, axis=1))
    job.command[-1] = "0:+45"
    assert job.run("--slices", ":2") == 0  # imports and kernels are not the volume's memory
    tracemalloc.start()
    try:
        assert job.run("--workers", 1, "--overwrite") == 0
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < job.volume().nbytes / 4


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_after_the_command_is_killed_a_rerun_finishes_the_same_volume(job, expected):
    script = """
import os, signal, sys
from napari_mart.cli import main
from napari_mart.volumes.store import Store

def write(self, index, image, write=Store.write):
    write(self, index, image)
    if index == 25:
        os.kill(os.getpid(), signal.SIGKILL)

Store.write = write
main(sys.argv[1:])
"""
    killed = subprocess.run([sys.executable, "-c", script, *job.command], check=False, timeout=300)
    assert killed.returncode == -9
    assert 24 not in job.marked()
    assert "ome" not in job.attributes()
    assert job.run() == 0
    np.testing.assert_array_equal(job.volume(), expected)


@pytest.mark.parametrize("damage", [lambda file: file.unlink(), lambda file: os.truncate(file, 9)])
@pytest.mark.parametrize("level", ["0", "1"])
def test_a_lost_chunk_of_a_finished_store_is_made_again(job, expected, monkeypatch, damage, level):
    monkeypatch.setattr(ome, "_LARGE", 40)
    assert job.run() == 0
    chunk, others = job.store / level / "c/7/0/0", job.files("0/c/40")
    good = chunk.read_bytes()
    damage(chunk)
    assert job.run() == 0
    np.testing.assert_array_equal(job.volume(), expected)
    assert (chunk.read_bytes(), job.files("0/c/40")) == (good, others)
    assert "ome" in job.attributes()


def test_without_the_extra_the_message_names_it(stack, tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "scan.npy", stack)
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.chdir(tmp_path)
    assert main(["reconstruct", "scan.npy", "-o", "volume.zarr", "--angles", "0:+22.5"]) == 2
    assert "[volumes]" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*Repair :napari_mart.DataWarning")
def test_a_real_scan_of_counts_streams_as_it_reads(job, shared):
    job.command[1] = path = str(shared / "data/tooth/tooth.h5")
    del job.command[-2:]
    assert job.run("--views", 16) == 0
    whole = nm.reconstruct(nm.read_scan(path, views=16))
    np.testing.assert_array_equal(job.volume(), whole.image)
