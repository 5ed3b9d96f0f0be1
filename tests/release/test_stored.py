"""What a release wrote opens whole, and what it solved comes out the same."""

import json
import runpy
import tarfile
import types
from pathlib import Path

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.cli import main

RELEASE = Path(__file__).parent / "f62fd40"
pinned = types.SimpleNamespace(**runpy.run_path(str(RELEASE.with_name("write.py"))))
RESULTS = json.loads((RELEASE / "results.json").read_text())


@pytest.mark.parametrize("name", pinned.PROBLEMS)
def test_a_problem_stated_in_full_keeps_its_image(name):
    result = pinned.solve(name, np.load(RELEASE / "data.npz")[pinned.PROBLEMS[name][0]])
    image = np.load(RELEASE / "images.npz")[name]
    assert result.converged
    assert np.linalg.norm(result.image - image) < 0.01 * np.linalg.norm(image)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_saves_again(name, tmp_path):
    result = nm.load(RELEASE / f"{name}.h5")
    result.save(tmp_path / "again.h5")
    for one in (result, nm.load(tmp_path / "again.h5")):
        found = pinned.summary(one)
        assert {path: found.get(path) for path in RESULTS[name]} == RESULTS[name]
    assert result.plot().axes


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_a_result_is_resumed(name):
    earlier = nm.load(RELEASE / f"{name}.h5")
    same = {key: earlier.settings[key] for key in ("refine", "strength", "upper")}
    again = nm.reconstruct(
        earlier.sinogram, earlier.geometry, prior=earlier.prior, resume=earlier, **same
    )
    np.testing.assert_allclose(again.image, earlier.image, atol=0.1 * np.nanmax(earlier.image))
    assert same["refine"] or again.iterations <= 2


def test_a_suite_runs():
    rows = nm.benchmark(RELEASE / "suite.toml", progress=False).rows
    ours = {
        (row.method, row.prior): row for row in rows if "mart" in row.method or "+" in row.method
    }
    assert set(ours) == {(m, p) for m in ("mart", "newton-cg+smooth") for p in ("none", "before")}
    for row in ours.values():
        assert (row.phantom, row.views, row.angular_range, row.noise) == ("after", 5, 150, 0.01)
        assert row.error < 1


@pytest.fixture
def stores(tmp_path, monkeypatch):
    zarr = pytest.importorskip("zarr")
    with tarfile.open(RELEASE / "stores.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda store: zarr.open_array(f"{store}.zarr/0", mode="r")[...]


def contents(store):
    return {file: file.read_bytes() for file in Path(f"{store}.zarr").rglob("*") if file.is_file()}


@pytest.mark.parametrize("store", [name for name in pinned.STORES if name.startswith("finished")])
def test_a_finished_store_is_known_as_finished(stores, store, capsys):
    before = contents(store)
    assert main(pinned.command(store)) == ("unconverged" in store)
    out, err = capsys.readouterr()
    assert "finished 6 of the slices" in out
    assert err.count("warning") == ("unconverged" in store)
    assert contents(store) == before
    assert np.isfinite(stores(store)).all()


@pytest.mark.parametrize("store", [name for name in pinned.STORES if name.startswith("unfinished")])
def test_an_unfinished_store_is_completed_or_left_with_a_reason(stores, store, capsys):
    before, begun = contents(store), stores(store)
    if main(pinned.command(store)) == 2:
        assert "refined" in store  # only those pictures may have changed
        assert "another version" in capsys.readouterr().err
        assert contents(store) == before
        return
    completed = stores(store)
    np.testing.assert_array_equal(completed[np.isfinite(begun)], begun[np.isfinite(begun)])
    assert main([*pinned.command(store), "--overwrite"]) == 0
    assert np.linalg.norm(completed - stores(store)) < 0.01 * np.linalg.norm(completed)
