"""A suite's cases on the user's own views, geometry or scan."""

import dataclasses
from typing import Any

import numpy as np

from .._errors import InputError, collect_warnings, release, warn
from ..geometry.base import Geometry
from ..geometry.projection import project
from ..geometry.scan import Scan
from ..geometry.views import widest_gap
from ..repairs.request import TURNING_OFF
from ..tomography.reconstruct import reconstruct
from .layouts import EVEN, Layout, at_angles, counts_of, spread_evenly
from .suite import OWN, Case, Suite, checked_prior

_COUNTS = (3, 4, 6, 8, 12, 16, 24, 32)  # of views, which are tried on a measured scan
_PIXELS_PER_VIEW = 4  # across the picture, beyond which a scan is not a full one


def on_views(suite: Suite, geometry: Any, views: Any, angles: Any) -> Suite:
    """Return the `suite` with these keywords of `benchmark`, of which any may be None."""
    if geometry is not None:
        if not isinstance(geometry, Geometry):
            raise InputError(
                f"geometry must be a geometry such as FanBeam, not {type(geometry).__name__}. "
                "Lists of degrees go in angles=."
            )
        fewer = {case.views for case in suite.cases if case.views < _directions(geometry)}
        layouts = _layouts(geometry, views, angles, [*sorted(fewer), geometry.n_views], False)
        return _with(dataclasses.replace(suite, geometry=geometry), layouts)
    cases = suite.cases if angles is None or views is not None else []
    if views is not None:
        cases = [dataclasses.replace(one, views=n) for one in cases for n in counts_of(views)]
    if angles is not None:
        suite = _with(suite, at_angles(suite.geometry_of(suite.cases[0]), angles, False))
        cases = [*cases, *suite.cases]
    return dataclasses.replace(suite, cases=list(dict.fromkeys(cases)))


def on_scan(suite: Suite, scan: Any, prior: Any, views: Any, angles: Any) -> Suite:
    """Return a suite of some of a `scan`'s views, whose truth is the picture from all of them."""
    if not isinstance(scan, Scan):
        raise InputError(
            f"scan must be a Scan, not {type(scan).__name__}. Use nm.read_scan(file), or "
            "nm.Scan(sinogram, geometry)."
        )
    slices, stacked = scan.geometry.as_slices(scan.sinogram)
    if stacked:
        middle = scan.geometry.as_data(np.ravel(slices[len(slices) // 2]))
        scan = dataclasses.replace(scan, sinogram=middle)
    most = _directions(scan.geometry) // 2
    counts = [count for count in _COUNTS if count <= most]
    layouts = _layouts(scan.geometry, views, angles, counts, True)
    if not layouts or max(one.geometry.n_views for one in layouts) > most:
        raise InputError(
            f"The picture from all views is the truth, so this scan can judge {most} views at "
            "most, which is half of its directions. Ask for fewer, or give a fuller scan."
        )
    _check_fullness(scan.geometry)
    with collect_warnings() as said:
        whole = reconstruct(scan, progress=False)
    # A benchmark has no repair= to turn off.
    release(one._replace(message=one.message.replace(TURNING_OFF, "")) for one in said)
    geometry, truth = whole.geometry, whole.image
    data, fitted, sound = (
        geometry.as_slices(one)[0].ravel()
        for one in (whole.sinogram, whole.fitted, project(truth, geometry))
    )
    data = data - (fitted - sound)  # so that every method gets the views as repaired
    noise = whole.settings["noise"]
    noise = np.median(geometry.as_slices(noise)[0]) if np.iterable(noise) else noise
    noise /= np.nanmax(data)
    earlier = checked_prior(prior, truth.shape)
    cases = [
        Case(OWN, name, 0, float(f"{noise:.2g}"), 0)
        for name in ["none", *[OWN] * (earlier is not None)]
    ]
    suite = Suite(max(truth.shape), suite.methods, cases, truth, earlier, geometry, data)
    return _with(suite, [one._replace(geometry=geometry.select(one.indices)) for one in layouts])


def _check_fullness(geometry: Geometry) -> None:
    """Warn if the picture from all views is too poor to be the truth."""
    if geometry.angles is None:
        return
    gap, width = widest_gap(geometry.angles, 180), max(geometry.shape)
    if gap > 180 * _PIXELS_PER_VIEW / width:
        warn(
            f"The scan has a gap of {gap:.3g}° between views, which is wide for {width} pixels. "
            "So its own picture, which serves as the truth, has streaks, and the errors are too "
            "low. Bin the scan, or give a fuller one."
        )


def _directions(geometry: Geometry) -> int:
    return geometry.n_views if geometry.angles is None else len(np.unique(geometry.directions()))


def _layouts(
    whole: Geometry, views: Any, angles: Any, usual: list[int], measured: bool
) -> list[Layout]:
    listed = [] if angles is None else at_angles(whole, angles, measured)
    counts = counts_of(views) if views is not None else [] if listed else usual
    return [*(spread_evenly(whole, count) for count in counts), *listed]


def _with(suite: Suite, layouts: list[Layout]) -> Suite:
    """Put each of the `layouts` in place of every case's own views."""
    found = {(one.label, one.geometry.n_views): one for one in layouts}
    whole = None if suite.geometry is None else Layout("", suite.geometry)
    cases = [
        dataclasses.replace(
            case,
            angles=label,
            views=count,
            angular_range=(whole if whole and label == EVEN else one).span,
        )
        for case in suite.cases
        for (label, count), one in found.items()
    ]
    return dataclasses.replace(suite, cases=list(dict.fromkeys(cases)), layouts=found)
