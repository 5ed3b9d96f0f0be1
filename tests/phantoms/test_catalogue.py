import numpy as np
import pytest
from skimage.data import shepp_logan_phantom

import napari_mart as nm
from napari_mart.phantoms import catalogue
from napari_mart.phantoms.files import read_definition


def test_names():
    expected = {"shepp-logan", "blobs", "beads", "holes", "beam", "before", "after"}
    assert set(nm.phantoms.names()) == expected


@pytest.mark.parametrize("name", nm.phantoms.names())
def test_a_phantom_lies_in_the_disc_and_keeps_its_mass_at_any_size(name):
    small, large = nm.phantoms.load(name, size=33), nm.phantoms.load(name, size=128)
    assert 0 <= large.min() < 1e-6
    assert 0.7 < large.max() < 1.01
    assert small.mean() == pytest.approx(large.mean(), rel=0.01)
    x = np.arange(128) - 63.5
    assert large[np.hypot(x[:, None], x) > 64].sum() < 1e-4 * large.sum()


def test_shepp_logan_is_scikit_images():
    difference = nm.phantoms.load("shepp-logan", size=400) - shepp_logan_phantom()
    assert np.mean(np.abs(difference) > 0.01) < 0.03  # theirs has no partial pixels


def test_after_differs_from_before_only_in_spots():
    changed = nm.phantoms.load("after") != nm.phantoms.load("before")
    assert 0.005 < changed.mean() < 0.02


def test_changing_a_loaded_phantom_does_not_change_the_next():
    nm.phantoms.load("holes", size=16)[:] = 0
    assert nm.phantoms.load("holes", size=16).any()


@pytest.mark.parametrize(
    ("name", "size", "message"), [("shep", 8, "'shepp-logan'"), ("beads", 0, "size")]
)
def test_bad_requests(name, size, message):
    with pytest.raises(nm.InputError, match=message):
        nm.phantoms.load(name, size=size)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "new.toml").write_text("version = 2")
    with pytest.raises(nm.InputError, match="version 2"):
        read_definition(tmp_path / "new.toml")


ELLIPSE = "[[ellipses]]\nvalue = 1\ncenter = [0, 0]\nradii = [0.5, 0.5]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ELLIPSE.replace("ellipses", "elipses"), "Unknown key elipses"),
        (ELLIPSE + "angel = 30", "Unknown key angel"),
        (ELLIPSE.replace("value = 1\n", ""), "value in ellipses must be a number"),
        (ELLIPSE.replace("[0, 0]", "[0]"), "center in ellipses must be a list of 2"),
        (ELLIPSE.replace("0.5]", "0]"), "radii in ellipses"),
        ("ellipses = 3", r"\[\[ellipses\]\]"),
        ('base = "own"', "circle: own → own"),
        ('base = "../other"', "base must be one of 'own'"),
        ("ellipses = " + "[" * 40 + "]" * 40, "nests"),
        ("ellipses = " + "[" * 5000 + "]" * 5000, "nests"),
        ("a" + ".a" * 5000 + " = 1", "nests"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_faulty_definition_is_named(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    (tmp_path / "own.toml").write_text(f"version = 1\n{text}")
    with pytest.raises(nm.InputError, match=rf"own\.toml.*{message}"):
        nm.phantoms.load("own", 16)
