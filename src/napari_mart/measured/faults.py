"""Look for the common faults of a sinogram before it is solved.

One fault upsets several tests, so they run from the most basic to the most delicate, and only
the first finding is reported.
"""

import dataclasses

import numpy as np

from .._arguments import Array
from .._errors import warn
from .angles import angles_warning, closure_warning
from .bins import median
from .orbit import Orbit, fit_orbit, locate_center
from .profiles import SIGMAS, Profiles, Rotation


def check_data(
    sinogram: Array, geometry: Rotation, *, own_support: bool = False, views: Array | None = None
) -> bool:
    """Warn about what looks wrong with a sinogram or stack, and return whether anything did.

    The user knows its views by the numbers `views`. An `own_support`, with an image wider than the
    detector, is the remedy for a wide object, which then needs no warning.
    """
    profiles = Profiles.of(sinogram)
    if profiles is None:
        return False
    if views is not None:
        profiles = dataclasses.replace(profiles, numbers=np.asarray(views)[profiles.views])
    angles = angles_warning(profiles, geometry)
    fault = _transposed(profiles) or _contrast(profiles)
    wide = profiles.cut_off.any() or _is_slab(profiles, geometry)
    # A very wide, even object passes for a background.
    provided_for = own_support and geometry.overhangs and (wide or profiles.level > 0.1)
    if fault is None and not provided_for and not _fills_a_square(profiles, geometry):
        fault = _width(profiles, geometry) if wide else _background(profiles)
        fault = fault or _agreement(profiles, geometry, degrees=angles is None)
    for message in filter(None, (angles, fault)):
        warn(message)
    return bool(angles or fault)


def _name(profiles: Profiles, geometry: Rotation, index: int) -> str:
    view = profiles.views[index]
    return f"view {profiles.numbers[index]} (at {geometry.angles[view]:.4g}°)"


def _transposed(profiles: Profiles) -> str | None:
    """Test whether all bins hold the same mass, while the views' totals fall away."""
    views, bins = profiles.values.sum(axis=1), profiles.values.sum(axis=0)
    if len(views) < 16 or np.ptp(bins) >= 0.1 * bins.mean():
        return None
    if max(views[0], views[-1]) > 0.8 * views.max():  # a tilted slab's totals rise at the ends
        return None
    return (
        "The totals are equal along the sinogram's columns but not its rows, so it looks like "
        '(bins, views). Transpose it, or read the file with axes="bins,views". If scikit-image '
        'made it, pass convention="skimage".'
    )


def _contrast(profiles: Profiles) -> str | None:
    ends, darkest = profiles.level * profiles.scale, profiles.values.min() * profiles.scale
    if profiles.inverted and profiles.level > 0.5 * profiles.contrast:
        return (
            f"The views are bright at their ends ({ends:.3g}) and dark in the middle "
            f"({darkest:.3g}), like counts or transmission whose logarithm was never taken. Pass "
            '-log(data / open_beam), or read the file with kind="counts" or kind="transmission".'
        )
    floor = min(profiles.level, 0) - 0.25 - 3 * profiles.noise
    if profiles.inverted or np.mean(profiles.values < floor) > 0.03:
        return (
            f"The views show negative contrast: they fall from {ends:.3g} at their ends to "
            f"{darkest:.3g}, but the image cannot be negative. If the object is dark, change the "
            "sign of the sinogram, or read the file with invert=True. If the background is "
            "uneven, correct it with flats."
        )
    return None


def _is_slab(profiles: Profiles, geometry: Rotation) -> bool:
    """Whether the totals grow as 1/cos of the tilt, like the path through a slab."""
    thickness = profiles.values.mean(axis=1)
    if thickness.size < 4 or thickness.min() <= 0 or profiles.ends.min() < 0.2 * thickness.min():
        return False
    angles = np.radians(geometry.angles[profiles.views])
    design = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    misfit = design @ np.linalg.lstsq(design, 1 / thickness)[0] - 1 / thickness
    return bool(thickness.max() > 1.2 * thickness.min() and misfit.std() < np.std(0.4 / thickness))


def _fills_a_square(profiles: Profiles, geometry: Rotation) -> bool:
    """Whether these are the row and column sums of an image that is filled to its edges."""
    totals = profiles.values.sum(axis=1)
    slack = 0.01 * abs(totals.mean()) + SIGMAS * profiles.noise * np.sqrt(profiles.n_bins)
    return bool(
        profiles.level > 0.1 and not np.any(geometry.angles % 90) and np.ptp(totals) < slack
    )


def _width(profiles: Profiles, geometry: Rotation) -> str:
    if _is_slab(profiles, geometry):
        totals = profiles.values.sum(axis=1)
        return (
            f"The views' totals grow {totals.max() / totals.min():.2g}-fold with the tilt and "
            "their ends are not empty, like a tilted slab wider than the detector. Give a "
            'shape= as thick as the slab and wider than the detector, with support="all".'
        )
    message = (
        f"The object looks wider than the detector: {profiles.cut_off.sum()} of "
        f"{profiles.views.size} views are cut off, at up to {profiles.ends.max():.0%} of the peak. "
        "What lies outside would pile up at the rim. Give a shape= that holds the whole object, "
        'with support="all".'
    )
    center, error = locate_center(profiles, geometry)
    if abs(center - geometry.center) > 1 + error:
        message += f" The data also suggests a centre near {center:.1f}, not {geometry.center:g}."
    return message


def _background(profiles: Profiles) -> str | None:
    level = profiles.level
    clear = SIGMAS * np.sqrt(np.sum(profiles.end_noise**2)) * 1.25 / profiles.ends.size
    if not profiles.flat_ends or abs(level) < max(clear, 0.005):
        return None
    if profiles.n_bins < 16 or abs(median(profiles.shoulders) - level) > 0.3 * abs(level):
        return None  # the flank of an object that just fits, which noise made look flat
    floor = level - abs(level) / 2 - 3 * profiles.noise / np.sqrt(profiles.views.size)
    if np.mean(profiles.values.mean(axis=0) < floor) > 0.05:
        return None  # only the ends are raised, as by vignetting
    share = abs(level) / max(abs(profiles.values.mean() - level) + abs(level), 1e-12)
    if share < 0.05:
        return None
    return (
        f"The views have a constant background: their ends read {level * profiles.scale:.3g} "
        f"instead of 0, which makes up {share:.0%} of their totals. Subtract it, or read the file "
        'with background="auto". If it is part of an object wider than the detector, give a '
        'larger shape= with support="all".'
    )


def _agreement(profiles: Profiles, geometry: Rotation, *, degrees: bool) -> str | None:
    """Test that all views show the same mass, going round the given centre."""
    orbit = fit_orbit(profiles, geometry)
    fault = _totals(profiles, geometry, orbit)
    if fault is None and degrees and orbit is not None:
        fault = closure_warning(profiles, geometry) or _drift(profiles, geometry, orbit)
        return fault or _center(geometry, orbit)
    return fault


def _totals(profiles: Profiles, geometry: Rotation, orbit: Orbit | None) -> str | None:
    totals = profiles.values.sum(axis=1)
    usual = median(totals)
    if usual <= 0:
        return None
    gaps = totals / usual - 1
    variance = np.maximum(profiles.variance.sum(axis=1), profiles.roughness**2 * profiles.n_bins)
    slack = SIGMAS * np.sqrt(variance) / usual
    if orbit is not None:  # what is near the source looks larger
        distance = geometry.source_distance
        reach = np.abs(orbit.centroids - geometry.center).max()
        slack += 2 * reach / distance + (2 * orbit.width / distance) ** 2
    excess = np.sign(gaps) * np.maximum(np.abs(gaps) - slack, 0)
    worst = int(np.abs(excess).argmax())
    # Beam hardening alone spreads real totals over a tenth, but not for one view by itself.
    stands_out = abs(gaps[worst]) > max(0.04, slack[worst], 12 * median(np.abs(gaps)))
    if not stands_out and np.ptp(excess) < 0.12:
        return None
    return (
        f"The views' totals differ: {_name(profiles, geometry, worst)} has {abs(gaps[worst]):.0%} "
        f"{'more' if gaps[worst] > 0 else 'less'} than the median, though every view sees the same "
        "object. Correct for changes in the beam, exposure or background, or leave the view out "
        "with views=."
    )


def _drift(profiles: Profiles, geometry: Rotation, orbit: Orbit) -> str | None:
    excess = np.abs(orbit.residuals) - max(0.5, profiles.n_bins / 300) - 4 * orbit.scatter
    worst = int(excess.argmax())
    if excess[worst] <= 0:
        return None
    return (
        f"The views drift sideways: {_name(profiles, geometry, worst)} lies "
        f"{abs(orbit.residuals[worst]):.1f} bins off the path of an object that turns about one "
        "centre. Align the views, and check that each has its right angle."
    )


def _center(geometry: Rotation, orbit: Orbit) -> str | None:
    if abs(orbit.center - geometry.center) <= max(1.0, 0.5 + 2 * orbit.error):
        return None
    if not 0 <= orbit.center <= geometry.n_bins - 1:
        return (
            "The views move too far for their angles to have a centre on the detector. "
            "Check that the angles are degrees, and that the views are aligned."
        )
    return (
        f"The centre is set to {geometry.center:g}, but the data suggests {orbit.center:.1f}. "
        f'Pass center={orbit.center:.1f} or center="auto". A steady sideways drift of the views '
        "looks the same."
    )
