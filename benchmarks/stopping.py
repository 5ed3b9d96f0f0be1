"""How long a request to stop can go unheard: the longest stretch of work between checkpoints."""

import time

import numpy as np

import napari_mart as nm
from napari_mart.tomography.execute import blocks_of, execute
from napari_mart.tomography.planning import make_plan
from napari_mart.tomography.settings import Settings

ANGLES = np.arange(16) * 11.25
JOBS = [
    (2048, {}),
    (1024, {"method": "newton-cg"}),
    (1024, {"model": "strip"}),
    (512, {"refine": "auto"}),
    (1024, {"refine": "smooth", "strength": 1, "tol": 0, "max_iter": 1}),
]


def longest_stretch(size, keywords):
    data = np.float32(nm.simulate("holes", ANGLES, size=size, noise=0.01, rng=0).sinogram)
    blocks, times = blocks_of(*make_plan(data, ANGLES, Settings(workers=1, **keywords))), []
    list(execute(blocks, stop=lambda: times.append(time.perf_counter())))
    return np.diff([*times, time.perf_counter()]).max()


if __name__ == "__main__":
    for size, keywords in JOBS:
        longest_stretch(96, keywords)  # which compiles the kernels
        print(f"{size}², {keywords}: {longest_stretch(size, keywords):.2f} s", flush=True)
