"""Find the rotation axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, real_array
from .._errors import InputError, warn
from ..geometry.base import Geometry
from ..geometry.parallel import ParallelBeam
from ..geometry.rotating import RotatingBeam, check_angles, check_layout
from ..geometry.scan import Scan
from .checks.angles import angles_warning
from .checks.orbit import locate_center
from .checks.profiles import Profiles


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
        bins. A stack shares one centre, taken from at most 16 evenly spaced slices.
    angles_or_geometry : array_like, ParallelBeam or FanBeam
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
    >>> round(find_center(scan.sinogram, scan.angles), 2)
    60.25
    """
    data, geometry = _arguments(sinogram, angles_or_geometry)
    profiles = Profiles.of(data)
    if profiles is None:
        if not any(np.isfinite(real_array("The sinogram", view)).any() for view in data):
            raise InputError("Every bin of the sinogram is NaN, infinite or masked.")
        return geometry.center  # an empty image is the same about any axis
    center, error = locate_center(profiles, geometry)
    if error <= max(1.5, geometry.n_bins / 150):
        return center
    if profiles.cut_off.any():
        reason = "the object leaves the detector and no opposite views match"
    else:
        reason = "the views are too few, too noisy or span too narrow an angle"
    if abs(center - geometry.center) <= 1.5 * error:
        center = geometry.center
        doubt = f"The centre cannot be found, as {reason}, so it is taken to be {center:g}."
    else:
        doubt = f"The centre found, {center:.1f}, may be off by {error:.1f} bins, as {reason}."
    warn(angles_warning(profiles, geometry) or f"{doubt} Give center= if you know it.")
    return center


def _arguments(sinogram: Any, angles_or_geometry: Any) -> tuple[Array, RotatingBeam]:
    if isinstance(sinogram, Scan) == (angles_or_geometry is not None):
        raise InputError("Pass either a scan alone, or a sinogram with its angles or geometry.")
    geometry = angles_or_geometry
    if isinstance(sinogram, Scan):
        sinogram, geometry = sinogram.sinogram, sinogram.geometry
    if isinstance(geometry, Geometry) and not isinstance(geometry, RotatingBeam):
        raise InputError(
            f"Only parallel and fan beams have a centre, not {type(geometry).__name__}."
        )
    # A stack stays as it is, perhaps on disk, since few of its slices are read.
    data = sinogram if getattr(sinogram, "ndim", 0) == 3 else real_array("The sinogram", sinogram)
    if isinstance(geometry, RotatingBeam):
        check_layout(data.shape, geometry.n_views, geometry.n_bins)
    else:
        check_layout(data.shape, check_angles(geometry).size)
        geometry = ParallelBeam(geometry, n_bins=data.shape[-1])
    return data, geometry
