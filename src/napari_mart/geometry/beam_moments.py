"""The Gaussian that has the centres and widths of a beam's profiles, and the halo about it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .beam_profiles import Spot, centres_of, noise_of, spot_of
from .monitors import Monitor

_WIDTH_ERROR, _DOUBTFUL = 0.01, 0.25  # shares of a measured variance, and of one that follows
_STRAY = 0.1  # of a variance, by which a view may differ from the others beyond its noise
_HALOS, _SHELLS = 1.5 ** np.arange(5), 2.5 * 1.25 ** np.arange(8)  # in the beam's widths


class Gaussian(NamedTuple):
    """The beam that some `spots` imply. A view without beam has none."""

    spots: dict[int, Spot]
    mean: Array
    root: Array  # the covariance is root @ root.T, and it is lower triangular
    is_sure: bool  # whether the views fix every combination of its second moments
    strays: list[int]  # the views whose widths it misses, the worst first


def gaussian_of(monitors: Sequence[Monitor], profiles: Sequence[Array]) -> Gaussian | None:
    """Fit the `profiles`, or return None if some coordinate shows in none of them."""
    views = enumerate(zip(monitors, profiles, strict=True))
    spots = {k: spot_of(one.edges, profile) for k, (one, profile) in views if profile.sum() > 0}
    if not spots:
        return None
    rows = [spot.whitening @ monitors[k].rows for k, spot in spots.items()]
    sizes = np.linalg.norm(stacked := np.vstack(rows), axis=0)  # x and x′ may differ by decades
    if not sizes.all() or np.linalg.matrix_rank(stacked / sizes, 1e-7) < len(sizes):
        return None
    root, doubt = _widest(rows, np.linalg.inv(np.linalg.qr(stacked / sizes, "r") * sizes))
    centres = np.concatenate([spot.whitening @ spot.centre for spot in spots.values()])
    mean = root @ np.linalg.lstsq(stacked @ root, centres)[0]
    misses = {
        k: np.linalg.norm(one @ root @ root.T @ one.T - np.eye(len(one)), 2)
        - 3 * spots[k].width_error
        for k, one in zip(spots, rows, strict=True)
    }
    strays = sorted((k for k in misses if misses[k] > _STRAY), key=lambda k: -misses[k])
    return Gaussian(spots, mean, root, doubt < _DOUBTFUL, strays)


def halo_of(
    monitors: Sequence[Monitor], profiles: Sequence[Array], beam: Gaussian
) -> dict[float, float]:
    """Return the masses of wider copies of the `beam`, by their widths, that make up its tails.

    They are fitted to the mass in some shells about it. Unless one has clearly more than the
    Gaussian alone, there are none.
    """
    from scipy.optimize import nnls

    sums = np.zeros((2 + len(_HALOS), len(_SHELLS) + 1))
    for view, spot in beam.spots.items():
        edges, profile = monitors[view].edges, profiles[view]
        distance = np.linalg.norm(
            spot.whitening @ (centres_of(edges) - spot.centre[:, None]), axis=0
        )
        sizes = np.ravel(functools.reduce(np.multiply.outer, map(np.diff, edges)))
        copies = (
            np.exp(-((distance / _HALOS[:, None]) ** 2) / 2) * sizes * np.linalg.det(spot.whitening)
        )
        copies /= (math.sqrt(2 * math.pi) * _HALOS[:, None]) ** len(edges)
        shares, noise = (one.ravel() / profile.sum() for one in (profile, noise_of(profile)))
        shell = np.searchsorted(_SHELLS, distance)
        sums += [np.bincount(shell, one, len(sums.T)) for one in (shares, noise**2, *copies)]
    mass, variance, copies = sums[0, 1:], sums[1, 1:], sums[2:, 1:]
    error = np.sqrt(variance + (0.1 * mass) ** 2) + 1e-6 * len(beam.spots)
    if not (mass - copies[0] > 4 * error).any():
        return {}
    masses = nnls((copies / error).T, mass / error)[0]
    return {width: one for width, one in zip(_HALOS[1:], masses[1:], strict=True) if one}


def _widest(rows: Sequence[Array], root: Array) -> tuple[Array, float]:
    """Return the root of the covariance that each of the `rows` takes to 1, and its worst error.

    What they leave open goes to the largest determinant, which is the largest entropy. That also
    keeps the covariance positive where noisy widths would not. These are Newton's steps from a
    first `root`, each in the coordinates that make the present beam round.
    """
    unit = np.eye(len(root))
    for _ in range(200):
        seen = [one @ root for one in rows]
        design = np.vstack([np.kron(one, one) for one in seen]) / _WIDTH_ERROR
        aims = np.concatenate([np.eye(len(one)) - one @ one.T for one in seen], axis=None)
        hessian = design.T @ design + np.eye(unit.size)
        step = np.linalg.solve(hessian, design.T @ aims / _WIDTH_ERROR + unit.ravel())
        step = step.reshape(unit.shape)
        root = root @ np.linalg.cholesky(unit + step / max(-2 * np.linalg.eigvalsh(step)[0], 1))
        if abs(step).max() < 1e-6:
            break
    symmetric = np.eye(unit.size).reshape(unit.shape * 2)
    symmetric = (symmetric + symmetric.swapaxes(0, 1)).reshape(hessian.shape) / 2
    doubt = math.sqrt(np.linalg.eigvalsh(symmetric @ np.linalg.inv(hessian) @ symmetric)[-1])
    lower = np.transpose(np.linalg.qr(root.T, "r"))
    return lower * np.sign(lower.diagonal()), doubt
