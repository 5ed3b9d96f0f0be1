"""What there is to see of a result. It is worked out in the background."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError
from ..benchmarking.baselines import fdk, filtered_back_projection
from ..benchmarking.metrics import error, ssim
from ..geometry.cone import ConeBeam
from ..geometry.lines import Lines
from ..geometry.projection import project_flat
from ..tomography.result import Reconstruction
from .marks import with_chords, with_rays, with_repairs
from .placement import Placement

PHANTOM, SINOGRAM, RECONSTRUCTION, ERROR = "Phantom", "Sinogram", "Reconstruction", "Error"
CHANGE, SPREAD, FBP = "Change from prior", "Spread", "Filtered back-projection"
RAYS, CHORDS, REPAIRS, VOLUME = "Rays", "Chords", "Repairs", "Volume"

_SAMPLE = 2**14  # values that decide the contrast
_MOST_MARKED = 2**24  # bins


@dataclasses.dataclass(frozen=True)
class Wishes:
    """The pictures that were asked for beyond the usual ones, and the view to look into."""

    extras: frozenset[str] = frozenset()
    view: int | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """The contents of one layer. A `film` has all iterates, of which `data` is one."""

    name: str
    data: Array
    placement: Placement
    limits: tuple[float, float] = (0, 255)
    colormap: str = "gray"
    film: Array | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Profile:
    """One view as it was measured, and as the image gives it."""

    title: str
    measured: Array
    fitted: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Gallery:
    """All that is shown of a result. `notes` say why a wish was not met."""

    pictures: list[Picture]
    score: str = ""
    profile: Profile | None = None
    notes: tuple[str, ...] = ()

    @property
    def main(self) -> Picture:
        """The picture of the result itself."""
        return next(one for one in self.pictures if one.name in (RECONSTRUCTION, VOLUME))


class Painter:
    """Makes the galleries of one run, and keeps what its iterates have in common."""

    def __init__(self, place: Placement, truth: Array | None, *, show_truth: bool) -> None:
        self._place, self._truth, self._show_truth = place, truth, show_truth
        self._made: dict[object, Picture] = {}

    def gallery(
        self, result: Reconstruction, last: Reconstruction, film: Array | None, wishes: Wishes
    ) -> Gallery:
        """Return what to show of `result`, which is one of the iterates that end with `last`."""
        truth, place, geometry = self._truth, self._place, result.geometry
        limits = contrast(last.image) if truth is None else self._phantom.limits
        pictures = [self._phantom] if truth is not None and self._show_truth else []
        if geometry.has_profiles and not np.ptp(geometry.view_sizes) and _has_views(result):
            pictures.append(self._once(SINOGRAM, lambda: self._sinogram(result)))
        name = RECONSTRUCTION if result.slices is None else VOLUME
        pictures.append(Picture(name, result.image, place, limits, film=film))
        if truth is not None:
            pictures.append(self._difference(ERROR, result.image - truth, limits))
        made = frozenset(last.repairs) - {"prior"}
        if made and geometry.angles is not None and np.size(last.sinogram) <= _MOST_MARKED:
            pictures.append(self._once(made, lambda: self._repairs(last)))
        if isinstance(geometry, Lines) and result.image.ndim == 2:
            pictures.append(chords_over(result.image, geometry, limits[1]))
        view, notes = min(wishes.view or 0, geometry.n_views - 1), []
        for name in (CHANGE, SPREAD, FBP, RAYS):
            try:
                if name in wishes.extras:
                    pictures.append(self._extra(name, result, limits, view))
            except InputError as obstacle:
                notes.append(str(obstacle))
        wanted = wishes.view is not None and result.slices is None
        profile = _profile(result, view) if wanted else None
        return Gallery(pictures, self.score(result, pictures), profile, tuple(notes))

    def score(self, result: Reconstruction, pictures: list[Picture], *, full: bool = False) -> str:
        """Say how good `result` is. The `full` score has the SSIM too, which takes a while."""
        parts, truth, expected = [], self._truth, result.estimated_error
        if truth is not None:
            mask = result.support | (truth != 0)
            alike = f"{ssim(result.image, truth, mask=mask):.2f}" if full else "…"
            parts += [f"Error {self.error(result):.1%}", f"SSIM {alike}"]
            parts += [
                f"FBP {error(p.data, truth, mask=mask):.0%}" for p in pictures if p.name == FBP
            ]
        if expected is not None:
            parts.append(f"Estimated error {expected:.1%}")
        elif truth is None and not result.settings.get("refine"):
            parts.append("Estimated error: needs a refinement")
        if result.image.ndim == 2 and (beam := result.twiss) is not None:
            parts.append(
                f"ε {beam.emittance:.3g}, α {beam.alpha:.3g}, β {beam.beta:.3g}".replace(
                    " ", "\xa0"
                )
            )
        return "   ".join(parts)

    def error(self, result: Reconstruction) -> float:
        """Return ‖image − truth‖/‖truth‖, or NaN if there is no truth."""
        if self._truth is None:
            return np.nan
        return float(np.linalg.norm(result.image - self._truth) / self._norm)

    @functools.cached_property
    def _norm(self) -> float:
        return float(np.linalg.norm(np.asarray(self._truth)))

    @functools.cached_property
    def _phantom(self) -> Picture:
        truth = np.asarray(self._truth)
        return Picture(PHANTOM, truth, self._place, _from_zero(truth, truth.max()))

    def _once(self, key: object, make: Callable[[], Picture]) -> Picture:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _sinogram(self, result: Reconstruction) -> Picture:
        """Return the data as ([slices,] views, bins), over the same area as the image."""
        data = np.asarray(result.sinogram).swapaxes(0, -2)[_level_rows(result)]
        place = self._place if data.ndim == result.image.ndim else self._place.plane
        return Picture(SINOGRAM, data, place.stretched(data.shape), contrast(data))

    def _repairs(self, result: Reconstruction) -> Picture:
        views, plain = np.swapaxes(result.sinogram, 0, -2), self._made[SINOGRAM]
        marked = with_repairs(views, result.repairs, result.geometry.center or 0, plain.limits[1])
        return Picture(REPAIRS, marked[_level_rows(result)], plain.placement)

    def _extra(
        self, name: str, result: Reconstruction, limits: tuple[float, float], view: int
    ) -> Picture:
        if name == CHANGE:
            if result.change is None:
                raise InputError("Choose a prior to see the change from it.")
            return self._difference(name, result.change, limits)
        if name == SPREAD:
            if result.spread is None:
                raise InputError("The spread comes at the end of a run with a refinement.")
            return Picture(name, result.spread, self._place, contrast(result.spread), "magma")
        if result.slices is not None:
            raise InputError(f"“{name}” is drawn for one slice. Press Run to see it.")
        if name == FBP:
            method: Any = fdk if isinstance(result.geometry, ConeBeam) else filtered_back_projection
            data = result.sinogram, result.geometry
            made = self._once(FBP, lambda: Picture(FBP, method(*data), self._place))
            return dataclasses.replace(made, limits=limits)
        if result.image.ndim > 2:
            raise InputError("Rays are drawn over flat images only.")
        return Picture(name, with_rays(result, view, limits[1]), self._place)

    def _difference(self, name: str, data: Array, limits: tuple[float, float]) -> Picture:
        reach = float(f"{(limits[1] - limits[0]) / 2:.1g}")  # which the colour bar can label
        return Picture(name, data, self._place, (-reach, reach), "difference")


def chords_over(image: Array, chords: Lines, white: float) -> Picture:
    """Return the picture of some `chords` over their `image`."""
    marked = with_chords(image, chords, white)
    return Picture(CHORDS, marked, Placement.of_geometry(chords).stretched(marked.shape[:2]))


def contrast(data: Array) -> tuple[float, float]:
    """Return limits from 0 to the level that all but a few of the values lie below."""
    sample = data.flat[:: data.size // _SAMPLE | 1]
    lit = sample[np.isfinite(sample) & (sample > 0)]
    if not lit.size:
        return _from_zero(sample[np.isfinite(sample)], 0)
    rank = int(0.999 * lit.size)
    return 0.0, float(np.partition(lit, rank)[rank])


def _has_views(result: Reconstruction) -> bool:
    """Tell whether the data is laid out view by view, as that of a plain matrix is not."""
    return (
        np.ndim(result.sinogram) >= result.image.ndim
        and result.geometry.n_views in np.shape(result.sinogram)[:1]
    )


def _level_rows(result: Reconstruction) -> Any:
    """Return an index of the detector's row that each slice of a volume casts its middle on."""
    geometry: Any = result.geometry
    if geometry.detector_axes == 1:
        return np.s_[:]
    slices, last = geometry.shape[0], geometry.detector_shape[0] - 1
    rows = np.linspace(0, last, slices)
    if isinstance(geometry, ConeBeam):
        heights = (np.arange(slices) - (slices - 1) / 2) * geometry.pixel_size + geometry.elevation
        rows = geometry.center_row + heights * geometry.magnification / geometry.row_size
    return rows.round().clip(0, last).astype(int)


def _from_zero(values: Array, high: float) -> tuple[float, float]:
    if high > 0:
        return 0.0, float(high)
    return (float(values.min()), 0.0) if values.any() else (0.0, 1.0)


def _profile(result: Reconstruction, view: int) -> Profile:
    geometry: Any = result.geometry
    measured = geometry.as_slices(result.sinogram)[0][0].ravel()
    if geometry.view_sizes.max() == 1:
        return Profile("all lines", measured, project_flat(result.image, geometry))
    bins = geometry.bins_of(np.array([view]))
    if result.repairs:  # so that it has the faults that the data has
        fitted = geometry.as_slices(result.fitted)[0][0].ravel()[bins]
    else:
        fitted = project_flat(result.image, geometry.select([view]))
    title = f"view {view}" if geometry.angles is None else f"{geometry.angles[view]:.4g}°"
    if geometry.detector_axes == 1:
        return Profile(title, measured[bins], fitted)
    rows = geometry.detector_shape[0]
    middle = (one.reshape(rows, -1)[rows // 2] for one in (measured[bins], fitted))
    return Profile(f"{title}, middle row", *middle)
