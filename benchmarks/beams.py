"""The emittance from raw wire scans, and the covariance of a coupled beam from nine screens."""

import time

import numpy as np
import scipy.linalg
from scipy.special import ndtr

import napari_mart as nm

TILTED = np.array([[4e-6, -0.95 * 3e-6], [-0.95 * 3e-6, 2.25e-6]])
COUPLED = np.array([[20, 0, 0, 0], [-9, 5, 0, 0], [8, 3, 12, 0], [-2, 3, 5, 4]]) * 1e-4  # its root


def timed(data, geometry):
    start = time.perf_counter()
    result = nm.reconstruct(data, geometry)
    assert result.converged
    return result, time.perf_counter() - start


def quadrupole_scan(count, rng):
    """Make profiles of 64 bins with 1% noise, each with its own gain and zero."""
    matrices = [[[1 - 2.5 * k, 2.5], [-k, 1]] for k in np.linspace(-1.2, 0.5, count)]
    places = np.linspace(-5, 5, 65) + rng.uniform(-0.5, 0.5, (count, 1))
    widths = np.sqrt([[row @ TILTED @ row] for row, _ in matrices])
    counts = np.diff(ndtr(places)) * rng.uniform(1, 9, (count, 1))
    edges = places * widths + rng.normal(0, 0.03, (count, 1))
    noise = 0.01 * counts.max(axis=1, keepdims=True)
    return rng.normal(counts, noise), nm.PhaseSpace(matrices, edges)


def screens(particles, noise, rng):
    """Count them on 48 × 48 bins, after three phase advances in x times three in y."""
    turns = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in np.arange(3) * np.pi / 3]
    planes = [np.linalg.cholesky((COUPLED @ COUPLED.T)[k : k + 2, k : k + 2]) for k in (0, 2)]
    matching = np.linalg.inv(scipy.linalg.block_diag(*planes))
    matrices = [scipy.linalg.block_diag(x, y) @ matching for x in turns for y in turns]
    edges = [np.linspace(-5, 5, 49)] * 2
    counts = [np.histogram2d(*one[::2] @ particles, edges)[0] for one in matrices]
    return [rng.normal(one, noise * one.max()) for one in counts], nm.PhaseSpace(matrices, edges)


def main():
    rng = np.random.default_rng(0)
    timed(*quadrupole_scan(4, rng))  # which compiles
    print("views  emittance's error in 50 scans: mean, deviation, worst  seconds")
    for count in (4, 20):
        runs = [timed(*quadrupole_scan(count, rng)) for _ in range(50)]
        errors = [one.twiss.emittance / np.linalg.det(TILTED) ** 0.5 - 1 for one, _ in runs]
        figures = np.mean(errors), np.std(errors), np.abs(errors).max()
        print(f"{count:5}", *(f"{one:6.1%}" for one in figures), f"{max(t for _, t in runs):6.2f}")

    print("beam     noise  worst second moment, of samples  share within 1.2, truly  seconds")
    gaussian = rng.normal(size=(4, 10**6))
    shell = 2 * gaussian / np.linalg.norm(gaussian, axis=0) + 0.15 * rng.normal(size=gaussian.shape)
    for name, round_ in {"Gaussian": gaussian, "hollow": shell}.items():
        truth = np.cov(COUPLED @ round_)
        scale = np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
        for noise in (0, 0.01):
            result, seconds = timed(*screens(COUPLED @ round_, noise, rng))
            drawn = result.sample(10**6, rng).T
            errors = [
                abs((one - truth) / scale).max() for one in (result.covariance, np.cov(drawn))
            ]
            radii = np.linalg.norm([np.linalg.solve(COUPLED, drawn), round_], axis=1)
            figures = (f"{one:6.1%}" for one in (noise, *errors, *np.mean(radii < 1.2, axis=1)))
            print(f"{name:8}", *figures, f"{seconds:6.1f}")


if __name__ == "__main__":
    main()
