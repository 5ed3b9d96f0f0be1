import dataclasses
import inspect
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import skimage.transform
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.cli import main
from napari_mart.io.source import ScanSource
from napari_mart.tomography.settings import Settings

ANGLES = np.linspace(-90, 75, 12)


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    """Counts in scan.tif, three slices with the axis off the middle."""
    monkeypatch.chdir(tmp_path)
    scan = nm.simulate("blobs", nm.ParallelBeam(ANGLES, n_bins=64, shape=48, center=33.25))
    stack = np.stack([scan.sinogram * scale for scale in (0.02, 0.04, 0.06)], axis=1)
    tifffile.imwrite("scan.tif", 5000 * np.exp(-stack), photometric="minisblack")
    return scan


def run(words):
    return main(["reconstruct", "scan.tif", "--angles", "-90:75", *words.split()])


def test_counts_become_the_image(scan, capsys):
    assert run("-o out.tif --shape 48x48 --plot out.png") == 0
    out, err = capsys.readouterr()
    assert "step 15°" in out
    assert float(re.search(r"centre +([\d.]+)", out)[1]) == pytest.approx(33.25, abs=0.1)
    assert err == ""
    image = tifffile.imread("out.tif")[1] / 0.04
    assert np.linalg.norm(image - scan.truth) < 0.1 * np.linalg.norm(scan.truth)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_flags_mean_what_the_keywords_do(scan):
    np.save("prior.npy", prior := scan.truth + 0.1)
    np.save("mask.npy", 255 * np.ones((48, 48), "u1"))
    flags = "--views 0,3,6,9 --slices 1: --shape 48 --center 33.25 --max-iter 5.0 --tol 0"
    assert run(f"-o out.h5 {flags} --noise 1e-2 --prior prior.npy --support mask.npy") == 1
    scan = nm.read_scan("scan.tif", ANGLES, views=[0, 3, 6, 9], slices=slice(1, None), center=33.25)
    expected = nm.reconstruct(
        scan, shape=48, max_iter=5, tol=0, noise=0.01, prior=prior, support="all"
    )
    assert_array_equal(nm.load("out.h5").image, expected.image)
    result = nm.load("out.h5")
    assert result.settings["views"] == result.slices[1].settings["views"] == [0, 3, 6, 9]


@pytest.mark.parametrize(("slices", "rows"), [("1", 1), ("1:", slice(1, None))])
def test_noise_for_each_bin_of_the_file(slices, rows):
    np.save("noise.npy", noise := np.random.default_rng(0).uniform(0.005, 0.02, (12, 3, 64)))
    assert run(f"-o out.npy --noise noise.npy --views 0,4,8 --slices {slices} --center 33.25") == 0
    scan = nm.read_scan("scan.tif", ANGLES, slices=rows, center=33.25)
    expected = nm.reconstruct(scan, views=[0, 4, 8], noise=noise[:, rows])
    assert_array_equal(np.load("out.npy"), expected.image)


def test_no_part_of_a_scan_is_overwritten(capsys):
    Path("views").mkdir()
    for number, view in enumerate(counts := tifffile.imread("scan.tif")):
        tifffile.imwrite(f"views/{number}.tif", view)
    np.save("flat.npy", np.full((3, 64), 5000))
    with h5py.File("frames.h5", "w") as frames, h5py.File("scan.nx", "w") as master:
        frames["data"] = counts
        master["data"] = h5py.ExternalLink("frames.h5", "data")
    for words in ("scan.nx -o frames.h5", "views -o views/3.tif", "scan.tif -o flat.npy"):
        flags = ["--angles", "-90:75", "--flats", "flat.npy", "--overwrite"]
        assert main(["reconstruct", *words.split(), *flags]) == 2
        assert "replace the input" in capsys.readouterr().err


def test_every_keyword_is_a_flag(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert main(["reconstruct", "--help"]) == 0
    names = [*inspect.signature(nm.read_scan).parameters][1:]
    names += [field.name for field in dataclasses.fields(Settings)]
    flags = re.findall(r"--([a-z-]+) +\S", capsys.readouterr().out)
    assert {name.replace("_", "-") for name in names} <= set(flags)


def test_an_unfinished_run_is_written_and_can_be_resumed(capsys):
    assert run("-o first.h5 --slices 0 --max-iter 1") == 1
    assert capsys.readouterr().err.startswith("warning: ")
    assert run("-o second.npy --slices 0 --resume first.h5") == 0
    assert run("-o whole.npy --slices 0") == 0
    assert_allclose(np.load("second.npy"), np.load("whole.npy"), atol=2e-4)


def test_skimage_convention(scan, capsys):
    sinogram = skimage.transform.radon(np.pad(scan.truth, 12), ANGLES)
    np.save("radon.npy", sinogram)
    words = ["reconstruct", "radon.npy", "--angles", "angles.txt", "-o", "out.npy"]
    np.savetxt("angles.txt", ANGLES)
    assert main(words) == 2
    assert "--convention skimage" in capsys.readouterr().err
    assert main([*words, "--convention", "skimage"]) == 0
    assert "36.00, by the convention" in capsys.readouterr().out
    expected = nm.reconstruct(sinogram, ANGLES, convention="skimage")
    assert_array_equal(np.load("out.npy"), expected.image)


def test_zarr_holds_the_same_volume():
    zarr = pytest.importorskip("zarr")
    assert run("-o out.zarr --views 6 --plot out.png") == run("-o out.npy --views 6") == 0
    volume = zarr.open("out.zarr")
    assert_allclose(volume["0"][:], np.load("out.npy"), atol=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o scan.tif --overwrite", "replace the input"),
        ("-o old.npy", "--overwrite"),
        ("-o out.jpg", r"\.tif"),
        ("-o out.tif --plot out.xyz", r"\.png"),
        ("-o out.tif --method fbp", "newton-cg"),
        ("-o out.tif --omega 2.5", "omega"),
        ("-o out.tif --views many", "views"),
        ("-o out.tif --angle-range 100:120", "-90° to 75°"),
        ("-o out.tif --slices 5:9", "0 to 2"),
        ("-o out.tif --center 99", "off the detector"),
        ("-o out.tif --prior absent.tif", "absent.tif does not exist"),
        ("-o out.tif --resume old.npy", "not a result"),
        ("-o out.tif --scheduler somewhere", r"\.zarr"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(capsys, words, message):
    Path("old.npy").write_text("kept")
    assert run(words) == 2
    assert re.fullmatch(f"error: .*{message}.*\n", capsys.readouterr().err)
    assert sorted(path.name for path in Path().iterdir()) == ["old.npy", "scan.tif"]
    assert Path("old.npy").read_text() == "kept"


@pytest.mark.parametrize(
    ("file", "flags", "center"),
    [
        ("tooth/tooth.h5", "--views 8", 295.5),
        ("hl60/phase.tif", "--views 16 --slices 68:72 --angles {}/hl60/angles.txt", 69.8),
        ("neutron/sinogram_360_neutron_image.tif", "--views 16 --angles 0:360", 244.9),
        ("savu-mrc/projections.mrc", "--views 16 --slices 90:94 --angles 0:180", 85.75),
        ("htc2022/htc2022_ta_full.mat", "--views 16", 279.5),
    ],
)
def test_real_scans(shared, file, flags, center):
    flags = [word.format(shared / "data") for word in flags.split()]
    assert main(["reconstruct", str(shared / "data" / file), "-o", "out.h5", *flags]) == 0
    assert nm.load("out.h5").geometry.center == pytest.approx(center, abs=1)


def test_a_volume_too_large_is_refused_before_it_is_read(capsys, monkeypatch):
    monkeypatch.delattr(ScanSource, "read")
    assert run("-o out.tif --shape 1000000") == 2
    assert re.search(r"GiB.*volume\.zarr", capsys.readouterr().err)
