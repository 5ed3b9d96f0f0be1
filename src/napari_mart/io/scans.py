"""Read a scan from a file."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from ..geometry.scan import Scan
from .atomic import PathLike
from .opening import open_scan


def read_scan(
    path: PathLike,
    angles: ArrayLike | PathLike | None = None,
    *,
    kind: str = "auto",
    slices: int | slice | Sequence[int] | str | None = None,
    views: int | Sequence[int] | None = None,
    angle_range: tuple[float, float] | None = None,
    flats: ArrayLike | PathLike | None = None,
    darks: ArrayLike | PathLike | None = None,
    dataset: str | None = None,
    axes: str | Sequence[str] | Sequence[int] | None = None,
    tilt_axis: str | None = None,
    binning: int = 1,
    crop: tuple[int, int] | slice | str | None = None,
    invert: bool = False,
    background: float | str | None = None,
    beam_hardening: float | None = None,
    center: float | str | None = None,
    pixel_size: float | None = None,
    bin_size: float | None = None,
    unit: str | None = None,
    source_to_axis: float | None = None,
    axis_to_detector: float | None = None,
    beam: str = "auto",
    center_row: float | None = None,
    angle_unit: str | None = None,
    header: bool | None = None,
    labels: bool | None = None,
) -> Scan:
    """Read projections from a file, and turn them into line integrals.

    Reads Data Exchange, NXtomo and other HDF5, MRC, TIFF, FITS, electron microscopes' own formats,
    NPY, NPZ, MATLAB files and text tables. A keyword overrides what the file states.

    Parameters
    ----------
    path : path
        The file, or a folder with one image file for each view.
    angles : array_like, path or str, optional
        Degrees, as a list, a file, FIRST:LAST with both ends included, or FIRST:+STEP. By default
        the file's own, or those in a .tlt, .rawtlt or .mdoc of the same name.
    kind : str
        What the file holds: counts, transmission or line-integrals. With auto, it is told from
        the flats, or from edges that are brighter than the middle.
    slices : int, slice or list of int, optional
        The detector rows to read, such as 10:20. A single index gives one sinogram.
    views : int or list of int, optional
        A number of distinct directions, spread evenly, or a list of indices. With an off-centre
        axis, the directions come from both halves of a full turn.
    angle_range : (float, float), optional
        Use only the angles from the first to the second.
    flats : float, array_like or path, optional
        Frames of the open beam, or its level. Without any, it is measured at the edges.
    darks : float, array_like or path, optional
        Frames without beam, or their level.
    dataset : str, optional
        The array or entry to read, in a file that has several.
    axes : str, optional
        The file's axes, if they are not views,slices,bins or views,bins.
    tilt_axis : str, optional
        How the rotation axis lies in each view: vertical, the default, or horizontal.
    binning : int
        Average this many bins, and as many slices.
    crop : (int, int) or slice, optional
        The start and stop of the detector columns to keep, such as 100:500, before binning.
    invert : bool
        Change the sign of the line integrals, for an object of negative contrast.
    background : float or str, optional
        A level to subtract from the line integrals, or auto for the straight line between the
        two edges of each row.
    beam_hardening : float, optional
        An exponent on the line integrals, such as 1.15.
    center : float or str, optional
        The rotation axis, in bins after cropping and binning, or auto to find it from the data.
    pixel_size : float, optional
        The size of an image pixel, before binning.
    bin_size : float, optional
        The size of a detector pixel, before binning.
    unit : str, optional
        The unit of all lengths, such as mm. The file's lengths are converted to it.
    source_to_axis : float, optional
        For a fan or a cone, the distance from the source to the rotation axis.
    axis_to_detector : float, optional
        For a fan or a cone, the distance from the rotation axis to the detector.
    beam : str
        With cone, all rows are one `ConeBeam`, and with fan each is a `FanBeam`. Both take the
        distances from an NXtomo file too. With auto, the rows are fans if there are other
        distances, and otherwise parallel.
    center_row : float, optional
        For a cone, the file's row that is level with the source, before binning. The default is
        the middle.
    angle_unit : str, optional
        The unit of the angles, whatever a file says: degrees, radians or milliradians. That of
        angle_range is always degrees.
    header : bool, optional
        For a scan in a text table, whether its first row holds headings, even if they are numbers.
    labels : bool, optional
        The same for its first column.

    Returns
    -------
    Scan
        Its sinogram is (views, bins) for one slice, and otherwise (views, slices, bins). Bins
        with no counts are NaN, which `reconstruct` leaves out.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mart as nm
    >>> simulated = nm.simulate("holes", range(0, 180, 5), size=64)
    >>> counts = 1000 * np.exp(-simulated.sinogram / 40)
    >>> np.savez("scan.npz", data=counts, angles=simulated.angles)
    >>> scan = nm.read_scan("scan.npz", views=4)
    >>> scan.angles.tolist(), scan.sinogram.shape
    ([0.0, 45.0, 90.0, 135.0], (4, 64))
    """
    source = open_scan(**locals(), at_once=True)
    scan = source.read()
    if np.isnan(scan.sinogram).all():
        raise InputError(
            f"{source.path} has no usable bin: read as {source.kind}, all are NaN or have no "
            "signal above the darks. Check kind, slices, flats and darks."
        )
    return scan
