"""Drawing a phase space in the user's own coordinates, whichever its grid has."""

import itertools
from typing import Any

import numpy as np
import scipy.linalg
from matplotlib.transforms import Affine2D

from .._arguments import Array
from .._figures import literal
from ..geometry.phase_space import COORDINATES, PhaseSpace
from ..geometry.projection import project


def unshear(axes: Any, shown: Any, geometry: PhaseSpace) -> None:
    """Move a flat image that is `shown` from the grid's coordinates to x and x′."""
    if geometry.basis is not None:
        basis = Affine2D(scipy.linalg.block_diag(geometry.basis, 1))
        shown.set_transform(basis + axes.transData)
        across, up = _limits(geometry)
        axes.set(xlim=across, ylim=up, facecolor=shown.to_rgba(0.0))


def draw_corner(figure: Any, geometry: PhaseSpace, image: Array) -> None:
    """Draw the beam's density over each coordinate, and over each pair of them."""
    limits, count = _limits(geometry), len(geometry.shape)
    edges = np.linspace(limits[:, 0], limits[:, 1], 2 * max(geometry.shape) + 1).T
    panels = figure.subplots(count, count, sharex="col")
    unit = f" ({literal(geometry.unit)})" if geometry.unit else ""
    labels = [name + unit * (len(name) == 1) for name in COORDINATES]
    for row, column in itertools.product(range(count), repeat=2):
        axes, kept = panels[row, column], sorted({column, row})
        if column > row:
            axes.remove()
            continue
        view = {"transfer_matrices": [np.eye(count)[kept]], "bin_edges": [edges[kept]]}
        (density,) = project(image, geometry.replace(**view, offsets=None))
        if row == column:
            axes.stairs(density, edges[row], fill=True, color="gray")
            axes.set_yticks([])
        else:
            axes.pcolormesh(*edges[kept], density.T, cmap="magma", vmin=0)
            axes.tick_params(labelleft=column == 0)
            axes.set_ylabel(labels[row] * (column == 0))
        axes.set_xlabel(labels[column] * (row == count - 1))
        axes.ticklabel_format(scilimits=(-2, 4))


def _limits(geometry: PhaseSpace) -> Array:
    """Return each coordinate's range over the ellipsoid that touches the sides of the grid."""
    (first, steps), sizes = geometry.lattice, np.array(geometry.shape)
    reach = np.linalg.norm(steps * sizes / 2, axis=1)
    return np.asarray((first + steps @ (sizes - 1) / 2)[:, None] + np.outer(reach, [-1, 1]))
