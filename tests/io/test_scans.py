import dataclasses
import inspect

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.io.opening import open_scan
from napari_mart.io.options import ScanOptions


@pytest.fixture
def read(tmp_path, angles):
    def save_and_read(array, angles=angles, **options):
        np.save(tmp_path / "scan.npy", array)
        return nm.read_scan(tmp_path / "scan.npy", angles, **options)

    return save_and_read


def test_the_lazy_source_has_the_defaults_of_read_scan():
    _, *keywords = inspect.signature(nm.read_scan).parameters.values()
    assert {key.name: key.default for key in keywords} == dataclasses.asdict(ScanOptions())


@pytest.mark.parametrize("beam", [1, 0.7, 3e4])
def test_unlogged_data_is_recognised(read, stack, beam):
    assert_allclose(read(beam * np.exp(-stack)).sinogram, stack, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20, 0, -1])
def test_line_integrals_are_left_alone(read, stack, scale):
    data = scale * (stack + np.random.default_rng(0).normal(0.1, 0.02, stack.shape))
    assert_array_equal(read(data).sinogram, data)
    assert_array_equal(read(data[..., 15:35]).sinogram, data[..., 15:35])


def test_the_open_beam_is_followed_from_view_to_view(read, stack):
    beam = np.linspace(1000, 700, 12)[:, None, None]
    counts = beam * np.exp(-stack)
    counts[9, :, :4] /= 2  # something shades one edge
    assert_allclose(read(counts).sinogram[..., 4:], stack[..., 4:], atol=1e-12)


def test_an_object_that_covers_the_edges(read, stack):
    cut = np.exp(-np.broadcast_to(np.hanning(70)[10:60], stack.shape))
    assert_allclose(read(cut).sinogram, -np.log(cut))
    with pytest.warns(nm.DataWarning, match=r"no flats.*edges"):
        read(1000 * cut)
    assert_allclose(read(1000 * cut, flats=1000).sinogram, -np.log(cut))


def test_data_of_no_clear_kind_asks_for_one(read, stack):
    counts = np.random.default_rng(0).poisson(100, stack.shape)
    with pytest.warns(nm.DataWarning, match="kind='counts'") as caught:
        scan = read(counts)
    assert scan.warnings == (str(caught[0].message),)


def test_unusable_bins_become_nan(read, stack):
    counts = np.round(6e4 * np.exp(-stack)).astype("u2")
    counts[2, 1, 20] = counts[5] = 0
    sinogram = read(counts).sinogram
    assert_array_equal(np.isnan(sinogram), counts == 0)
    assert_allclose(sinogram[counts > 0], stack[counts > 0], atol=1e-4)
    with pytest.raises(nm.InputError, match="no usable bin"):
        read(stack * np.nan)


def test_flats_and_darks_from_arrays_and_files(read, stack, tmp_path):
    gain = np.random.default_rng(0).uniform(500, 1000, stack.shape[1:])
    counts = gain * np.exp(-stack) + 30
    np.save(tmp_path / "flats.npy", [gain + 25, gain + 35])
    for flats in (gain + 30, tmp_path / "flats.npy"):
        scan = read(counts, flats=flats, darks=30, slices="2:4", crop=(5, 45))
        assert_allclose(scan.sinogram, stack[:, 2:4, 5:45], atol=1e-12)
    assert_allclose(
        read(counts[:, 0], flats=gain[0] + 30, darks=30).sinogram, stack[:, 0], atol=1e-12
    )
    with pytest.raises(nm.InputError, match=r"flats have shape \(6, 49\)"):
        read(counts, flats=gain[:, 1:])


def test_a_slice_is_the_same_in_any_slab(tmp_path, stack, angles):
    np.save(tmp_path / "scan.npy", np.random.default_rng(0).poisson(500 * np.exp(-stack)))
    options = {"angles": angles, "binning": 2, "background": "auto", "beam_hardening": 1.2}
    source = open_scan(tmp_path / "scan.npy", **options)
    whole = source.read().sinogram
    assert whole.shape == source.shape == (12, 3, 25)
    assert_array_equal(source.read([5, 1], 2).sinogram, whole[[5, 1], 2])
    alone = nm.read_scan(tmp_path / "scan.npy", slices="4:6", views=[5], **options)
    assert_array_equal(alone.sinogram, whole[[5], 2:])


def test_one_slice_gives_one_sinogram(read, stack):
    assert read(stack[:, :1]).sinogram.shape == read(stack, slices=-1).sinogram.shape == (12, 50)
    assert read(stack, slices=slice(2, 3)).sinogram.shape == (12, 1, 50)


@pytest.mark.parametrize(("stored", "solved"), [(">f4", "f4"), ("f2", "f8"), ("u1", "f8")])
def test_types(read, stack, stored, solved):
    data = (100 * stack).astype(stored)
    assert_array_equal(read(data).sinogram, data.astype(solved), strict=True)


@pytest.mark.parametrize("axes", ["bins,views,slices", ("x", "theta", "y"), "bvs", (1, 2, 0)])
def test_axes(read, stack, axes):
    assert_array_equal(read(stack.transpose(2, 0, 1), axes=axes).sinogram, stack)


def test_a_step_that_suits_another_axis(read, stack):
    with pytest.warns(nm.DataWarning, match=r"span 735°.*axes='bins,views'"):
        read(stack[:, 0].T, "0:+15", kind="line-integrals")


def test_crop_and_binning_keep_the_axis_and_the_mass(tmp_path, stack, angles):
    np.savez(tmp_path / "scan.npz", sinogram=stack[:, 0], angles=angles, center=24.5)
    scan = nm.read_scan(tmp_path / "scan.npz", crop=(3, 49), binning=3)
    geometry, sinogram = scan.geometry, scan.sinogram
    assert scan.center_known
    assert_allclose(sinogram.sum(axis=1) * geometry.bin_size, stack[:, 0].sum(axis=1))
    centroids = sinogram @ np.arange(15) / sinogram.sum(axis=1)
    offsets = (centroids - geometry.center) * geometry.bin_size
    assert_allclose(offsets, 5 * np.cos(np.radians(angles)), atol=0.15)


def test_corrections(read, stack):
    ramp = np.linspace(0.1, 0.3, 50)
    assert_allclose(read(stack + ramp, background="auto").sinogram, stack, atol=1e-12)
    assert_allclose(read(-stack - 0.2, invert=True, background=0.2).sinogram, stack, atol=1e-12)
    hardened = np.sqrt(stack)
    hardened[0, 0, 0] = -0.1
    sinogram = read(hardened, beam_hardening=2).sinogram
    assert sinogram[0, 0, 0] == pytest.approx(-0.01)
    assert_allclose(sinogram[1:], stack[1:])


def test_fan_distances(read, stack):
    fan = read(stack, source_to_axis=100, axis_to_detector=300, bin_size=0.2, binning=2).geometry
    assert isinstance(fan, nm.FanBeam)
    assert (fan.bin_size, fan.pixel_size, fan.shape) == (0.4, 0.1, (25, 25))


def test_angles_from_ranges_and_files(read, stack, angles, tmp_path):
    assert_allclose(read(stack, "0:165").angles, angles)
    assert_allclose(read(stack, "10:+-15").angles, 10 - angles)
    for header, expected in (("angle [rad]", angles), ("radiographs", np.radians(angles))):
        np.savetxt(tmp_path / "angles.txt", np.radians(angles), header=header)
        assert_allclose(read(stack, tmp_path / "angles.txt").angles, expected)
    assert_array_equal(read(stack, angle_range=(30, 60)).sinogram, stack[2:5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": None}, r"no angles for its 12 views.*0:\+15"),
        ({"angles": range(11)}, "11 angles.*12 views"),
        ({"angles": range(50)}, "transposed, give axes='slices,bins,views'"),
        ({"angles": [0, np.nan]}, "index 1"),
        ({"angles": "0:180:15"}, "FIRST:LAST"),
        ({"angles": "absent.txt"}, "absent.txt does not exist"),
        ({"slices": 6}, "0 to 5"),
        ({"slices": slice(9, 12)}, "0 to 5.*9:12"),
        ({"crop": (30, 10)}, "crop"),
        ({"axes": "views,bins"}, "each axis"),
        ({"kind": "raw"}, "line-integrals"),
        ({"kind": "counts"}, "no open beam"),
        ({"binning": 0}, "binning"),
        ({"dataset": "data"}, "single array"),
        ({"source_to_axis": 100}, "axis_to_detector"),
    ],
)
def test_bad_options(read, stack, options, message):
    with pytest.raises(nm.InputError, match=message):
        read(stack, **options)


def test_a_scan_too_large_for_memory_is_refused_but_a_slice_is_not(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("data", (2000, 10**6, 2000), "f4", chunks=(1, 1, 2000))
    with pytest.raises(nm.InputError, match=r"14,9\d\d.\d GiB.*slices"):
        nm.read_scan(tmp_path / "huge.h5", "0:180")
    assert nm.read_scan(tmp_path / "huge.h5", "0:180", slices=7, views=4).sinogram.shape == (
        4,
        2000,
    )


@pytest.mark.parametrize(
    ("slices", "firsts"), [(2, [2]), ([2], [2]), ([2, 0], [2, 0]), ("2:3", [2]), (5, [4])]
)
def test_a_row_picked_alone_is_binned_too(read, stack, slices, firsts):
    expected = [stack[:, row : row + 2].reshape(12, 2, 25, 2).mean(axis=(1, 3)) for row in firsts]
    sinogram = read(stack, slices=slices, binning=2).sinogram
    assert_allclose(sinogram.reshape(12, -1, 25), np.stack(expected, axis=1))


@pytest.mark.parametrize("beam", [0.7, 2e4])
def test_an_object_that_nearly_fills_the_detector(read, beam):
    chord = np.sqrt(np.clip(1 - (np.linspace(-1, 1, 200) / 0.93) ** 2, 0, None))
    assert_allclose(read([beam * np.exp(-chord)] * 12).sinogram, [chord] * 12, atol=1e-12)
