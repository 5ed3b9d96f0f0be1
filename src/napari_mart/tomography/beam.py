"""Settle a `PhaseSpace` on its profiles: centre them, and fit the grid to the beam."""

import numpy as np

from .._arguments import Array
from .._errors import InputError, warn
from ..geometry.beam_moments import Gaussian
from ..geometry.beam_profiles import clipped
from ..geometry.phase_space import PhaseSpace
from ..repairs.request import announce
from .settings import Settings

_MARGIN, _WIDEST = 1.3, 15  # the beam's widths beyond what shows of it, and in all
_LEAST_OFFSET, _SURE = 0.03, 5  # of a profile's width, and of the error of its centre


def settled(geometry: PhaseSpace, bins: Array, settings: Settings) -> PhaseSpace:
    """Return the `geometry` that these flat `bins` are to be reconstructed on."""
    fitting, solid = geometry.extent is None, len(geometry.shape) > 2
    if settings.refine and not geometry.is_stored:
        raise InputError("A phase space with screens or four axes has no refinement. Leave it out.")
    if fitting and (settings.prior is not None or not isinstance(settings.support, str | None)):
        raise InputError(
            "A prior or a support lies on a grid, but this one is yet to be fitted to the beam. "
            "Give an extent, or use the geometry of an earlier result."
        )
    if (beam := geometry.gaussian(bins)) is None:
        if fitting:
            geometry.calibration(bins)  # which refuses profiles of the wrong sign
            raise InputError(
                "The profiles do not show how wide the beam is in every coordinate, so no grid "
                "can be fitted to it. Add views that hold beam, or give an extent."
            )
        return geometry
    whole = not clipped(geometry.as_data(bins)).any()  # or else that explains what is off
    if beam.strays and whole:
        warn(
            f"No one beam has the widths of all profiles, least of all that of number "
            f"{beam.strays[0]}, so the emittance is off. Check the matrices, their order and the "
            "edges' units, or leave that view out."
        )
    elif (fitting or solid) and not beam.is_sure:
        warn(
            "The profiles' widths do not fix the beam's covariance, or no beam has them. So the "
            "emittance or the coupling may be far off. Check the matrices, and add views at other "
            f"phase advances{', which differ between x and y' * solid}."
        )
    allowed = "shifts" in settings.repairs.names
    beam = beam._replace(mean=0 * beam.mean) if fitting and allowed else beam
    offsets, clear = _offsets(geometry, beam)
    clear &= whole
    found = f"The profiles lie up to {abs(offsets).max():.3g} from where one beam could put them."
    if allowed and (clear or fitting or settings.repairs.forced):
        earlier = 0 if geometry.offsets is None else geometry.offsets[:, : offsets.shape[1]]
        geometry = geometry.replace(offsets=offsets + earlier)
        announce({} if fitting else {"shifts": f"{found} They were moved by geometry.offsets."})
    elif clear:
        warn(f"{found} Check their positions, or allow the repair 'shifts'.")
    if not fitting:
        _check_place(geometry, beam)
        return geometry
    # In these coordinates the beam is round, and the first is still x.
    width = beam.root[0, 0]
    reach = min(max(spot.reach for spot in beam.spots.values()) + _MARGIN, _WIDEST)
    extent = width * np.add.outer(np.linalg.solve(beam.root, beam.mean), [-reach, reach])
    return geometry.replace(extent=extent, basis=beam.root / width)


def _offsets(geometry: PhaseSpace, beam: Gaussian) -> tuple[Array, bool]:
    """Return how far each profile lies from the `beam`'s mean, and whether any clearly does."""
    monitors, clear = geometry.monitors, False
    offsets = np.zeros((len(monitors), max(len(one.rows) for one in monitors)))
    for view, spot in beam.spots.items():
        offsets[view, : len(spot.centre)] = offset = spot.centre - monitors[view].rows @ beam.mean
        widths = float(np.linalg.norm(spot.whitening @ offset))
        clear |= widths > max(_LEAST_OFFSET, _SURE * spot.error)
    return offsets, clear


def _check_place(geometry: PhaseSpace, beam: Gaussian) -> None:
    first, steps = geometry.lattice
    place = np.linalg.solve(steps, beam.mean - first)
    if (place < 0).any() or (place > geometry.shape).any():
        warn(
            "The profiles put the beam's centre outside the extent. If their positions have an "
            "arbitrary zero, leave the extent out, and they will be centred."
        )
