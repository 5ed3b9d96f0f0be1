"""What ImageJ and OME say about a TIFF's pages, and what a folder's names say."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.io.opening import open_scan


def ome(planes, more=""):
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:{}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        f'Type="double" SizeX="50" SizeY="6" SizeZ="12" SizeC="1" SizeT="1" {more}>'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{"".join(planes)}</Pixels></Image></OME>'
    )


def write(path, pages, description):
    tifffile.imwrite(path, pages, description=description, metadata=None, photometric="minisblack")
    return path


@pytest.mark.parametrize(("zero", "slope"), [(-32768, 1), (-50, 0.25)])
def test_imagej_calibration(tmp_path, stack, angles, zero, slope):
    counts, path = np.round(9000 * np.exp(-stack)), tmp_path / "a.tif"
    stored = ((counts - zero) / slope).astype("u2")
    tifffile.imwrite(path, stored, imagej=True, metadata={"cf": 0, "c0": zero, "c1": slope})
    assert_allclose(nm.read_scan(path, angles).sinogram, np.log(9000 / counts))
    tifffile.imwrite(path, stored, imagej=True, metadata={"cf": 7})
    with pytest.warns(nm.DataWarning, match="without its ImageJ calibration"):
        nm.read_scan(path, angles)


def test_ome_images_are_told_apart_by_their_names(tmp_path, stack, angles):
    def several(**images):
        with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
            for name, image in images.items():
                file.write(image, metadata={"Name": name}, photometric="minisblack")
        return tmp_path / "a.ome.tif"

    ones = np.ones((2, 6, 50))
    path = several(Darks=5 * ones[0], rock=90 * np.exp(-stack) + 5, Flats=95 * ones)
    assert_allclose(nm.read_scan(path, angles).sinogram, stack, atol=1e-12)
    with pytest.warns(nm.DataWarning, match="'before', 'after'.*dataset="):
        nm.read_scan(several(before=stack, after=2 * stack), "0:180")
    assert_array_equal(nm.read_scan(path, angles, dataset="after").sinogram, 2 * stack)


def test_ome_orders_the_planes_and_spells_its_unit_in_xml(tmp_path, stack, angles):
    order = np.random.default_rng(0).permutation(12)
    planes = (f'<TiffData IFD="{i}" FirstZ="{z}" PlaneCount="1"/>' for i, z in enumerate(order))
    sizes = 'PhysicalSizeX="0.5" PhysicalSizeXUnit="&#181;m" PhysicalSizeY="800" '
    path = write(
        tmp_path / "a.ome.tif", stack[order], ome(planes, f'{sizes}PhysicalSizeYUnit="nm"')
    )
    source = open_scan(path, angles=angles)
    assert_array_equal(source.read().sinogram, stack)
    assert (source.geometry.bin_size, source.slice_spacing, source.geometry.unit) == (
        0.5,
        0.8,
        "um",
    )


@pytest.mark.parametrize("each", [1, 4])
def test_ome_in_many_files(tmp_path, stack, angles, each):
    names = [f"part{index}.ome.tif" for index in reversed(range(12 // each))]
    planes = [
        f'<TiffData FirstZ="{i * each}" IFD="0" PlaneCount="{each}">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for i, name in enumerate(names)
    ]
    for name, pages in zip(names, np.split(stack, len(names)), strict=True):
        write(tmp_path / name, pages, ome(planes).format(name))
    for path in (tmp_path, tmp_path / names[1]):
        assert_array_equal(nm.read_scan(path, angles).sinogram, stack)
    (tmp_path / names[1]).unlink()
    with pytest.raises(nm.InputError, match=f"{names[1]} is absent"):
        nm.read_scan(tmp_path, angles)


def test_tall_pixels(tmp_path, stack, angles):
    how = {"imagej": True, "resolution": (2, 0.5), "metadata": {"unit": "um"}}
    tifffile.imwrite(path := tmp_path / "a.tif", stack.astype("f4"), **how)
    assert open_scan(path, angles=angles, binning=2).slice_spacing == 4
    tifffile.imwrite(path, stack.swapaxes(0, 1).astype("f4"), **how)
    assert open_scan(path, angles=angles, axes="slices,views,bins").slice_spacing == 0.5


def test_a_folder_of_pages_with_an_axis_of_one_and_a_sample_named_like_a_flat(tmp_path, stack):
    for index, view in enumerate(stack):
        tifffile.imwrite(tmp_path / f"white_sand_{index}.tif", 80 * np.exp(-view[None]))
    tifffile.imwrite(tmp_path / "white_sand_flats.tif", np.full((5, 6, 50), 80.0))
    assert_allclose(nm.read_scan(tmp_path, "0:165").sinogram, stack, atol=1e-12)


@pytest.mark.parametrize("pattern", ["scan_{angle:.1f}_{number:03}", "t{number}[{angle:.0f}]"])
def test_names_that_disagree_with_the_angles(tmp_path, stack, angles, pattern):
    tilts = angles - 75.2
    taken = np.argsort(abs(tilts))
    for number, view in enumerate(taken):
        name = pattern.format(angle=tilts[view], number=number)
        tifffile.imwrite(tmp_path / f"{name}.tif", stack[view])
    right, wrong = (tilts, tilts[taken])[:: 1 if pattern.startswith("scan") else -1]
    with pytest.warns(nm.DataWarning, match="names of the files .* disagree with the angles"):
        nm.read_scan(tmp_path, wrong)
    scan = nm.read_scan(tmp_path, right)
    assert_array_equal(scan.sinogram[np.argsort(scan.angles)], stack)


@pytest.mark.parametrize(
    ("view", "flat", "dark"),
    [("DC_motor_", "ob_", "dark_"), ("flat_cell_", "ob_", "dc_"), ("p", "OB/a", "DC/a")],
)
def test_fields_in_subfolders_or_beside_a_sample_named_like_one(tmp_path, stack, view, flat, dark):
    level = np.ones((1, *stack.shape[1:]))
    for name, frames in {
        view: 900 * np.exp(-stack) + 50,
        flat: 950 * level,
        dark: 50 * level,
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        for index, frame in enumerate(frames):
            tifffile.imwrite(tmp_path / f"{name}{index}.tif", frame)
    assert_allclose(nm.read_scan(tmp_path, "0:165").sinogram, stack, atol=1e-12)


def test_a_running_number_is_not_an_angle(tmp_path, stack):
    for index, view in enumerate(stack):
        tifffile.imwrite(tmp_path / f"p{index}.tif", view)
    assert not nm.read_scan(tmp_path, "11:0").warnings


def test_pages_of_another_size_are_not_lost_silently(tmp_path, stack):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in (*stack[:8], *stack[8:, :5]):
            file.write(page, metadata=None)
    with pytest.warns(nm.DataWarning, match=r"also holds \(4, 5, 50\)"):
        nm.read_scan(tmp_path / "a.tif", "0:165")
