"""A cone's volume, streamed whole or in slabs."""

import platform
import shutil
import subprocess
import sys
import types

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.cli import main
from napari_mart.io.source import ScanSource
from napari_mart.tomography import slabs
from napari_mart.volumes import pools

zarr = pytest.importorskip("zarr")

LENGTHS = {"source_to_axis": 160, "axis_to_detector": 160, "bin_size": 2}
CONE = nm.ConeBeam(np.arange(9) * 40, detector_shape=(64, 48), **LENGTHS)


@pytest.fixture(scope="module")
def views():
    return nm.simulate("casting", CONE, noise=0.01, rng=0).sinogram.astype(np.float32)


@pytest.fixture
def job(views, tmp_path, monkeypatch):
    np.save(scan := tmp_path / "scan.npy", views)
    store = tmp_path / "volume.zarr"
    command = f"reconstruct {scan} -o {store} --beam cone --angles 0:+40 --center 23.5".split()
    command += [f"--{name.replace('_', '-')}={value}" for name, value in LENGTHS.items()]

    def run(*flags, room=2**30):
        monkeypatch.setattr(slabs, "_RESERVE", 0)
        monkeypatch.setattr(pools, "available_memory", lambda: room)
        return main([*command, *flags])

    return types.SimpleNamespace(
        run=run,
        scan=scan,
        store=store,
        volume=lambda: zarr.open_array(store / "0")[...],
        identity=lambda: zarr.open_group(store).attrs["napari-mart"]["identity"],
    )


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def test_a_volume_that_fits_is_the_one_in_memory(job, views):
    assert job.run() == 0
    assert_array_equal(job.volume(), nm.reconstruct(views, CONE).image)


def test_slabs_read_their_own_rows_and_come_near_the_whole(job, views, monkeypatch):
    block, read, counts = slabs.Slabs.block, ScanSource.line_integrals, []

    def counting(self, slab, panel):
        rows = set()
        with monkeypatch.context() as patch:
            patch.setattr(ScanSource, "line_integrals", lambda *a: rows.update(a[2]) or read(*a))
            made = block(self, slab, panel)
        counts.append(len(rows))
        return made

    monkeypatch.setattr(slabs.Slabs, "block", counting)
    assert job.run(room=3.1e6) == 0
    assert len(counts) >= 5
    assert max(counts) < 32
    assert error(job.volume(), nm.reconstruct(views, CONE).image) < 0.02


def test_thin_slabs_start_from_the_coarse_solution(job, views, monkeypatch):
    monkeypatch.setattr(slabs.Layout, "within", lambda *_: slabs.Layout(4, 0, 2))
    whole, outer = nm.reconstruct(views, CONE).image, np.r_[8:20, 44:56]

    def error_of_one_sweep():
        job.run("--max-iter", "1", "--overwrite")
        return error(job.volume()[outer], whole[outer])

    guided = error_of_one_sweep()
    monkeypatch.setattr(slabs.Slabs, "_first_dual", lambda *_: None)
    assert guided < 0.9 * error_of_one_sweep()


@pytest.mark.parametrize(
    "more", [{}, {"source_to_axis": 50}, {"center_row": 10}, {"row_size": 1}, {"tilt": 8}]
)
def test_the_budget_allows_for_the_slab_that_most_rows_see(more):
    cone = CONE.replace(**more)
    plane = cone.rows.default_support()
    most = max(len(cone.part(range(z, z + 6), plane)[1]) for z in range(cone.shape[0] - 5))
    assert most <= cone.most_rows(6, len(plane)) <= 1.5 * most


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators do so unasked")
def test_freed_arrays_stop_counting_against_a_limit():
    program = """
import numpy, psutil
from napari_mart._memory import return_freed_arrays
numpy.ones(30 * 2**20, bool)  # after which glibc takes smaller ones from its heap
return_freed_arrays()
before = psutil.Process().memory_info().data
last = [numpy.ones(8 * 2**20, bool) for _ in range(12)][-1]
print((psutil.Process().memory_info().data - before) / last.nbytes)
"""
    assert float(subprocess.check_output([sys.executable, "-c", program])) < 2


def test_refined_slabs_come_near_the_whole(job, views):
    assert job.run("--refine", "edges", "--strength", "1", room=4.5e7) == 0
    assert job.identity()["slab_thickness"] <= 32
    assert error(job.volume(), nm.reconstruct(views, CONE, refine="edges", strength=1).image) < 0.02


def test_a_run_goes_on_in_its_own_slabs_and_with_its_own_data(job, views, capsys):
    assert job.run(room=3.5e6) == 0
    volume, thickness = job.volume(), job.identity()["slab_thickness"]
    shutil.rmtree(job.store / "slabs" / str(thickness))
    zarr.open_array(job.store / "0")[thickness : 2 * thickness] = np.nan
    assert job.run() == 0
    assert_allclose(job.volume(), volume, atol=1e-5)
    np.save(job.scan, views[:, ::-1])
    assert job.run() == 2
    assert "other data" in capsys.readouterr().err


def test_slabs_refuse_what_they_cannot_take(job, capsys):
    assert job.run("--noise", "0", room=3.5e6) == 2
    assert "--binning" in capsys.readouterr().err
    assert not job.store.exists()


def test_the_pyramid_holds_the_means_where_its_metadata_says(tmp_path):
    data = nm.simulate("blobs", [0, 60, 120], size=257).sinogram[:, None] * np.ones((33, 1))
    np.save(tmp_path / "scan.npy", (data * np.linspace(1, 2, 33)[:, None]).astype(np.float32))
    store = tmp_path / "volume.zarr"
    command = f"reconstruct {tmp_path / 'scan.npy'} -o {store} --angles 0:+60 --pixel-size 0.5"
    assert main(command.split()) == main([*command.split(), "--overwrite"]) == 0
    group = zarr.open_group(store)
    fine, coarse = group["0"][...], group["1"][...]
    assert coarse.shape == (17, 129, 129)
    padded = np.pad(fine, [(0, 1)] * 3, mode="edge").reshape(17, 2, 129, 2, 129, 2)
    assert_allclose(coarse, padded.mean(axis=(1, 3, 5)), rtol=1e-5)
    _, level = group.attrs["ome"]["multiscales"][0]["datasets"]
    scale, shift = level["coordinateTransformations"]
    assert (level["path"], scale["scale"], shift["translation"]) == ("1", [1] * 3, [0.25] * 3)


def test_slabs_keep_the_mass_within_a_support_and_check_it(job, tmp_path, capsys):
    truth = nm.simulate("casting", CONE).truth
    np.save(mask := tmp_path / "mask.npy", truth > 0)
    assert job.run("--support", str(mask), room=3.5e6) == 0
    assert job.volume().sum() == pytest.approx(truth.sum(), rel=0.02)
    np.save(mask, truth[1:] > 0)
    assert job.run("--support", str(mask), "--overwrite", room=3.5e6) == 2
    assert "support has shape" in capsys.readouterr().err


def test_slabs_warn_of_a_bound_that_is_too_low(job, capsys):
    job.run("--upper", "0.2", "--max-iter", "3", room=4e6)
    assert "--upper 0.2 is too low" in capsys.readouterr().err


def test_a_store_is_no_image_until_its_pyramid_is_rebuilt(tmp_path, monkeypatch):
    data = nm.simulate("blobs", [0, 60, 120], size=256).sinogram[:, None] * [[1], [np.nan]]
    np.save(scan := tmp_path / "scan.npy", data)
    command = f"reconstruct {scan} -o {tmp_path / 'volume.zarr'} --angles 0:+60".split()
    assert main(command) == 1

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("napari_mart.volumes.store.Store.shrink", interrupt)
        assert main(command) == 130
    assert "ome" not in zarr.open_group(tmp_path / "volume.zarr").attrs
    assert main(command) == 1
    assert zarr.open_array(tmp_path / "volume.zarr" / "1")[0].max() > 0.5
