import csv
import threading

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

import napari_mart as nm
from napari_mart.tomography.block import Block

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def user(newcomer):
    newcomer.open("Benchmark")
    newcomer.pick("size", "32²")
    newcomer.press("method:SART")
    return newcomer


def rows(user):
    table = user.panel.table
    return [[table.item(row, k).text() for k in range(5)] for row in range(table.rowCount())]


@pytest.mark.usefixtures("window")
def test_choose_run_sort_pick_and_export(user, tmp_path):
    panel, table = user.panel, user.panel.table
    user.type("views", "4, 16 8")
    user.type("noise", "0, 2%")
    user.press("run")
    assert "All 24 runs are done" in user.told
    (suite := tmp_path / "suite.toml").write_text(
        'version = 1\nsize = 32\n[[cases]]\nphantoms = ["shepp-logan", "holes"]\n'
        "views = [4, 16, 8]\nnoise = [0, 0.02]"
    )
    expected = nm.benchmark(suite, ["mart"], progress=False).rows
    expected = [one for one in expected if one.method in ("FBP", "mart")]
    assert rows(user) == [
        [one.phantom, f"{one.noise:.1%}", str(one.views), one.method, f"{one.error:.1%}"]
        for one in expected
    ]

    header = table.horizontalHeader()
    for column, kind in ((2, int), (4, lambda text: float(text[:-1]))):
        QTest.mouseClick(
            header.viewport(), LEFT, pos=QPoint(header.sectionPosition(column) + 20, 5)
        )
        values = [kind(row[column]) for row in rows(user)]
        assert values == sorted(values)
    first = table.item([row[3] for row in rows(user)].index("mart"), 0)
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualItemRect(first).center())
    best = min((one for one in expected if one.method == "mart"), key=lambda one: one.error)
    scan = nm.simulate(best.phantom, np.arange(best.views) * 180 / best.views, size=32)
    image = nm.reconstruct(scan).image
    for name, values in {
        "Truth": scan.truth,
        "Picture": image,
        "Error": image - scan.truth,
    }.items():
        np.testing.assert_allclose(panel.pictures[name].image.image, values, atol=1e-6)
    views, errors = panel.chart.plot.listDataItems()[1].getData()
    assert views.tolist() == [4, 8, 16]
    assert errors[views.tolist().index(best.views)] == pytest.approx(100 * best.error)

    user.choose_file("export", tmp_path / "scores")
    saved = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    assert [float(row["error"]) for row in saved] == [one.error for one in expected]
    user.type("views", "4.5")
    assert "settings have changed" in user.told
    user.press("run")
    assert "whole number" in user.warned
    assert len(rows(user)) == 24


def test_a_layer_goes_by_its_name_and_stop_keeps_the_rows_so_far(user, tmp_path, monkeypatch):
    waiting = threading.Event()

    def stuck(block, step=Block.step):
        if block._plan.geometry.n_views == 16:
            waiting.set()
        else:
            step(block)

    monkeypatch.setattr(Block, "step", stuck)
    layer = user.add(nm.phantoms.load("beads", 24), name="=1+1")
    user.until(lambda: user.control("layer").count() == 2)
    user.pick("layer", "=1+1")
    assert not user.offered("phantom:holes")
    user.press("run", wait=False)
    user.until(waiting.is_set)
    assert user.panel.messages.progress.isVisible()
    user.press("stop")
    assert "Stopped after 5 of 8 runs" in user.told
    assert [row[2:4] for row in rows(user)][-2:] == [["8", "mart"], ["16", "FBP"]]
    np.testing.assert_array_equal(user.panel.pictures["Truth"].image.image, layer.data)
    user.choose_file("export", tmp_path / "scores.csv")
    assert (tmp_path / "scores.csv").read_text().splitlines()[1].startswith("'=1+1,")
