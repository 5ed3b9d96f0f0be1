"""The files in ../shared, as instruments and people save them."""

import json
import re
import warnings

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import napari_mart as nm
from napari_mart.cli import main


def test_each_scan_reads_right(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "files")
    cases = json.loads((shared / "files" / "right.json").read_text())["scans"]
    with np.load("right.npz") as right:
        sinogram, angles = right["sinogram"], right["angles"]
    assert cases
    for name, case in cases.items():
        with warnings.catch_warnings(action="ignore"):
            scan = nm.read_scan(name, **case["options"])
        assert all(re.search(case.get("or_says", "(?!)"), text) for text in scan.warnings), name
        expected = sinogram[:, case.get("slice", slice(None))]
        assert_allclose(scan.sinogram, expected, atol=0.01, err_msg=name)
        assert_allclose(scan.angles, angles, atol=0.01, err_msg=name)
        assert scan.geometry.bin_size == pytest.approx(case.get("bin_size", scan.geometry.bin_size))
        if "slice_spacing" in case:
            flags = [f"--{key}={value}" for key, value in case["options"].items()]
            main(["reconstruct", name, *flags, "--max-iter=1", "-o", str(tmp_path / "out.tif")])
            with tifffile.TiffFile(tmp_path / "out.tif") as saved:
                assert saved.imagej_metadata["spacing"] == pytest.approx(case["slice_spacing"])


def test_each_table_reads_right(shared, tmp_path, capsys):
    cases = json.loads((shared / "files" / "right.json").read_text())["tables"]
    assert cases
    for name, case in cases.items():
        np.save(sums := tmp_path / "sums.npy", np.ones(case["shape"][0]))
        command = ["scale", str(shared / "files" / name), "--row-sums", str(sums), "-o"]
        command.append(str(tmp_path / f"{name}.npy"))
        if main(command) == 2:
            assert re.search(case["or_says"], capsys.readouterr().err)
            main([*command, "--totals"])
        assert list(np.load(command[-1]).shape) == case["shape"]


def test_a_real_matlab_struct_needs_no_keywords(shared):
    scan = nm.read_scan(shared / "data" / "liquid-cell" / "stack.mat")
    assert scan.sinogram.shape == (116, 256, 256)
    assert (scan.angles.min(), scan.angles.max()) == (-46, 44)
