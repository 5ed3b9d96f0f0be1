"""Run a benchmark suite with ASTRA and svmbir as further methods.

    python benchmarks/peers.py [SUITE [OUTPUT ...]]

Each output is a .csv file or a picture. The peers run at fixed settings, as a user without the
truth would run them. They come with the extra "napari-mart[peers]".
"""

import sys
import tempfile
from importlib.util import find_spec

import numpy as np

import napari_mart as nm

SIRT_ITERATIONS = 200


def scaled(prior, sinogram):
    return prior * (sinogram.sum(axis=1).mean() / prior.sum())


def astra_sirt(sinogram, angles, prior=None):
    """Run non-negative SIRT on ASTRA's strip projector, from the prior."""
    import astra

    size = sinogram.shape[1]
    volume = astra.create_vol_geom(size, size)
    views = astra.create_proj_geom("parallel", 1.0, size, np.radians(angles))
    projector = astra.create_projector("strip", views, volume)
    data = astra.data2d.create("-sino", views, sinogram)
    image = astra.data2d.create("-vol", volume, 0 if prior is None else scaled(prior, sinogram))
    algorithm = astra.algorithm.create(
        {
            "type": "SIRT",
            "ProjectorId": projector,
            "ProjectionDataId": data,
            "ReconstructionDataId": image,
            "option": {"MinConstraint": 0},
        }
    )
    try:
        astra.algorithm.run(algorithm, SIRT_ITERATIONS)
        return astra.data2d.get(image)
    finally:
        astra.algorithm.delete(algorithm)
        astra.data2d.delete([data, image])
        astra.projector.delete(projector)


def svmbir_default(sinogram, angles, prior=None):
    """Run svmbir as it comes. Given a prior, it solves for the difference from it."""
    import svmbir

    size = sinogram.shape[1]
    start = np.zeros((size, size)) if prior is None else scaled(prior, sinogram)
    rest = sinogram - nm.project(start, nm.ParallelBeam(angles, n_bins=size))
    with tempfile.TemporaryDirectory() as cache:
        change = svmbir.recon(
            rest[:, None],
            np.radians(270 - angles),
            positivity=prior is None,
            num_threads=1,
            svmbir_lib_path=cache,
            verbose=0,
        )
    return start + change[0]


def main(suite="quick", *outputs):
    peers = {"astra": ("ASTRA SIRT", astra_sirt), "svmbir": ("svmbir", svmbir_default)}
    for missing in [module for module in peers if not find_spec(module)]:
        print(f"{missing} is not installed, and is left out.")
        del peers[missing]
    scores = nm.benchmark(suite, dict(peers.values()))
    print(scores)
    for output in outputs:
        scores.save(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
