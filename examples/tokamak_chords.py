"""
A tokamak's chords
==================

Two cameras of 16 chords each follow a plasma through a simulated discharge.

For a measured one, run ``python tokamak_chords.py FOLDER`` on a folder with ``cameras.csv`` and
``signals_data.npy`` from the ISTTOK tomography repository (diogoff/isttok-tomography, MIT licence).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import napari_mart as nm

WALL = 100  # mm
GRID = {"extent": ((-WALL, WALL), (-WALL, WALL)), "shape": (15, 15), "unit": "mm"}


def measured(folder):
    table = np.loadtxt(folder / "cameras.csv", delimiter=",", skiprows=1, usecols=range(1, 6))
    chords = nm.Lines(table[:, :2], table[:, 2:4], weights=table[:, 4], **GRID)
    return chords, np.load(folder / "signals_data.npy").T


def simulated():
    fan = np.linspace(-120, 120, 16)
    starts = np.repeat([(0, WALL), (WALL, 0)], 16, axis=0)
    ends = [(x, -WALL) for x in fan] + [(-WALL, y) for y in fan]
    chords = nm.Lines(starts, ends, **GRID)
    x, y = chords.pixel_centers()
    frames = [np.exp(-((x - drift) ** 2 + y**2) / 35**2) for drift in np.linspace(-15, 15, 100)]
    signals = nm.project(frames, chords)
    return chords, signals * np.random.default_rng(0).normal(1, 0.03, signals.shape)


def reconstruct(chords, signals):
    # Two cameras cannot tell the core from the wall, so say that the edge is cold.
    radius = np.hypot(*chords.pixel_centers()) / WALL
    prior = np.maximum(1 - radius**2, 0) ** 3

    # Both cameras see the same plasma. Unless their gains agree on its brightness, the only way to
    # please both is a hot spot in front of the brighter one.
    seen, expected = signals.sum(axis=0).reshape(2, 16), nm.project(prior, chords).reshape(2, 16)
    gains = np.repeat(seen.sum(axis=1) / expected.sum(axis=1), 16)
    calibrated = chords.replace(weights=chords.weights * gains / gains.mean())

    # The noise also has to cover what the chords get wrong, such as reflections and their width.
    noise = 0.3 * signals.max()
    return nm.reconstruct(signals, calibrated, prior=prior, support=radius < 0.85, noise=noise)


if __name__ == "__main__":
    chords, signals = measured(Path(sys.argv[1])) if len(sys.argv) > 1 else simulated()
    result = reconstruct(chords, signals)
    print(result.reason)

    lit = np.flatnonzero(signals.sum(axis=1) > 0.5 * signals.sum(axis=1).max())
    figure, panels = plt.subplots(1, 5, figsize=(12, 2.8), sharey=True, layout="constrained")
    for panel, frames in zip(panels, np.array_split(lit, 5), strict=True):
        frame = frames[len(frames) // 2]
        panel.imshow(result.image[frame], extent=(-WALL, WALL, -WALL, WALL), cmap="inferno")
        panel.add_patch(plt.Circle((0, 0), WALL, fill=False, color="white"))
        panel.set(title=f"frame {frame}", xlabel="mm")
    figure.savefig("tokamak_chords.png")
