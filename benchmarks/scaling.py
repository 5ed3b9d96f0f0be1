"""Time and memory of the functions for matrices, against their peers in the same run.

python benchmarks/scaling.py [speed] [memory] [tables] [balancing]
"""

import functools
import sys
import time
import tracemalloc
import warnings

import numpy as np
import ot
import scipy.sparse
from ipfn.ipfn import ipfn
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
        result, seconds, own, peak = traced(nm.scale_matrix, matrix)
        figures = f"{result.iterations:7} {seconds:8.1f} {result.settings['forced_zeros']:7}"
        print(f"{name:10} {figures} {own / 1e6:7.0f} {peak / own:9.2f}")
    print("The same, to balance")
    nm.balance_matrix(scipy.sparse.csr_array(np.ones((2, 2))), method="newton")
    dense = np.random.default_rng(0).lognormal(size=(int((ROWS * PER_ROW) ** 0.5),) * 2)
    for name, V, method in [
        ("random", matrix, "auto"),
        ("newton", matrix, "newton"),
        ("dense", dense, "auto"),
    ]:
        result, seconds, own, peak = traced(functools.partial(nm.balance_matrix, method=method), V)
        figures = f"{result.iterations:7} {seconds:8.1f} {'':7}"
        print(f"{name:10} {figures} {own / 1e6:7.0f} {peak / own:9.2f}")


def traced(function, matrix):
    """Return the result, its seconds, the matrix's own bytes and the most that were allocated."""
    parts = [matrix.data, matrix.indices, matrix.indptr] if hasattr(matrix, "nnz") else [matrix]
    tracemalloc.start()  # NumPy and Numba both report to it
    seconds, result = fastest(functools.partial(function, matrix), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    return result, seconds, sum(part.nbytes for part in parts), peak


def tables():
    rng, shape = np.random.default_rng(0), (60, 60, 20, 14)
    seed, truth = rng.lognormal(size=(2, *shape))
    print(f"\nA table of {shape} with three margins, to 1e-6")
    print(f"{'margins':26} {'ipfn':>6} {'ours':>6} {'speed-up':>9} {'difference':>11}")
    for kept in ([(0, 1), (1, 2), (2, 3)], [(0, 1), (0, 2), (1, 3)], [(0, 1), (1, 2), (0, 2)]):
        margins = {axes: truth.sum(tuple({0, 1, 2, 3} - {*axes})) for axes in kept}

        def peer(margins=margins):
            given = list(margins.values()), [list(axes) for axes in margins]
            return ipfn(seed.copy(), *given, convergence_rate=1e-6, rate_tolerance=0).iteration()

        slow, table = fastest(peer, 2)
        quick, result = fastest(functools.partial(nm.fit_table, seed, margins), 5)
        gap = abs(result.x / table - 1).max()
        print(f"{kept!s:26} {slow:6.3f} {quick:6.3f} {slow / quick:9.1f} {gap:11.0e}")


def convection_diffusion(side):
    """Make upwind differences for a whirl, which no scaling makes symmetric."""
    y, x = (one.ravel() for one in np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j])
    ahead, same = scipy.sparse.eye_array(side, k=1), scipy.sparse.eye_array(side)
    ways = ((1 - y, scipy.sparse.kron(same, ahead)), (0.5 + x, scipy.sparse.kron(ahead, same)))
    flows = sum(
        scipy.sparse.diags_array(1 + speed.clip(0)) @ link
        for wind, way in ways
        for speed, link in ((-wind, way), (wind, way.T))
    )
    return (scipy.sparse.diags_array(flows.sum(axis=1)) - flows).tocsr()


def balancing():
    rng, size = np.random.default_rng(0), 500
    bands = [rng.uniform(0.5, 2, size - abs(k)) for k in (-1, 0, 1)]
    matrices = {
        "tridiagonal, 500": scipy.sparse.diags_array(bands, offsets=(-1, 0, 1)).tocsr(),
        "convection, 150²": convection_diffusion(150),
        "dense, 1000": rng.lognormal(size=(1000, 1000)),
    }
    print(f"\n{'to balance':18}  sweeps  seconds |  auto  Newton  seconds speed-up")
    for name, V in matrices.items():
        quick, auto = fastest(functools.partial(nm.balance_matrix, V), 3)
        repeats = 1 if auto.settings["newton_steps"] else 3
        slow, plain = fastest(functools.partial(nm.balance_matrix, V, method="osborne"), repeats)
        print(
            f"{name:18} {plain.iterations:7} {slow:8.2f} | {auto.iterations:5} "
            f"{auto.settings['newton_steps']:7} {quick:8.3f} {slow / quick:8.1f}",
            flush=True,
        )


def main(*names):
    warnings.simplefilter("ignore", nm.DataWarning)  # of the scales, where entries must vanish
    parts = {part.__name__: part for part in (speed, memory, tables, balancing)}
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
