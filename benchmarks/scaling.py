"""Time and memory of `scale_matrix`, against POT's Sinkhorn in the same run."""

import functools
import time
import tracemalloc

import numpy as np
import ot
import scipy.sparse
from scipy.spatial.distance import cdist

import napari_mart as nm

POINTS, TOL = 2000, 1e-8
ROWS, PER_ROW = 10**6, 10


def fastest(function, repeats):
    """Return the least time of several calls, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def residual(table, sums):
    gaps = np.concatenate([table.sum(axis=1) - sums, table.sum(axis=0) - sums])
    return np.linalg.norm(gaps) / np.linalg.norm(np.tile(sums, 2))


def ours(distance, sums, reg):
    # POT starts from the distances, so making the kernel counts on both sides.
    result = nm.scale_matrix(np.exp(distance / -reg), row_sums=sums, col_sums=sums, tol=TOL)
    return result.x, result.iterations


def peer(distance, sums, reg):
    # POT stops on the absolute error of the column sums; its row sums are exact.
    threshold = TOL * np.linalg.norm(np.tile(sums, 2))
    table, log = ot.sinkhorn(
        sums, sums, distance, reg, numItermax=10**5, stopThr=threshold, log=True
    )
    return table, log["niter"] + 1


def speed():
    rng = np.random.default_rng(0)
    distance = cdist(rng.random((POINTS, 2)), rng.random((POINTS, 2)))
    sums = np.full(POINTS, 1 / POINTS)
    nm.scale_matrix(np.ones((2, 2)))  # loads the compiled kernels
    print(f"exp(-distance/reg) between {POINTS} random points, to {TOL:g}")
    print(f"{'reg':>5} {'':13} {'sweeps':>7} {'seconds':>8} {'residual':>9} {'speed-up':>9}")
    for reg, repeats in ((0.1, 9), (0.01, 3)):
        reference = None
        for name, method in (("POT", peer), ("scale_matrix", ours)):
            seconds, (table, sweeps) = fastest(
                functools.partial(method, distance, sums, reg), repeats
            )
            reference = reference or seconds
            figures = f"{sweeps:7} {seconds:8.3f} {residual(table, sums):9.1e}"
            print(f"{reg:5} {name:13} {figures} {reference / seconds:9.1f}")


def large_matrix(symmetric):
    """Make a diagonal and random entries. Unless those are mirrored, some must vanish."""
    rng = np.random.default_rng(0)
    count = ROWS * (PER_ROW - 1) // (2 if symmetric else 1)
    i, j = rng.integers(ROWS, size=(2, count), dtype=np.int32)
    if symmetric:
        i, j = np.append(i, j), np.append(j, i)
    matrix = scipy.sparse.csr_array((rng.uniform(0.1, 1, len(i)), (i, j)), (ROWS, ROWS))
    return matrix + scipy.sparse.eye_array(ROWS, format="csr")


def memory():
    print(f"\n{ROWS:,} rows and {ROWS * PER_ROW:,} entries, to doubly stochastic")
    print(
        f"{'pattern':10} {'sweeps':>7} {'seconds':>8} {'forced':>7} {'own MB':>7} {'peak/own':>9}"
    )
    nm.scale_matrix(scipy.sparse.csr_array([[1.0, 1], [0, 1]]))  # loads the compiled kernels
    for name in ("symmetric", "random"):
        matrix = large_matrix(name == "symmetric")
        own = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes
        tracemalloc.start()  # NumPy and Numba both report to it
        seconds, result = fastest(functools.partial(nm.scale_matrix, matrix), 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.converged
        figures = f"{result.iterations:7} {seconds:8.1f} {result.settings['forced_zeros']:7}"
        print(f"{name:10} {figures} {own / 1e6:7.0f} {peak / own:9.2f}")


def main():
    speed()
    memory()


if __name__ == "__main__":
    main()
