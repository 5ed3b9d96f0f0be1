"""Measured data together with its geometry."""

import dataclasses
from typing import Any

from .._arguments import Array
from .base import Geometry


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """What `read_scan` and `simulate` return, and `reconstruct` takes.

    Attributes
    ----------
    sinogram : array
        Line integrals, (views, bins) or (views, slices, bins), with NaN where a bin is missing.
        Other geometries hold their own kind of data here.
    geometry : Geometry
        How the data was measured.
    center_known : bool
        Whether the centre was stated. If not, `reconstruct` finds it from the data.
    truth : array or None
        The image that a simulated scan was made from.
    warnings : tuple of str
        What reading the scan warned of.
    open_beam : array or None
        If the line integrals are logarithms of counts, each bin's count without an object, in any
        unit. `reconstruct` then weights each bin by what it counted.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mart as nm
    >>> scan = nm.Scan(np.ones((3, 64)), nm.ParallelBeam([0, 60, 120], n_bins=64))
    >>> scan.angles.tolist()
    [0.0, 60.0, 120.0]
    """

    sinogram: Any
    geometry: Geometry
    center_known: bool = True
    truth: Array | None = None
    warnings: tuple[str, ...] = ()
    open_beam: Array | None = None
    # The `ScanSource` that read it. A copy with changes has none, as it may no longer match.
    _source: Any = dataclasses.field(default=None, init=False)

    @property
    def angles(self) -> Array | None:
        """The views' angles in degrees, if the geometry turns."""
        return self.geometry.angles

    def __repr__(self) -> str:
        return f"<Scan: {repr(self.geometry)[1:-1]}>"
