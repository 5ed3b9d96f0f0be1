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
    center_known : bool
        If not, `reconstruct` finds the centre from the data.
    truth : array or None
        The image that a simulated scan was made from.
    warnings : tuple of str
        What reading the scan warned of.
    open_beam : array or None
        If the line integrals are logarithms of counts, each bin's count without an object, in any
        unit. `reconstruct` then weights each bin by what it counted.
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
