import numpy as np
import pytest

import napari_mart as nm
from napari_mart.cli import main


@pytest.fixture
def scan():
    return nm.simulate(
        "beads", nm.ParallelBeam(np.arange(8) * 22.5, n_bins=96, shape=80, center=45)
    )


@pytest.fixture
def info(capsys):
    def run(*words):
        assert main(["info", *map(str, words)]) == 0
        return capsys.readouterr().out

    return run


def test_a_good_scan(tmp_path, scan, info):
    np.savez(tmp_path / "scan.npz", data=900 * np.exp(-0.05 * scan.sinogram), angles=scan.angles)
    out = info(tmp_path / "scan.npz")
    for fact in ("8 views × 1 slice(s) × 96 bins", "counts", "step 22.5°", "Nothing looks wrong"):
        assert fact in out
    assert float(out.split("centre")[1].split(",")[0]) == pytest.approx(45, abs=0.1)


def test_what_looks_wrong(tmp_path, scan, info):
    np.save(tmp_path / "scan.npy", scan.sinogram)
    assert "no angles" in info(tmp_path / "scan.npy")
    assert "radians" in info(tmp_path / "scan.npy", "--angles", "0:2.749")
    assert "suggests 45" in info(tmp_path / "scan.npy", "--angles", "0:+22.5", "--center", 50)


def test_a_saved_result(tmp_path, scan, info):
    result = nm.reconstruct(scan)
    result.save(tmp_path / "result.h5")
    assert result.reason in info(tmp_path / "result.h5")


def test_where_the_centre_came_from(tmp_path, scan, info):
    np.savez(path := tmp_path / "scan.npz", data=scan.sinogram, angles=scan.angles, center=45)
    assert "45.00, from the file" in info(path)
    assert "45.20, as given" in info(path, "--center", 45.2)
    assert ", automatic" in info(path, "--center", "auto")
