"""HDF5 and MATLAB files, laid out as facilities and people do."""

import pickle
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.io.opening import open_scan


def write(path, **arrays):
    with h5py.File(path, "a") as file:
        for name, values in arrays.items():
            values, attributes = values if isinstance(values, tuple) else (values, {})
            file[name := name.replace("__", "/")] = values
            if attributes:
                file[name].attrs.update(attributes)
    return path


def exposed(stack):
    """Return views, two flats and two darks, of a detector whose pixels differ in gain."""
    gain = np.random.default_rng(0).uniform(800, 1000, stack.shape[1:])
    return gain * np.exp(-stack) + 50, np.array([gain + 50] * 2), np.full((2, *gain.shape), 50.0)


def keyed(stack, angles):
    views, flats, darks = exposed(stack)
    keys = [1, 1, *[0] * len(views), 2, 2]
    return np.concatenate([flats, views, darks]), keys, np.pad(angles, 2)


def diamond(path, stack, angles):
    frames, keys, theta = keyed(stack, angles)
    write(path, e__instrument__pco__data=frames, e__instrument__pco__image_key=keys)
    write(path, e__instrument__ring__data=theta, e__sample__rotation_angle=theta)
    write(path, e__plot__data=h5py.SoftLink("/e/instrument/pco/data"))
    return write(
        path, e__instrument__log=h5py.ExternalLink("gone.h5", "/"), loop=h5py.SoftLink("/loop")
    )


def distant_keys(path, stack, angles):
    frames, keys, theta = keyed(stack, angles)
    write(path, e__instrument__pco__data=frames, e__instrument__keys__image_key=np.float64(keys))
    return write(path, e__stage__rotation_angle=(np.radians(theta), {"units": "rad"}))


def tomoscan(path, stack, angles):
    views, flats, darks = exposed(stack)
    write(path, exchange__data=views, exchange__data_white=flats, exchange__data_dark=0 * darks[:1])
    rotation = {"rotation_start": [0], "rotation_step": [15], "num_angles": [12]}
    write(path, **{f"process/acquisition/rotation/{key}": one for key, one in rotation.items()})
    return write(path, process__acquisition__dark_fields__dark_field_value=[50])


def elettra(path, stack, angles):
    for suffix, frames in zip(("", "_white", "_dark"), exposed(stack), strict=True):
        write(path, **{f"exchange/data{suffix}": (frames.swapaxes(0, 1), {"axes": "y:theta:x"})})
    return write(path, exchange__theta=angles)


def nsls(path, stack, angles):
    views, flats, darks = exposed(stack)
    write(path, img_tomo=views, img_bkg=flats, img_dark=darks, img_bkg_avg=flats[:1], angle=angles)
    return write(path, **{"Pixel Size": "65.0nm"})


def als(path, stack, angles):
    for kind, frames in zip(("", "bak", "drk"), exposed(stack), strict=True):
        names = (f"dark_rock/dark_rock{kind}_0000_{i:04}.tif" for i in range(len(frames)))
        write(path, **dict(zip(names, frames[:, None], strict=True)))
    with h5py.File(path, "a") as file:
        file["dark_rock"].attrs.update(nangles="12", arange="165.0", pxsize="0.00065")
    return path


def plain(path, stack, angles):
    views, flats, darks = exposed(stack)
    return write(
        path, s__data=views, s__flats=flats, s__darks=darks, s__theta=angles, i0__data=angles
    )


def struct(path, stack, angles):
    cells = np.array([["a", np.ones((3, 3))], [1, "b"]], object)
    series = {"tilts": {"data": np.moveaxis(stack, 0, -1), "angles": angles}, "by": "Ann"}
    scipy.io.savemat(path, {"series": series, "log": cells})
    return path


def matlab_7_3(path, stack, angles):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["s/data"], file["s/theta"] = np.moveaxis(stack, 0, -1).T, angles[:, None]
        file["s/unit"], file["s/bin_size"] = np.uint16([[109], [109]]), [[0.5]]
        file["s/unit"].attrs["MATLAB_class"] = np.bytes_("char")
        file["#refs#/a"] = np.ones((4, 4))
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


@pytest.mark.parametrize(
    ("name", "writer", "size"),
    [
        ("a.nxs", diamond, (1, None)),
        ("a.nxs", distant_keys, (1, None)),
        ("a.h5", tomoscan, (1, None)),
        ("a.tdf", elettra, (1, None)),
        ("a.h5", nsls, (65, "nm")),
        ("a.h5", als, (0.00065, "mm")),
        ("a.h5", plain, (1, None)),
        ("a.mat", struct, (1, None)),
        ("a.mat", matlab_7_3, (0.5, "mm")),
    ],
)
def test_each_layout_gives_the_scan(tmp_path, stack, angles, name, writer, size):
    scan = nm.read_scan(path := writer(tmp_path / name, stack, angles))
    assert_allclose(scan.sinogram, stack, atol=1e-9)
    assert_allclose(scan.angles, angles)
    assert (scan.geometry.bin_size, scan.geometry.unit) == size
    part = pickle.loads(pickle.dumps(open_scan(path))).read([7, 2, 3], [4, 0, 1])
    assert_array_equal(part.sinogram, scan.sinogram[[7, 2, 3]][:, [4, 0, 1]])


def test_a_large_matlab_7_3_array_is_read_in_pieces(tmp_path, stack, angles):
    tall = np.repeat(stack, 20, axis=1)
    source = open_scan(matlab_7_3(tmp_path / "a.mat", tall, angles))
    assert len(pickle.dumps(source)) < tall.nbytes / 10
    assert_array_equal(source.read([3], 100).sinogram, tall[[3], 100])


def test_flats_are_not_applied_to_another_array_beside_them(tmp_path, stack, angles):
    path = write(tomoscan(tmp_path / "a.h5", stack, angles), exchange__logged=stack)
    assert_array_equal(nm.read_scan(path, dataset="exchange/logged").sinogram, stack)


def test_the_size_at_the_sample_outranks_that_of_the_detector(tmp_path, stack, angles):
    sizes = {"instrument/pco/x_pixel_size": 6.5, "sample/x_pixel_size": 0.5}
    sizes |= {"sample/y_pixel_size": 1.5, "instrument/source/distance": -1e5}
    sizes |= {"instrument/pco/distance": 3e5}
    path = diamond(tmp_path / "a.nxs", stack, angles)
    write(path, **{f"e/{name}": (size, {"units": "um"}) for name, size in sizes.items()})
    parallel, fan = open_scan(path), open_scan(path, beam="fan")
    assert (parallel.geometry.pixel_size, parallel.slice_spacing) == (0.5, 1.5)
    assert (fan.geometry.pixel_size, fan.geometry.bin_size, fan.slice_spacing) == (0.5, 2, 1.5)


def virtual(path, source, stack, name="data"):
    layout = h5py.VirtualLayout(stack.shape, float)
    layout[:] = h5py.VirtualSource(str(source), name, stack.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


def test_virtual_data_sets_within_each_other_and_behind_a_link(tmp_path, stack, angles):
    (raw := tmp_path / "raw").mkdir()
    write(raw / "frames.h5", data=stack)
    virtual(raw / "inner.h5", "/where/it/was/frames.h5", stack)
    (link := tmp_path / "link.h5").symlink_to(virtual(raw / "outer.h5", "inner.h5", stack))
    assert_array_equal(nm.read_scan(link, angles).sinogram, stack)
    assert raw / "frames.h5" in open_scan(link).inputs
    (raw / "frames.h5").unlink()
    with pytest.raises(nm.InputError, match=r"link\.h5.*frames\.h5.*absent"):
        nm.read_scan(link, angles)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("raw/frames.h5", "data", r"raw/frames\.h5.*absent"),
        ("frames.h5", "other", r"other in the file .*frames\.h5.*absent"),
        ("a.h5", "data", "draws on itself"),
    ],
)
def test_a_source_that_hdf5_would_fill_in_is_an_error(tmp_path, stack, source, name, message):
    write(tmp_path / "frames.h5", data=stack)
    with pytest.raises(nm.InputError, match=message):
        nm.read_scan(virtual(tmp_path / "a.h5", source, stack, name), "0:165")


def test_another_array_does_not_stand_in_for_an_absent_one(tmp_path, stack):
    path = write(tmp_path / "a.h5", frames=h5py.ExternalLink("gone.h5", "/"), preview=stack[0])
    with pytest.raises(nm.InputError, match=r"gone\.h5.*absent"):
        nm.read_scan(path, "0:165")


def test_a_virtual_data_set_over_bitshuffle(tmp_path, stack, monkeypatch):
    plugin = pytest.importorskip("hdf5plugin")
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file.create_dataset("data", data=stack, **plugin.Bitshuffle())
    path = virtual(tmp_path / "a.h5", "frames.h5", stack)
    assert_array_equal(nm.read_scan(path, "0:165").sinogram, stack)
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda _: False)
    assert_array_equal(nm.read_scan(path, "0:165").sinogram, stack)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(nm.InputError, match=r"hdf5plugin.*napari-mart\[formats\]"):
        nm.read_scan(path, "0:165")


@pytest.mark.parametrize("count", [2, 3, 10])
def test_zingers_leave_the_flats_and_the_rest_is_their_mean(tmp_path, stack, angles, count):
    rng = np.random.default_rng(count)
    flats = rng.poisson(np.linspace(4000, 3600, count)[:, None, None], (count, 6, 50)) * 1.0
    np.save(path := tmp_path / "a.npy", counts := 3800 * np.exp(-stack))
    clean = nm.read_scan(path, angles, flats=flats).sinogram
    assert_allclose(clean, np.log(flats.mean(axis=0) / counts), atol=1e-12)
    flats[0, 2, 20:22], flats[-1, 4, 7] = 60000, 8000
    assert_allclose(nm.read_scan(path, angles, flats=flats).sinogram, clean, atol=0.08)


@pytest.mark.parametrize(
    ("flat", "dark"), [("flat_field", "dark_field"), ("ob", "dc"), ("open_beam", "dark_frames")]
)
@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_flats_and_darks_under_any_usual_name(tmp_path, stack, angles, flat, dark, name):
    views, flats, darks = exposed(stack)
    arrays = {"proj": views, f"{flat}_pre": flats + 9, f"{flat}_post": flats - 9, dark: darks}
    (write if name == "a.h5" else np.savez)(tmp_path / name, theta_rad=np.radians(angles), **arrays)
    scan = nm.read_scan(tmp_path / name)
    assert_allclose(scan.sinogram, stack, atol=1e-12)
    assert_allclose(scan.angles, angles)


def test_flats_without_beam_are_left_out(tmp_path, stack, angles):
    views, flats, darks = exposed(stack)
    path = write(tmp_path / "a.h5", data=views, flats=[*flats, darks[0], 0 * darks[0]], darks=darks)
    with pytest.warns(nm.DataWarning, match=r"flat\(s\) 2, 3 show no beam"):
        assert_allclose(nm.read_scan(path, angles).sinogram, stack, atol=1e-12)
    path = write(tmp_path / "b.h5", data=900 * np.exp(-stack), flats=0 * flats)
    with pytest.warns(nm.DataWarning, match="flats are all 0"):
        assert_allclose(nm.read_scan(path, angles).sinogram, stack, atol=1e-12)


def test_flats_that_were_applied_before_saving_are_not_applied_again(tmp_path, stack, angles):
    _, flats, darks = exposed(stack)
    for name, data in {"a.h5": stack, "b.h5": np.exp(-stack)}.items():
        path = write(tmp_path / name, data=data, white=flats, dark=darks)
        assert_allclose(nm.read_scan(path, angles).sinogram, stack, atol=1e-12)


def test_a_level_counts_only_where_no_flats_were_meant_to_be_taken(tmp_path, stack, angles):
    stated = {"flat_field_value": 65535, "flat_field_mode": "Both"}
    stated = {f"process/acquisition/flat_fields/{key}": value for key, value in stated.items()}
    path = write(tmp_path / "a.h5", exchange__data=900 * np.exp(-stack), **stated)
    assert_allclose(nm.read_scan(path, angles).sinogram, stack, atol=1e-12)


def test_a_dead_link_within_a_group_matters_only_if_it_is_the_scan(tmp_path, stack, angles):
    dead = h5py.ExternalLink("gone.h5", "/a")
    path = write(tmp_path / "a.h5", exchange__data=stack, measurement__log=dead)
    assert_array_equal(nm.read_scan(path, angles).sinogram, stack)
    with pytest.raises(nm.InputError, match=r"gone\.h5, which is absent"):
        nm.read_scan(write(tmp_path / "b.h5", exchange__data=dead), angles)


def test_the_settings_in_a_struct_are_not_the_scan(tmp_path, stack, angles):
    scipy.io.savemat(
        tmp_path / "a.mat", {"proj": stack, "geo": {"R": np.eye(3), "data": np.eye(2)}}
    )
    assert_array_equal(nm.read_scan(tmp_path / "a.mat", angles).sinogram, stack)


def test_the_noise_at_the_edges_does_not_become_an_offset_of_each_row(tmp_path, stack, angles):
    counts = np.random.default_rng(0).poisson(2000 * np.exp(-stack.repeat(10, axis=1)))
    np.save(path := tmp_path / "a.npy", counts)
    offsets = nm.read_scan(path, angles).sinogram - np.log(2000 / counts)
    assert offsets.std() < 0.15 / 2000**0.5
