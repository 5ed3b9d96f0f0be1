"""Reading the rows of a file as one cone."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_mart as nm

LENGTHS = {"source_to_axis": 60.0, "axis_to_detector": 90.0, "bin_size": 2.0}
CONE = nm.ConeBeam(np.arange(5) * 72, detector_shape=(24, 32), **LENGTHS)


@pytest.fixture(scope="module")
def views():
    return nm.simulate("casting", CONE).sinogram


@pytest.fixture
def read(views, tmp_path):
    np.save(tmp_path / "scan.npy", views)
    return lambda **more: nm.read_scan(tmp_path / "scan.npy", CONE.angles, **LENGTHS | more)


def test_flags_give_the_cone(read, views):
    scan = read(beam="cone")
    assert scan.geometry == CONE
    assert_allclose(scan.sinogram, views)


@pytest.mark.parametrize(
    "part", [{"slices": "14:22"}, {"binning": 2}, {"slices": "3:20:2"}, {"slices": 5}], ids=str
)
def test_a_part_of_the_rows_keeps_its_place(read, part):
    geometry = read(beam="cone", center_row=9, **part).geometry
    rows = {"14:22": (14, 1), "3:20:2": (3, 2), 5: (5, 1), None: (0.5, 2)}[part.get("slices")]
    seen = [one @ [3, -4, 5, 1] for one in (geometry.matrices, CONE.replace(center_row=9).matrices)]
    assert_allclose(
        rows[0] + rows[1] * seen[0][:, 1] / seen[0][:, 2], seen[1][:, 1] / seen[1][:, 2]
    )
    middle = geometry.matrices[0] @ [0, 0, np.mean(geometry.extent[2]), 1]
    assert middle[1] / middle[2] == pytest.approx((geometry.detector_shape[0] - 1) / 2)


def test_rows_as_fans_warn_once_they_are_steep(read):
    with pytest.warns(nm.DataWarning, match=r'rise by 8\.7°.*beam="cone"'):
        assert isinstance(read().geometry, nm.FanBeam)
    assert not read(slices="7:17").warnings  # which rise by 3.4°
    assert not read(beam="fan").warnings


def test_what_a_cone_lacks_is_named(read):
    with pytest.raises(nm.InputError, match="cone beam needs both"):
        read(beam="cone", source_to_axis=None, axis_to_detector=None)
    with pytest.raises(nm.InputError, match="even steps"):
        read(beam="cone", slices=[1, 2, 5])


def test_nxtomo_gives_its_distances_only_when_asked(views, tmp_path):
    entries = {
        "instrument/detector/data": (views, None),
        "instrument/detector/image_key": (np.zeros(5, int), None),
        "instrument/detector/x_pixel_size": (2, "mm"),
        "instrument/detector/y_pixel_size": (2000, "um"),
        "instrument/detector/distance": (9, "cm"),
        "instrument/source/distance": (-0.06, "m"),
        "sample/rotation_angle": (CONE.angles, "degree"),
    }
    with h5py.File(path := tmp_path / "scan.nx", "w") as file:
        for name, (value, unit) in entries.items():
            file.create_dataset(f"entry/{name}", data=value).attrs["units"] = unit or ""
    cone = nm.read_scan(path, beam="cone").geometry
    assert_allclose(cone.matrices, CONE.matrices, atol=1e-9)
    assert (cone.shape, cone.unit) == (CONE.shape, "mm")
    with pytest.warns(nm.DataWarning, match=r'magnify the object 2\.5 times.*beam="cone"'):
        assert isinstance(nm.read_scan(path).geometry, nm.ParallelBeam)
    with pytest.warns(nm.DataWarning, match="outermost row"):
        nm.read_scan(path, pixel_size=0.8)
