"""MRC as IMOD's description of it has it, the makers' own formats, and FITS."""

import pickle
import struct
import sys

import mrcfile
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.io.opening import open_scan

IMOD = 1146047817


def write_mrc(path, data, extended=b"", fields=(), labels=(), **header):
    """Write a stack. Each of the `fields` is a format, its offset in the header, and its values."""
    with mrcfile.new(path, data, overwrite=True) as file:
        file.set_extended_header(np.frombuffer(extended, "V1"))
        for label in labels:
            file.add_label(label)
        for name, value in header.items():
            file.header[name] = value
    raw = bytearray(path.read_bytes())
    for layout, offset, *values in fields:
        struct.pack_into(layout, raw, offset, *values)
    path.write_bytes(raw)
    return path


def serialem(tilts):
    sections = b"".join(struct.pack("<4h", round(100 * tilt), 7, 7, 500) for tilt in tilts)
    return {"extended": sections, "fields": [("<2h", 128, 8, 1 + 4 + 8)], "exttyp": b"SERI"}


def agard(tilts):
    sections = np.zeros((1024, 32), "<f4")
    sections[: len(tilts), 0], sections[:, 11] = tilts, 2.5e-10
    return {"extended": sections.tobytes(), "fields": [("<2h", 128, 0, 32)]}


def fei(tilts, size=888):
    sections = bytearray(size * len(tilts))
    for index, tilt in enumerate(tilts):
        for layout, offset, value in (("<i", 0, size), ("<d", 100, tilt), ("<d", 156, 2.5e-10)):
            struct.pack_into(layout, sections, index * size + offset, value)
    return {"extended": bytes(sections), "exttyp": b"FEI2"}


@pytest.mark.parametrize(("header", "size"), [(serialem, 1), (agard, 2.5), (fei, 2.5)])
def test_tilts_in_the_extended_header(tmp_path, stack, angles, header, size):
    tilts = angles - 82.51
    path = write_mrc(tmp_path / "a.st", stack.astype("f4"), **header(tilts))
    scan = nm.read_scan(path)
    assert_allclose(scan.sinogram, stack, rtol=1e-6)
    assert_allclose(scan.angles, tilts, atol=1e-4)
    assert scan.geometry.bin_size == size
    np.savetxt(tmp_path / "a.tlt", tilts + 0.2)
    assert_allclose(nm.read_scan(path).angles, tilts + 0.2)
    with pytest.raises(nm.InputError, match="no angles"):
        nm.read_scan(write_mrc(tmp_path / "b.st", stack.astype("f4"), **header(0 * tilts)))


@pytest.mark.parametrize("name", ["cell_ali.mrc", "cell_preali.mrc", "cell.preali"])
def test_etomo_keeps_the_angles_under_the_name_of_the_series(tmp_path, stack, angles, name):
    np.savetxt(tmp_path / "cell.tlt", angles)
    assert_allclose(nm.read_scan(write_mrc(tmp_path / name, stack.astype("f4"))).angles, angles)


@pytest.mark.parametrize(
    ("less", "how"),
    [
        (128, {"fields": [("<2i", 152, IMOD, 1)]}),
        (0, {"fields": [("<2i", 152, IMOD, 0)]}),
        (0, {"nversion": 0, "dmin": 20, "dmax": 240}),
        (0, {"nversion": 0, "dmin": 0, "dmax": 0}),
    ],
)
def test_bytes(tmp_path, stack, angles, less, how):
    counts = np.round(240 * np.exp(-stack)).astype(int)
    path = write_mrc(tmp_path / "a.mrc", (counts - less).astype("i1"), **how)
    assert_allclose(nm.read_scan(path, angles).sinogram, np.log(240 / counts))


@pytest.mark.parametrize(("dtype", "beam"), [("i2", 900), ("i2", 50000), ("i1", 240)])
def test_counts_that_were_shifted_to_fit_signed_integers(tmp_path, stack, angles, dtype, beam):
    counts, least = np.round(beam * np.exp(-stack)), np.iinfo(dtype).min
    path = write_mrc(tmp_path / "a.mrc", (counts + least).astype(dtype))
    flats = write_mrc(tmp_path / "b.mrc", np.full((6, 50), beam + least, dtype))
    for options in ({}, {"flats": flats}):
        with pytest.warns(nm.DataWarning, match=f"less {-least}.*darks=0"):
            assert_allclose(nm.read_scan(path, angles, **options).sinogram, np.log(beam / counts))
    assert_allclose(nm.read_scan(path, angles, darks=least).sinogram, np.log(beam / counts))


def test_a_shifted_dark_field_series_and_signed_values_that_are_what_they_seem(tmp_path, stack):
    signal = np.round(9000 * stack + np.random.default_rng(0).normal(100, 20, stack.shape))
    path = write_mrc(tmp_path / "a.mrc", (signal - 32768).astype("i2"))
    with pytest.warns(nm.DataWarning, match="less 32768.*background=0"):
        assert_array_equal(nm.read_scan(path, "0:165").sinogram, signal)
    for values in (signal - 100, 100 - signal):
        assert_array_equal(
            nm.read_scan(write_mrc(path, values.astype("i2")), "0:165").sinogram, values
        )


def test_a_label_that_gives_a_horizontal_axis(tmp_path, stack, angles):
    lying, labels = stack.swapaxes(1, 2).astype("f4"), ["    Tilt axis angle = -94.9, binning = 1"]
    path = write_mrc(tmp_path / "a.mrc", lying, labels=labels, cella=(6 * 4, 50 * 1.5, 1))
    with pytest.warns(nm.DataWarning, match=r"header.*-94.9°.*tilt_axis='horizontal'"):
        nm.read_scan(path, angles, kind="line-integrals")
    source = open_scan(path, angles=angles, tilt_axis="horizontal")
    assert (source.geometry.bin_size, source.slice_spacing) == pytest.approx((1.5, 4))
    labels.append("NEWSTACK: Images copied, transformed")
    assert not nm.read_scan(write_mrc(path, stack.astype("f4"), labels=labels), angles).warnings


def write_dm(path, image, axes, tags=None):
    """Write Gatan's tree of tags. Each of the `axes` is an origin, a scale and a unit, x first."""
    count = ">q" if path.suffix == ".dm4" else ">i"
    codes = {"i4": 3, "u2": 4, "f4": 6}

    def numbers(*values):
        return b"".join(struct.pack(count, value) for value in values)

    def group(entries):
        pairs = entries.items() if isinstance(entries, dict) else [("", one) for one in entries]
        return b"\0\0" + numbers(len(entries)) + b"".join(tag(*pair) for pair in pairs)

    def tag(name, value):
        if nested := isinstance(value, dict | list):
            body = group(value)
        else:
            value = (
                np.frombuffer(value.encode("utf-16-le"), "u2") if isinstance(value, str) else value
            )
            value = np.asarray(value, {int: "i4", float: "f4"}.get(type(value)))
            code = codes[value.dtype.str[1:]]
            kind = numbers(3, 20, code, value.size) if value.ndim else numbers(1, code)
            body = b"%%%%" + kind + value.tobytes()
        head = struct.pack(">bh", 21 - nested, len(name)) + name.encode()
        return head + numbers(len(body)) * (count == ">q") + body

    keys = ("Origin", "Scale", "Units")
    data = {
        "Calibrations": {
            "Brightness": dict(zip(keys, (0.0, 1.0, "e"), strict=True)),
            "Dimension": [dict(zip(keys, axis, strict=True)) for axis in axes],
        },
        "Data": image.astype("f4").ravel(),
        "DataType": 2,
        "Dimensions": list(image.shape[::-1]),
    }
    tree = group({"ImageList": [{"ImageData": data, "ImageTags": tags or {}, "Name": "tilts"}]})
    head = struct.pack(">i", int(path.suffix[-1])) + numbers(len(tree)) + struct.pack(">i", 1)
    path.write_bytes(head + tree + bytes(8))
    return path


PIXEL = [(0.0, 0.25, "nm"), (0.0, 0.5, "nm")]


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
def test_a_gatan_stack(tmp_path, stack, angles, name):
    pytest.importorskip("rsciio")
    path = write_dm(tmp_path / name, stack, [*PIXEL, (4.0, 15.0, "deg")])
    source = pickle.loads(pickle.dumps(open_scan(path)))
    assert_allclose(source.read().sinogram, stack, rtol=1e-6)
    assert_allclose(source.angles, angles - 60)
    assert (source.geometry.bin_size, source.slice_spacing, source.geometry.unit) == (
        0.25,
        0.5,
        "nm",
    )
    with pytest.raises(nm.InputError, match="spectra"):
        nm.read_scan(write_dm(path, stack, [*PIXEL, (0.0, 1.0, "eV")]), angles)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(nm.InputError, match=f"{name}.*truncated"):
        nm.read_scan(path)


def test_a_folder_of_gatan_images_has_the_tilts_of_the_stage(tmp_path, stack, angles):
    pytest.importorskip("rsciio")
    for index, view in enumerate(stack):
        stage = {"Microscope Info": {"Stage Position": {"Stage Alpha": 15.0 * index - 80}}}
        write_dm(tmp_path / f"tilt{index}.dm4", view, PIXEL, stage)
    scan = nm.read_scan(tmp_path)
    assert_allclose(scan.sinogram, stack, rtol=1e-6)
    assert_allclose(scan.angles, angles - 80)


@pytest.mark.parametrize("plugin", ["hspy", "emd"])
def test_what_rosettasciio_writes(tmp_path, stack, angles, plugin):
    module = pytest.importorskip(f"rsciio.{plugin}")
    axes = [
        {"name": name, "size": size, "index_in_array": index, "scale": scale, "offset": 0}
        | {"units": unit, "navigate": not index}
        for index, (name, size, scale, unit) in enumerate(
            zip("tyx", stack.shape, (15, 2, 2), ("degree", "nm", "nm"), strict=True)
        )
    ]
    signal = {"data": stack, "axes": axes, "attributes": {"_lazy": False}}
    signal |= {"metadata": {"General": {"title": "tilts"}, "Signal": {"signal_type": ""}}}
    signal |= {key: {} for key in ("original_metadata", "learning_results", "models")}
    signal |= {"package_info": {"name": "test", "version": "1"}, "tmp_parameters": {}}
    module.file_writer(str(path := tmp_path / f"a.{plugin}"), signal)
    scan = nm.read_scan(path)
    assert_allclose(scan.sinogram, stack)
    assert_allclose(scan.angles, angles)
    assert (scan.geometry.bin_size, scan.geometry.unit) == (2, "nm")


def write_fits(path, counts):
    """Write unsigned 16-bit counts as the standard says: big-endian, signed, and with a BZERO."""
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": counts.ndim}
    cards |= {f"NAXIS{axis}": size for axis, size in enumerate(counts.shape[::-1], 1)}
    cards |= {"BSCALE": 1, "BZERO": 32768, "CDELT1": 0.05, "CUNIT1": "'mm'"}
    header = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    data = (counts - 32768).astype(">i2").tobytes()
    path.write_bytes(header.ljust(2880).encode() + data + bytes(-len(data) % 2880))
    return path


def test_fits_as_a_cube_and_as_a_folder_with_open_beams(tmp_path, stack, angles):
    pytest.importorskip("astropy")
    counts, folder = np.round(5e4 * np.exp(-stack)) + 100, tmp_path / "scan"
    folder.mkdir()
    for index, view in enumerate(counts):
        write_fits(folder / f"rock_{index}.fits", view)
    for name, level in (("OB_1", 50100), ("DI_1", 100)):
        write_fits(folder / f"{name}.fits", np.full((6, 50), level))
    cube = write_fits(tmp_path / "a.fits", counts)
    for scan in (nm.read_scan(folder, angles), nm.read_scan(cube, angles, darks=100)):
        assert_allclose(scan.sinogram, stack, atol=1e-4)
        assert (scan.geometry.bin_size, scan.geometry.unit) == (0.05, "mm")
    cube.write_bytes(cube.read_bytes()[:6000])
    with pytest.raises(nm.InputError, match=r"a\.fits is truncated"):
        nm.read_scan(cube, angles)


@pytest.mark.parametrize(
    ("name", "module"), [("a.fits", "astropy.io"), ("a.dm4", "rsciio.digitalmicrograph")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_bytes(b"anything")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(nm.InputError, match=r"napari-mart\[formats\]"):
        nm.read_scan(tmp_path / name)


def test_counts_that_fall_just_below_zero_were_not_shifted(tmp_path, stack, angles):
    counts = np.int16(np.round(10000 * np.exp(-stack)))
    counts[..., 24:27] = -16
    np.save(path := tmp_path / "a.npy", counts)
    assert_allclose(nm.read_scan(path, angles).sinogram[..., :24], stack[..., :24], atol=1e-3)


def test_a_sorted_list_beside_a_stack_in_the_order_taken(tmp_path, stack, angles):
    order = np.argsort(abs(angles - 80))
    mrcfile.write(path := tmp_path / "a.mrc", np.float32(stack[order]))
    np.savetxt(tmp_path / "a.rawtlt", angles)
    sections = (f"[ZValue = {i}]\nTiltAngle = {angle}\n" for i, angle in enumerate(angles[order]))
    (tmp_path / "a.mrc.mdoc").write_text("".join(sections))
    with pytest.warns(nm.DataWarning, match="order of acquisition.*mdoc"):
        nm.read_scan(path)
    mrcfile.write(path, np.float32(stack), overwrite=True)
    assert_array_equal(nm.read_scan(path).angles, angles)
