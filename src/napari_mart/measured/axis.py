"""Find the rotation axis, from the orbit of the centre of mass or from opposite views."""

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError, warn
from .angles import angles_warning
from .orbit import Orbit, fit_orbit
from .profiles import Profiles, Rotation
from .turn import turn_warning

_OPPOSED = 2.0  # degrees by which two views may miss being opposite
_BRIDGED = 25.0  # degrees between two views, at most, for one to be interpolated between them


def find_axis(sinogram: Array, geometry: Rotation) -> float:
    """Return the centre of a sinogram or stack, and warn if the views do not settle it."""
    profiles = Profiles.of(sinogram)
    if profiles is None:
        if not any(np.isfinite(real_array("The sinogram", view)).any() for view in sinogram):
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
    cause = angles_warning(profiles, geometry)
    if not (cause or profiles.cut_off.any()) and (orbit := fit_orbit(profiles, geometry)):
        cause = turn_warning(profiles, geometry, orbit)
    warn(cause or f"{doubt} Give center= if you know it.")
    return center


def locate_center(profiles: Profiles, geometry: Rotation) -> tuple[float, float]:
    """Return the best estimate of the centre and a likely bound on its error, perhaps infinite."""
    cut = profiles.cut_off
    if cut.any() and (mirrored := _mirror_center(profiles, geometry)) is not None:
        return mirrored
    estimates = [(geometry.center, np.inf)]
    if not cut.all() and (orbit := fit_orbit(profiles.select(~cut), geometry)):
        estimates.append((orbit.center, orbit.error))
    if cut.any() and (orbit := fit_orbit(profiles, geometry)):
        # A disc cut where its chord is e times the diameter loses about 0.3 e³ of its mass.
        totals = profiles.values.sum(axis=1)
        lost = np.ptp(totals) / np.abs(totals).max() + 0.3 * profiles.ends.max() ** 3
        estimates.append((orbit.center, orbit.error + 2 * lost * orbit.width))
    on_detector = [pair for pair in estimates if -0.5 < pair[0] < geometry.n_bins - 0.5]
    return min(on_detector, key=lambda pair: pair[1])


def rules_out(orbit: Orbit, center: float) -> bool:
    """Tell whether the views are precise enough to show that the axis is not at `center`."""
    gap = abs(orbit.center - center)
    if gap > max(1.0, 0.5 + 2 * orbit.error):
        return True
    # Few views hide most of their own jitter in the fit.
    freedom = max(len(orbit.centroids) - 3, 0.5)
    error = (orbit.seen_error if freedom >= 5 else orbit.error) * (1 + 3 / freedom)
    if error > 0.5 or gap <= max(0.35, 0.1 + error + orbit.bias):
        return False
    # Stripes move all centroids alike, so they leave no residual.
    trios = np.lib.stride_tricks.sliding_window_view(orbit.shares, 3, axis=1)
    stripes = np.median(trios[..., 1] - np.median(trios, axis=2), axis=0)
    pull = np.linalg.norm(stripes * (np.arange(1, len(stripes) + 1) - orbit.center))
    return bool(gap > error + 4 * pull)


def _mirror_center(profiles: Profiles, geometry: Rotation) -> tuple[float, float] | None:
    """Return the bin about which opposite views clearly mirror each other, and its likely error."""
    front, back, miss = _opposite_views(profiles, geometry)
    if len(front) == 0:
        return None

    # Entry k of a convolution pairs bin i with bin k − i, which is a mirror at k/2.
    def convolve(first: Array, second: Array) -> Array:
        return np.asarray(sum(np.convolve(a, b) for a, b in zip(first, second, strict=True)))

    ones = np.ones_like(front)
    count = convolve(ones, ones)
    squares = convolve(front**2 + back**2, ones)
    spread = squares - convolve(front + back, ones) ** 2 / (2 * count)
    mismatch = (squares - 2 * convolve(front, back)) / np.maximum(spread, 1e-12)
    mismatch[(count < count.max() / 8) | (spread < 0.02 * spread.max())] = np.inf
    best = int(mismatch.argmin())
    if not 0 < best < mismatch.size - 1 or mismatch[best] > 0.3:
        return None
    before, at, after = mismatch[best - 1 : best + 2]
    if not np.isfinite(before + after) or before + after <= 2 * at:
        return None
    center = float(best + (before - after) / (2 * (before + after - 2 * at))) / 2
    return center, max(0.5, miss / 8)


def _opposite_views(profiles: Profiles, geometry: Rotation) -> tuple[Array, Array, float]:
    """Return some views, what is seen from opposite each, and by how many degrees that misses."""
    angles, values = geometry.angles[profiles.views], profiles.values
    past = (angles - angles[:, None] - 180) % 360
    after, before = past.argmin(axis=1), past.argmax(axis=1)
    ahead, behind = past.min(axis=1), 360 - past.max(axis=1)
    miss, bridged = np.minimum(ahead, behind), ahead + behind <= _BRIDGED
    close = miss <= min(miss.min() + 0.5, _OPPOSED)
    paired = np.flatnonzero(close if close.any() else bridged)
    paired = paired[:: 1 + paired.size // 33]
    share = np.where(bridged, behind / (ahead + behind), ahead < behind)[paired, None]
    opposite = share * values[after[paired]] + (1 - share) * values[before[paired]]
    return values[paired], opposite, float(miss.min())
