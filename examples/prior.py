"""
A prior, and what changed
=========================

Six views are too few to show a sample, but enough to show what has changed since an earlier image
of it: here a new spot and a new void.
"""

import matplotlib.pyplot as plt
import numpy as np

import napari_mart as nm

before = nm.phantoms.load("before", size=128)
scan = nm.simulate("after", np.linspace(0, 180, 6, endpoint=False), size=128, noise=0.005, rng=0)

alone = nm.reconstruct(scan, refine="edges")
result = nm.reconstruct(scan, prior=before, refine="edges")

figure, panels = plt.subplots(2, 2, figsize=(7.5, 7.5), layout="constrained")
panels[0, 0].imshow(before, cmap="gray", vmin=0, vmax=1)
panels[0, 1].imshow(alone.image, cmap="gray", vmin=0, vmax=1)
panels[1, 0].imshow(result.image, cmap="gray", vmin=0, vmax=1)
panels[1, 1].imshow(result.change, cmap="RdBu_r", vmin=-0.7, vmax=0.7)
titles = "The earlier image", "Six new views alone", "With the earlier image as prior", "The change"
for panel, title in zip(panels.flat, titles, strict=True):
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("prior.png")
