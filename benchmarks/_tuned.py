"""The peers of quality.py. Each yields an image for every setting, and the truth picks the best.

Given a prior, each solves for the difference from it.
"""

import tempfile
from importlib.util import find_spec

import numpy as np

import napari_mart as nm


def system(case):
    """Return the area-weighted matrix, the prior or zeros, and the data that the prior leaves."""
    size = case["sinogram"].shape[1]
    geometry = nm.ParallelBeam(case["angles"], n_bins=size, center=float(case["center"]))
    matrix = geometry.projector(geometry.default_support()).matrix().astype(np.float32)
    matrix = matrix.multiply(geometry.default_support().ravel()).tocsr()
    matrix.eliminate_zeros()
    prior = case.get("prior", np.zeros((size, size))).astype(np.float32)
    return matrix, prior, case["sinogram"].ravel() - matrix @ prior.ravel()


def sirt(case):
    """Non-negative SIRT, after each of 1000 iterations."""
    matrix, prior, data = system(case)
    rows, columns = (1 / np.maximum(matrix.sum(axis=axis), 1e-3) for axis in (1, 0))
    change, transpose = np.zeros_like(prior.ravel()), matrix.T
    for _ in range(1000):
        step = columns * (transpose @ (rows * (data - matrix @ change)))
        change = np.maximum(change + step, -prior.ravel())
        yield prior + change.reshape(prior.shape)


def total_variation(case):
    """Non-negative least squares with isotropic total variation, by Chambolle and Pock's method."""
    matrix, prior, data = system(case)
    peak, transpose = float(case["truth"].max()), matrix.T
    step = 0.03 * peak
    ray_step = 0.5 / step / len(case["angles"]) / np.maximum(matrix.sum(axis=1), 1)
    change, rays = np.zeros_like(prior), np.zeros_like(data)
    field = np.zeros((2, *prior.shape), np.float32)
    for weight in (peak * np.geomspace(20, 0.04, 10)).tolist():  # each starts from the one before
        ahead = change
        for _ in range(600):
            rays = (rays + ray_step * (matrix @ ahead.ravel() - data)) / (1 + ray_step * weight)
            field[0, :-1] += np.diff(ahead, axis=0) / (16 * step)
            field[1, :, :-1] += np.diff(ahead, axis=1) / (16 * step)
            field /= np.sqrt(np.maximum(field[0] ** 2 + field[1] ** 2, 1))
            force = (transpose @ rays).reshape(prior.shape) - field[0] - field[1]
            force[1:] += field[0, :-1]
            force[:, 1:] += field[1, :, :-1]
            moved = np.maximum(change - step * force, -prior)
            ahead, change = 2 * moved - change, moved
        yield prior + change


def svmbir(case):
    """Svmbir at seven sharpnesses."""
    from svmbir import recon

    _, prior, data = system(case)
    with tempfile.TemporaryDirectory() as cache:
        for sharpness in range(-3, 4):
            change = recon(
                data.reshape(-1, 1, len(prior)).astype(float),
                np.radians(270 - case["angles"]),
                center_offset=float(case["center"]) - (len(prior) - 1) / 2,
                sharpness=sharpness,
                positivity="prior" not in case,
                num_threads=1,
                svmbir_lib_path=cache,
                verbose=0,
            )
            yield prior + change[0]


PEERS = {"SIRT": sirt, "TV": total_variation} | ({"svmbir": svmbir} if find_spec("svmbir") else {})
