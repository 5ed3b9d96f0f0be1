"""Find the rotation axis."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import real_array
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.cone import ConeBeam
from ..geometry.scan import Scan
from ..measured.fill import without_fill
from ..measured.profiles import spread
from .examine_cone import middle_rows
from .inputs import resolve_geometry
from .origin import Origin
from .settings import Settings


def find_center(
    sinogram: ArrayLike | Scan, angles_or_geometry: ArrayLike | Geometry | None = None
) -> float:
    """Find where the rotation axis falls on the detector.

    The views' centres of mass are fitted with a sinusoid, which takes three directions or two
    opposite views. An object wider than the detector is matched with its mirror image in opposite
    views instead.

    Parameters
    ----------
    sinogram : array_like or Scan
        Line integrals as ``(views, bins)`` or ``(views, slices, bins)``, with NaN for missing
        bins. A stack shares one centre, taken from at most 16 evenly spaced slices. A scan that
        is a part of a file takes the centre of the whole file.
    angles_or_geometry : array_like, ParallelBeam, FanBeam or ConeBeam
        Angles in degrees, or the geometry. Left out for a scan.

    Returns
    -------
    float
        The axis in bins; the middle of the detector is ``(n_bins - 1) / 2``.

    Warns
    -----
    DataWarning
        If the views do not settle the centre. Unless they rule it out, the geometry's own centre
        is then returned, which for bare angles is the middle of the detector.

    Examples
    --------
    >>> import napari_mart as nm
    >>> scan = nm.simulate("beads", nm.ParallelBeam([0, 45, 90, 135], n_bins=128, center=60.25))
    >>> round(nm.find_center(scan.sinogram, scan.angles), 2)
    60.25
    """
    if isinstance(sinogram, Scan) == (angles_or_geometry is not None):
        raise InputError("Pass either a scan alone, or a sinogram with its angles or geometry.")
    origin = Origin(sinogram, settings := Settings())
    data, geometry, _ = resolve_geometry(sinogram, angles_or_geometry, settings)
    if isinstance(geometry, ConeBeam):
        views = real_array("The data", geometry.as_slices(data)[0][0]).swapaxes(0, 1)
        rows = middle_rows(geometry, views.__getitem__)
        data, geometry = views[np.s_[:] if rows is None else rows].swapaxes(0, 1), geometry.rows
    if getattr(data, "ndim", 0) == 3 and data.shape[1]:  # perhaps on disk, so read few slices
        data = np.stack(
            [real_array("The sinogram", data[:, int(i)]) for i in spread(data.shape[1])], 1
        )
    slices = real_array("The sinogram", geometry.as_slices(data)[0])
    slices = without_fill(slices) if geometry.has_fill(slices) else slices
    return origin.find_center(slices, geometry)
