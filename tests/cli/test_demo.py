import sys
import types

from matplotlib.image import imread

from napari_mart.cli import demo, main


def test_without_a_display_it_draws_a_picture_and_overwrites_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    (tmp_path / "napari-mart-demo.png").write_text("mine")
    assert main(["demo"]) == 0
    assert "napari-mart-demo-2.png" in capsys.readouterr().out
    assert imread(tmp_path / "napari-mart-demo-2.png").std() > 0.2
    assert main(["demo", "-o", "napari-mart-demo.png"]) == 2
    assert (tmp_path / "napari-mart-demo.png").read_text() == "mine"


def test_with_a_display_it_opens_the_viewer(monkeypatch):
    opened = []
    viewer = types.SimpleNamespace(launch=lambda: opened.append(True))
    monkeypatch.setitem(sys.modules, "napari_mart._gui.demo", viewer)
    monkeypatch.setattr(demo, "_why_no_window", lambda: None)
    assert main(["demo"]) == 0
    assert opened
