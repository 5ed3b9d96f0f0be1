"""Look for the common faults of a sinogram before it is solved.

One fault upsets several tests, so they run from the most basic to the most delicate, and only
the first finding is reported.
"""

import dataclasses
from collections.abc import Collection

import numpy as np

from .._arguments import Array
from .._errors import warn
from .angles import angles_warning, closure_warning
from .axis import locate_center, rules_out
from .bins import median
from .orbit import Orbit, fit_orbit
from .partial import partial_warning
from .profiles import SIGMAS, Profiles, Rotation
from .symptoms import Symptoms, signs_of, uneven_totals
from .turn import turn_warning


def check_data(
    sinogram: Array,
    geometry: Rotation,
    *,
    views: Array | None = None,
    own_support: bool = False,
    own_shape: bool = False,
    unseen: Array | None = None,
    starved: bool = False,
    made: Collection[str] = (),
    declined: Collection[str] = (),
) -> Symptoms:
    """Warn about what looks wrong with a sinogram or stack, and tell which repairs it may need.

    The user knows its views by the numbers `views`. An `own_support`, with an `own_shape` or an
    image wider than the detector, is the remedy for a wide object, which then needs no warning.
    If the detector is `starved` in places, the views' totals and centres of mass mean little.
    `unseen` marks the flat bins that no free pixel falls on. Nothing is said of what the
    repairs that were `made` have removed, or those that `declined` have found not to be the cause.
    """
    profiles = Profiles.of(sinogram)
    if profiles is None:
        return Symptoms()
    if views is not None:
        profiles = dataclasses.replace(profiles, numbers=np.asarray(views)[profiles.views])
    angles = angles_warning(profiles, geometry)
    # Where each view has its own background, that is all that its ends show.
    shape = profiles.levelled if profiles.has_own_levels else profiles
    fault = None if made else _transposed(profiles) or _contrast(shape)
    wide = (shape.cut_off.any() and not made) or _is_slab(profiles, geometry)
    roomy = own_support and (own_shape or geometry.overhangs)
    # A very wide, even object passes for a background.
    provided_for = roomy and (wide or profiles.level > 0.1 or _is_raised(profiles))
    symptoms = Symptoms(mendable=provided_for and not (angles or fault), contained=False)
    if fault is None and not provided_for and not _fills_a_square(profiles, geometry):
        fault = _width(profiles, geometry) if wide else None
        orbit = None if wide or starved else fit_orbit(shape, geometry)
        if orbit is not None and angles is None and not made:
            fault = turn_warning(shape, geometry, orbit)
            if not fault and (fault := closure_warning(shape, geometry)):
                uneven = _background(profiles) or _totals(profiles, geometry, orbit)
                fault = None if uneven else fault  # the two views differ for that reason
            if not (fault or _is_raised(profiles)):
                fault = partial_warning(shape, geometry, orbit, unseen)
                if fault and own_support:  # provided for, and it would mislead the other tests
                    return Symptoms(mendable=True, contained=False)
        if fault is None and starved:
            symptoms = Symptoms(mendable=angles is None, contained=False)
        elif fault is None:
            signs = signs_of(profiles, geometry, orbit)
            symptoms = Symptoms(names=signs, mendable=angles is None, orbit=orbit)
            fault = _unrepaired(profiles, geometry, symptoms, made, declined)
    for message in filter(None, (angles, fault)):
        warn(message)
    return symptoms._replace(wrong=bool(angles or fault))


def check_pictures(views: Array, own_support: bool) -> Symptoms:
    """Warn of what (views, rows, bins) show by themselves, wherever their cameras stood."""
    if (profiles := Profiles.of(views)) is None:
        return Symptoms()
    # A cloud of particles that fills the pictures raises their means, but not their darkest parts.
    raised = not own_support and np.nanquantile(views, 0.25) > profiles.level * profiles.scale / 2
    if fault := _contrast(profiles) or (_background(profiles) if raised else None):
        warn(fault)
    return Symptoms(wrong=bool(fault))


def _unrepaired(
    profiles: Profiles,
    geometry: Rotation,
    symptoms: Symptoms,
    made: Collection[str],
    declined: Collection[str],
) -> str | None:
    """Speak of strong signs that no repair has dealt with, or else of the centre."""
    orbit, signs = symptoms.orbit, symptoms.names.difference(made, declined)
    fault = _background(profiles) if "levels" in symptoms.names else None
    fault = fault or (_totals(profiles, geometry, orbit) if "levels" in signs else None)
    if fault or orbit is None or not symptoms.mendable:
        return fault
    # A repair that has taken the scatter out of the orbit has not made its centre any surer.
    if {"levels", "shifts"}.intersection(made):
        orbit = dataclasses.replace(orbit, error=orbit.error + 0.25)
    return ("shifts" in signs and _drift(profiles, geometry, orbit)) or _center(geometry, orbit)


def _name(profiles: Profiles, geometry: Rotation, index: int) -> str:
    view = profiles.views[index]
    return f"view {profiles.numbers[index]} (at {geometry.angles[view]:.4g}°)"


def _transposed(profiles: Profiles) -> str | None:
    """Test whether all bins hold the same mass, while the views' totals fall away."""
    views, bins = profiles.values.sum(axis=1), profiles.values.sum(axis=0)
    if len(views) < 16 or np.ptp(bins) >= 0.1 * bins.mean():
        return None
    if np.ptp(bins) > 0.4 * np.ptp(profiles.values, axis=1).sum() + 0.001 * bins.mean():
        return None  # the views have one shape in common, on high backgrounds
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
    if profiles.inverted or np.count_nonzero(profiles.values < floor) > 0.03 * profiles.values.size:
        return (
            f"The views show negative contrast: they fall from {ends:.3g} at their ends to "
            f"{darkest:.3g}, but the image cannot be negative. If the object is dark, change the "
            "sign of the sinogram, or read the file with invert=True. If the background is "
            "uneven, correct it with flats."
        )
    return None


def _is_slab(profiles: Profiles, geometry: Rotation) -> bool:
    """Whether the totals grow as 1/cos of the tilt, like the path through a slab."""
    thickness = profiles.values.sum(axis=1) / profiles.n_bins
    if thickness.size < 4 or thickness.min() <= 0 or profiles.ends.min() < 0.2 * thickness.min():
        return False
    angles = np.radians(geometry.angles[profiles.views])
    design = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    misfit = design @ np.linalg.lstsq(design, 1 / thickness)[0] - 1 / thickness
    return bool(thickness.max() > 1.2 * thickness.min() and misfit.std() < np.std(0.4 / thickness))


def _is_raised(profiles: Profiles) -> bool:
    return profiles.level > 0 and _background(profiles) is not None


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
    # What is lost at one end pushes the centroids to the other, by more than any bound.
    pushed = (center - geometry.center) * np.subtract(*profiles.ends.mean(axis=0)) > 0
    if abs(center - geometry.center) > 1 + error and not (pushed and error > 2):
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


def _totals(profiles: Profiles, geometry: Rotation, orbit: Orbit | None) -> str | None:
    gaps, usual = uneven_totals(profiles, geometry, orbit)
    slack = SIGMAS * usual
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
    if not rules_out(orbit, geometry.center):
        return None
    if not 0 <= orbit.center <= geometry.n_bins - 1:
        return (
            "The views move too far for their angles to have a centre on the detector. "
            "Check that the angles are degrees, and that the views are aligned."
        )
    return center_advice(geometry.center, orbit.center)


def center_advice(given: float, suggested: float) -> str:
    """Return the message for a centre that the data rules out."""
    return (
        f"The centre is set to {given:g}, but the data suggests {suggested:.1f}. "
        f'Pass center={suggested:.1f} or center="auto". A steady sideways drift of the views '
        "looks the same."
    )
