import pickle

import h5py
import mrcfile
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.io.opening import open_scan


def write_exchange(path, stack, angles):
    gain = 1000 + 100 * np.random.default_rng(0).random(stack.shape[1:])
    with h5py.File(path, "w") as file:
        file["exchange/data"] = gain * np.exp(-stack) + 50
        file["exchange/data_white"] = [gain + 40, gain + 60]
        file["exchange/data_dark"] = np.full((3, *gain.shape), 50.0)
        file["exchange/theta"] = np.radians(angles)
        file["exchange/theta"].attrs["units"] = np.bytes_("rad")


def write_nxtomo(path, stack, angles, entry="entry"):
    ones = np.ones((1, *stack.shape[1:]))
    frames = np.concatenate(
        [20 * ones, 1010 * ones, 1000 * np.exp(-stack) + 20, 7 * ones, 1030 * ones]
    )
    with h5py.File(path.with_name("frames.h5"), "w") as file:
        file["frames"] = frames
    with h5py.File(path, "a") as file:
        detector = file.create_group(f"{entry}/instrument/detector")
        detector["data"] = h5py.ExternalLink("frames.h5", "/frames")
        detector["image_key"] = [2, 1, *[0] * len(angles), 3, 1]
        detector["x_pixel_size"] = 0.65
        detector["x_pixel_size"].attrs["units"] = "microns"
        file[f"{entry}/sample/rotation_angle"] = [0, 0, *angles, 0, 0]


def write_mrc(path, stack, angles):
    mrcfile.write(path, stack.astype(">f4"), voxel_size=2.5)
    np.savetxt(path.with_suffix(".rawtlt"), angles)


def write_tiff(path, stack, angles, **how):
    tifffile.imwrite(path, stack, **how)
    np.savetxt(path.with_suffix(".tlt"), angles)


def write_pages(path, stack, angles):
    for view in stack:
        write_tiff(path, view, angles, append=True)


def write_pieces(path, stack, angles):
    for piece in np.split(stack, [5, 10]):
        write_tiff(path, piece, angles, append=True)


def write_folder(path, stack, angles):
    path.mkdir()
    for number, view in enumerate(stack, 1):
        tifffile.imwrite(path / f"p{number}.tif", 900 * np.exp(-view) + 10)
    tifffile.imwrite(path / "flat_1.tif", np.full(view.shape, 910.0))
    tifffile.imwrite(path / "dark_1.tif", np.full(view.shape, 10.0))
    np.savetxt(path.with_suffix(".tlt"), angles)


def write_npy(path, stack, angles):
    np.save(path, np.asfortranarray(stack))
    np.savetxt(path.with_suffix(".tlt"), angles)


WRITERS = {
    "exchange.h5": write_exchange,
    "scan.nx": write_nxtomo,
    "scan.mrc": write_mrc,
    "plain.tif": write_tiff,
    "big-endian.tif": lambda *args: write_tiff(*args, byteorder=">"),
    "deflated.tif": lambda *args: write_tiff(*args, compression="zlib"),
    "lzw.tif": lambda *args: write_tiff(*args, compression="lzw"),
    "pages.tif": write_pages,
    "pieces.tif": write_pieces,
    "folder": write_folder,
    "scan.npy": write_npy,
    "scan.npz": lambda path, stack, angles: np.savez(path, sinogram=stack, angles=angles),
    "named.npz": lambda path, stack, angles: np.savez(
        path, data=np.exp(1 - stack) + 5, flat=np.e + 5, dark=5, theta_rad=np.radians(angles)
    ),
    "scan.mat": lambda path, stack, angles: scipy.io.savemat(path, {"p": stack, "theta": angles}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_line_integrals(tmp_path, stack, angles, name):
    WRITERS[name](tmp_path / name, stack, angles)
    scan = nm.read_scan(tmp_path / name)
    assert_allclose(scan.sinogram, stack, atol=1e-6)
    assert_allclose(scan.angles, angles)
    assert not scan.center_known

    part = pickle.loads(pickle.dumps(open_scan(tmp_path / name))).read([7, 2, 3], [4, 0, 1])
    assert_array_equal(part.sinogram, scan.sinogram[[7, 2, 3]][:, [4, 0, 1]])
    assert_allclose(part.angles, angles[[7, 2, 3]])


@pytest.mark.parametrize("kept", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "folder"])
def test_a_truncated_file_is_named(tmp_path, stack, angles, name, kept):
    path = tmp_path / name
    WRITERS[name](path, stack, angles)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(nm.InputError, match=f"{name}.*truncated"):
        nm.read_scan(path)


def test_stated_pixel_sizes(tmp_path, stack, angles):
    write_nxtomo(tmp_path / "a.nx", stack, angles)
    write_mrc(tmp_path / "b.mrc", stack, angles)
    write_tiff(tmp_path / "c.tif", stack, angles, ome=True, metadata={"PhysicalSizeX": 3.0})
    write_tiff(tmp_path / "d.tif", stack, angles, resolution=(72, 72))
    stated = {
        "a.nx": (0.65, "um"),
        "b.mrc": (2.5, "angstrom"),
        "c.tif": (3, "um"),
        "d.tif": (1, None),
    }
    for name, expected in stated.items():
        geometry = nm.read_scan(tmp_path / name).geometry
        assert (geometry.pixel_size, geometry.unit) == expected
    assert nm.read_scan(tmp_path / "b.mrc", unit="nm").geometry.pixel_size == pytest.approx(0.25)


def test_an_absent_linked_file_is_named(tmp_path, stack, angles):
    write_nxtomo(tmp_path / "scan.nx", stack, angles)
    layout = h5py.VirtualLayout(stack.shape, float)
    layout[:] = h5py.VirtualSource("frames.h5", "frames", (16, *stack.shape[1:]))[2:14]
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert_allclose(
        nm.read_scan(tmp_path / "virtual.h5", angles, darks=20).sinogram, stack, atol=1e-9
    )
    (tmp_path / "frames.h5").unlink()
    for name in ("scan.nx", "virtual.h5"):
        with pytest.raises(nm.InputError, match=rf"{name}.*frames\.h5.*absent"):
            nm.read_scan(tmp_path / name, angles)


def test_choosing_a_data_set(tmp_path, stack, angles):
    path = tmp_path / "scans.nx"
    write_nxtomo(path, stack, angles, "one")
    write_nxtomo(path, stack, angles + 1, "two/tomo")
    with pytest.raises(nm.InputError, match=r"/one, /two/tomo.*dataset="):
        nm.read_scan(path)
    assert nm.read_scan(path, dataset="two").angles[0] == 1
    with pytest.raises(nm.InputError, match=r"scans\.nx has no data set 'three'.*one/instrument"):
        nm.read_scan(path, dataset="three")


def test_data_exchange_without_its_data(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/theta"] = [0, 90]
    with pytest.raises(nm.InputError, match=r"scan\.h5 has no data set 'exchange/data'"):
        nm.read_scan(tmp_path / "scan.h5")


def test_data_exchange_in_sinogram_order(tmp_path, stack, angles):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"] = stack.transpose(1, 0, 2)
        file["exchange/data"].attrs["axes"] = "y:theta:x"
    assert_array_equal(nm.read_scan(tmp_path / "scan.h5", angles).sinogram, stack)


def test_mdoc_gives_angles_and_warns_of_a_horizontal_axis(tmp_path, stack, angles):
    mrcfile.write(tmp_path / "tilt.mrc", stack.transpose(0, 2, 1).astype("f4"))
    sections = [f"[ZValue = {z}]\r\nTiltAngle = {angle}\r\n" for z, angle in enumerate(angles - 80)]
    text = "[T = Tilt axis angle = 85.3, binning = 1]\r\n" + "".join(sections[::-1])
    (tmp_path / "tilt.mrc.mdoc").write_text(text)
    with pytest.warns(nm.DataWarning, match=r"85.3°.*tilt_axis='horizontal'"):
        nm.read_scan(tmp_path / "tilt.mrc", kind="line-integrals")
    scan = nm.read_scan(tmp_path / "tilt.mrc", tilt_axis="horizontal")
    assert_allclose(scan.sinogram, stack, rtol=1e-6)
    assert_array_equal(scan.angles, angles - 80)


def test_folder_named_by_signed_angles(tmp_path, stack, angles):
    for angle, view in zip(angles - 82.5, stack, strict=True):
        tifffile.imwrite(tmp_path / f"tilt_{angle}.tif", view)
    assert_array_equal(nm.read_scan(tmp_path, "-82.5:82.5").sinogram, stack)
    tifffile.imwrite(tmp_path / "x_overview.tif", stack[0])
    with pytest.warns(nm.DataWarning, match=r"x_overview\.tif"):
        nm.read_scan(tmp_path, "0:180")
    tifffile.imwrite(tmp_path / "x_overview.tif", stack[0, :2])
    with pytest.raises(nm.InputError, match=r"x_overview\.tif has shape \(2, 50\)"):
        nm.read_scan(tmp_path, "0:180")


def test_only_the_views_asked_for_are_read(tmp_path, stack, angles):
    write_folder(tmp_path / "scan", stack, angles)
    (tmp_path / "scan" / "p2.tif").write_bytes(b"II")
    assert_allclose(nm.read_scan(tmp_path / "scan", views=[0, 6]).sinogram, stack[::6], atol=1e-9)
    with pytest.raises(nm.InputError, match=r"p2\.tif"):
        nm.read_scan(tmp_path / "scan")


def test_helsinki_layout(tmp_path, stack, angles):
    parameters = {"angles": angles, "distanceSourceOrigin": 400, "distanceSourceDetector": 500}
    structure = {"sinogram": stack[:, 0], "parameters": parameters | {"pixelSizePost": 0.2}}
    scipy.io.savemat(tmp_path / "scan.mat", {"CtDataLimited": structure})
    fan = nm.read_scan(tmp_path / "scan.mat").geometry
    assert (fan.source_to_axis, fan.axis_to_detector, fan.bin_size, fan.unit) == (
        400,
        100,
        0.2,
        "mm",
    )
    assert fan.pixel_size == pytest.approx(0.16)


def test_helsinki_orientation_matches_the_segmentation(shared):
    folder = shared / "data" / "htc2022"
    scan = nm.read_scan(folder / "htc2022_ta_full.mat", views=4, beam_hardening=1.15)
    mask = scipy.io.loadmat(folder / "htc2022_ta_full_recon_fbp_seg.mat")["reconFullFbpSeg"]
    projected = nm.project(mask.astype(float), scan.geometry)
    assert np.corrcoef(projected.ravel(), scan.sinogram.ravel())[0, 1] > 0.995


@pytest.mark.parametrize(
    "text",
    [
        "angle,b0,b1,b2,b3\n0,0,1.5,2,0\n90,0,2,,0\n",
        "b0,b1,b2,b3,angle\n0,1.5,2,0,0\n0,2,,0,90\n",
        "angle;0;1;2;3\n0;0;1,5;2;0\n90;0;2;;0\n",
        "theta (rad)\ta\tb\tc\td\n0\t0\t1.5\t2\t0\n1.5707963267949\t0\t2\tnan\t0\n",
        "# angle (mrad) b0 b1 b2 b3\n0 0 1.5 2 0\n1570.7963267949 0 2 nan 0\n",
        "# x,0°,90°\n1,0,0\n2,1.5,2\n3,2,\n4,0,0\n",
        "0°,90°\n0,0\n1.5,2\n2,\n0,0\n",
        "x,0°,90°\n1,0,0\n2,1.5,2\n3,2,\n4,0,0\n",
    ],
)
def test_profiles_with_their_angles(tmp_path, text):
    (tmp_path / "profiles.csv").write_text(text, encoding="utf-8")
    scan = nm.read_scan(tmp_path / "profiles.csv")
    assert_array_equal(scan.sinogram, [[0, 1.5, 2, 0], [0, 2, np.nan, 0]])
    assert_allclose(scan.angles, [0, 90])


def test_angles_in_a_column_without_a_heading(tmp_path, stack, angles):
    np.savetxt(tmp_path / "profiles.txt", np.column_stack([angles, stack[:, 0]]))
    with pytest.warns(nm.DataWarning, match="evenly from 0 to 165"):
        nm.read_scan(tmp_path / "profiles.txt", angles, kind="line-integrals")


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_pickled_objects_are_refused(tmp_path, save):
    save(tmp_path / "scan", np.array([[{}, {}], [{}, {}]]))
    with pytest.raises(nm.InputError, match=r"(?i)scan\.np.*object"):
        nm.read_scan(next(tmp_path.iterdir()), [0, 90])


def test_numbered_columns_are_not_a_view(tmp_path, stack, angles):
    np.savetxt(tmp_path / "frame.csv", [np.arange(50), *stack[:, 0]], "%.17g", ",")
    assert_array_equal(nm.read_scan(tmp_path / "frame.csv", "0:165").sinogram, stack[:, 0])


def test_a_thumbnail_is_not_a_view(tmp_path, stack, angles):
    write_pieces(tmp_path / "scan.tif", stack, angles)
    tifffile.imwrite(tmp_path / "scan.tif", stack[0, :2, :9], append=True)
    assert_array_equal(nm.read_scan(tmp_path / "scan.tif").sinogram, stack)


@pytest.mark.parametrize("dataset", ["entry/data", "/entry/data/data"])
def test_nxtomo_keeps_its_image_key_under_another_name(tmp_path, stack, angles, dataset):
    write_nxtomo(tmp_path / "scan.nx", stack, angles)
    with h5py.File(tmp_path / "scan.nx", "a") as file:
        file["entry/data/data"] = h5py.SoftLink("/entry/instrument/detector/data")
    assert_allclose(nm.read_scan(tmp_path / "scan.nx", dataset=dataset).sinogram, stack, atol=1e-9)


def test_flats_and_darks_from_another_scan(tmp_path, stack, angles):
    write_nxtomo(other := tmp_path / "other.nx", stack, angles)
    np.save(tmp_path / "scan.npy", 1000 * np.exp(-2 * stack) + 20)
    scan = nm.read_scan(tmp_path / "scan.npy", angles, flats=other, darks=other)
    assert_allclose(scan.sinogram, 2 * stack, atol=1e-9)


def test_empty_darks_are_no_darks(tmp_path, stack, angles):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"] = 900 * np.exp(-stack)
        file["exchange/data_white"] = np.full_like(stack, 900)
        file["exchange/data_dark"] = stack[:0]
    assert_allclose(nm.read_scan(tmp_path / "scan.h5", angles).sinogram, stack, atol=1e-9)


def test_a_missing_file_would_shift_a_range_of_angles(tmp_path, stack, angles):
    write_folder(folder := tmp_path / "scan", stack, angles)
    (folder / "p5.tif").unlink()
    with pytest.warns(nm.DataWarning, match=r"from p4\.tif to p6\.tif"):
        nm.read_scan(folder, "0:165")
    nm.read_scan(folder, np.delete(angles, 4))
    (folder / "flat_1.tif").rename(folder / "flat_5.tif")  # one counter for all frames
    (folder / "dark_1.tif").rename(folder / "dark_0.tif")
    nm.read_scan(folder, "0:165")


@pytest.mark.parametrize("scheme", ["dose-symmetric", "bidirectional"])
@pytest.mark.parametrize("phantom", ["holes", "shepp-logan", "beads"])
def test_a_stack_that_was_sorted_after_its_mdoc_was_written(tmp_path, phantom, scheme):
    tilts = np.arange(-60, 61, 5)
    order = np.argsort(abs(tilts) + (100 * (tilts < 0) if scheme == "bidirectional" else 0))
    views = nm.simulate(phantom, tilts, size=64).sinogram[:, None].astype("f4")
    sections = (f"[ZValue = {z}]\nTiltAngle = {tilt}\n" for z, tilt in enumerate(tilts[order]))
    (tmp_path / "tilt.mdoc").write_text("".join(sections))
    mrcfile.write(tmp_path / "tilt.st", views[order])
    nm.read_scan(tmp_path / "tilt.st")
    mrcfile.write(tmp_path / "tilt.ali", views)
    with pytest.warns(nm.DataWarning, match="sorted by angle"):
        nm.read_scan(tmp_path / "tilt.ali")
