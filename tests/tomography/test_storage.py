import dataclasses

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import napari_mart as nm

ANGLES = np.arange(6) * 30.0
EXTENT = ((-1, 1), (-2, 2))
GEOMETRIES = {
    "parallel": nm.ParallelBeam(ANGLES, n_bins=24, pixel_size=0.5, unit="µm"),
    "fan": nm.FanBeam(
        ANGLES * 2,
        n_bins=24,
        source_to_axis=90,
        axis_to_detector=90,
        bin_size=2,
        pixel_size=1,
        shape=24,
    ),
    "phase space": nm.PhaseSpace(
        [[[1, drift], [0, 1]] for drift in (-1, 0, 1)],
        [np.linspace(-3, 3, n) for n in (20, 30, 25)],
        extent=EXTENT,
        shape=24,
    ),
    "lines": nm.Lines(
        [(-1, y) for y in (-1, 0, 1)], [(1, y) for y in (1, 0, 0.5)], extent=EXTENT, shape=24
    ),
}


def assert_same(loaded, result):
    for field in dataclasses.fields(result):
        ours, theirs = getattr(loaded, field.name), getattr(result, field.name)
        assert type(ours) is type(theirs), field.name
        if field.name == "slices" and theirs is not None:
            for pair in zip(ours, theirs, strict=True):
                assert_same(*pair)
        else:
            assert_equal(ours, theirs, field.name)


@pytest.fixture
def scan():
    return nm.simulate("blobs", GEOMETRIES["parallel"])


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_result_reopens_whole(tmp_path, name):
    result = nm.reconstruct(nm.simulate("blobs", GEOMETRIES[name]), tol=0, max_iter=3)
    result.save(tmp_path / "result.h5")
    assert_same(nm.load(tmp_path / "result.h5"), result)


@pytest.mark.parametrize("priors", ["none", "one", "each"])
def test_a_stack_reopens_with_its_slices(tmp_path, scan, priors):
    stack = np.stack([scan.sinogram, scan.sinogram * np.nan, 2 * scan.sinogram], axis=1)
    prior = {"none": None, "one": scan.truth, "each": np.stack([scan.truth] * 3)}[priors]
    with pytest.warns(nm.DataWarning):
        result = nm.reconstruct(stack.astype("f4"), scan.geometry, prior=prior)
    result.save(tmp_path / "result.h5")
    assert_same(nm.load(tmp_path / "result.h5"), result)


def test_a_reopened_result_continues(tmp_path, scan):
    nm.reconstruct(scan, tol=0, max_iter=4).save(tmp_path / "result.h5")
    earlier = nm.load(tmp_path / "result.h5")
    resumed = nm.reconstruct(earlier.sinogram, earlier.geometry, resume=earlier, tol=0, max_iter=3)
    assert_allclose(resumed.image, nm.reconstruct(scan, tol=0, max_iter=7).image, atol=1e-9)


def test_an_image_keeps_its_pixel_size_and_is_not_overwritten(tmp_path, scan):
    result = nm.reconstruct(scan)
    result.save(tmp_path / "image.tif")
    with pytest.raises(nm.InputError, match="already exists"):
        result.save(tmp_path / "image.tif")
    with tifffile.TiffFile(tmp_path / "image.tif") as file:
        assert_array_equal(file.asarray(), result.image.astype("f4"))
        assert (file.pages.first.resolution, file.imagej_metadata["unit"]) == ((2, 2), "um")


def test_files_that_cannot_be_loaded(tmp_path, scan):
    path = tmp_path / "result.h5"
    nm.reconstruct(scan).save(path)
    with pytest.raises(nm.InputError, match=r"nm\.load"):
        nm.read_scan(path)
    with h5py.File(path, "a") as file:
        del file["image"]
    with pytest.raises(nm.InputError, match=r"result\.h5.*image"):
        nm.load(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(nm.InputError, match=r"version 2.*Upgrade"):
        nm.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(nm.InputError, match="read_scan"):
        nm.load(path)


@pytest.mark.parametrize("name", ["out.tif", "out.mrc", "out.npy", "out.h5"])
def test_a_full_disk_keeps_the_old_file(tmp_path, scan, name):
    resource = pytest.importorskip("resource")
    result, path = nm.reconstruct(scan), tmp_path / name
    result.save(path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=rf"Cannot write .*{name}"):  # noqa: PT012
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
        try:
            result.save(path, overwrite=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
