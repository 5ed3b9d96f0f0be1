"""The scripts of the gallery."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("example", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_leaves_one_picture_under_its_own_name(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example)])
    plt.switch_backend("agg")
    runpy.run_path(str(example), run_name="__main__")
    plt.close("all")
    assert [path.name for path in tmp_path.iterdir()] == [f"{example.stem}.png"]


def test_the_tokamak_example_finds_a_plasma_clear_of_the_wall(shared):
    example = runpy.run_path(str(FOLDER / "tokamak_chords.py"))
    chords, signals = example["measured"](shared / "data" / "isttok")
    result = example["reconstruct"](chords, signals)
    lit = result.image[signals.sum(axis=1) > 0.5 * signals.sum(axis=1).max()]
    radius = np.hypot(*chords.pixel_centers()).ravel()
    assert result.converged
    assert radius[lit.reshape(len(lit), -1).argmax(axis=1)].max() < 55  # the wall is at 100 mm
