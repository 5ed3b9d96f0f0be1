"""What there is to see of a result. It is worked out in the background, and needs no window."""

import dataclasses
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError
from ..benchmarking.baselines import filtered_back_projection
from ..benchmarking.metrics import error, ssim
from ..geometry.projection import project_flat
from ..tomography.result import Reconstruction
from .placement import Placement

PHANTOM, SINOGRAM, RECONSTRUCTION, ERROR = "Phantom", "Sinogram", "Reconstruction", "Error"
CHANGE, SPREAD, FBP = "Change from prior", "Spread", "Filtered back-projection"
RAYS, VOLUME = "Rays", "Volume"

_RAYS_DRAWN = 16
_RAY_COLOUR = np.array([1.0, 0.6, 0.1], np.float32)
_SAMPLE = 2**16  # values that decide the contrast


@dataclasses.dataclass(frozen=True)
class Wishes:
    """The pictures that were asked for beyond the usual ones, and the view to look into."""

    extras: frozenset[str] = frozenset()
    view: int | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """The contents of one layer. Limits around 0 call for a map with two colours."""

    name: str
    data: Array
    placement: Placement
    limits: tuple[float, float]
    colormap: str = "gray"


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


class Painter:
    """Makes the galleries of one run, and keeps what its iterates have in common."""

    def __init__(self, truth: Array | None, placement: Placement, *, show_truth: bool) -> None:
        self._truth, self._placement, self._show_truth = truth, placement, show_truth
        self._back_projection: Array | None = None

    def gallery(self, result: Reconstruction, wishes: Wishes, *, passing: bool) -> Gallery:
        """Return what to show of `result`. If it is only `passing`, SSIM is not worth the wait."""
        image, truth, place = result.image, self._truth, self._placement
        limits = contrast(image) if truth is None else contrast(truth, share=1)
        pictures, notes = [], []
        if truth is not None and self._show_truth:
            pictures.append(Picture(PHANTOM, truth, place, limits))
        if result.geometry.angles is not None:
            data = result.sinogram
            pictures.append(Picture(SINOGRAM, data, place.stretched(data.shape), contrast(data)))
        pictures.append(Picture(RECONSTRUCTION, image, place, limits))
        if truth is not None:
            pictures.append(self._difference(ERROR, image - truth, limits))
        view = min(wishes.view or 0, result.geometry.n_views - 1)
        for name in (CHANGE, SPREAD, FBP, RAYS):
            try:
                if name in wishes.extras:
                    pictures.append(self._extra(name, result, limits, view))
            except InputError as obstacle:
                notes.append(str(obstacle))
        profile = None if wishes.view is None else _profile(result, view)
        return Gallery(pictures, self._score(result, pictures, passing), profile, tuple(notes))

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
            return Picture(name, result.spread, self._placement, contrast(result.spread), "magma")
        if name == FBP:
            if self._back_projection is None:
                self._back_projection = filtered_back_projection(result.sinogram, result.geometry)
            return Picture(name, self._back_projection, self._placement, limits)
        return Picture(name, _with_rays(result, view, limits[1]), self._placement, (0, 255))

    def _difference(self, name: str, data: Array, limits: tuple[float, float]) -> Picture:
        reach = (limits[1] - limits[0]) / 2
        return Picture(name, data, self._placement, (-reach, reach), "difference")

    def _score(self, result: Reconstruction, pictures: list[Picture], passing: bool) -> str:
        if self._truth is None:
            expected = result.estimated_error
            return "" if expected is None else f"Estimated error {expected:.1%}"
        truth, mask = self._truth, result.support | (self._truth != 0)
        alike = "…" if passing else f"{ssim(result.image, truth, mask=mask):.2f}"
        score = f"Error {error(result.image, truth, mask=mask):.1%}   SSIM {alike}"
        for picture in pictures:
            if picture.name == FBP:
                score += f"   (FBP {error(picture.data, truth, mask=mask):.0%})"
        return score


def contrast(data: Array, share: float = 0.999) -> tuple[float, float]:
    """Return limits from 0 to the level that this `share` of the values lies below."""
    sample = data.ravel()[:: data.size // _SAMPLE | 1]
    sample = sample[np.isfinite(sample)]
    if not (sample > 0).any():
        return (float(sample.min()), 0.0) if sample.any() else (0.0, 1.0)
    return 0.0, float(np.quantile(sample[sample > 0], share))


def _profile(result: Reconstruction, view: int) -> Profile:
    geometry: Any = result.geometry
    measured = geometry.as_slices(result.sinogram)[0][0].ravel()
    if geometry.view_sizes.max() == 1:
        return Profile("all lines", measured, project_flat(result.image, geometry))
    title = "" if geometry.angles is None else f"{geometry.angles[view]:.4g}°"
    fitted = project_flat(result.image, geometry.select([view]))
    return Profile(title, measured[geometry.view_of_bin == view], fitted)


def _with_rays(result: Reconstruction, view: int, white: float) -> Array:
    """Return the image in colour, under a few of one view's rays.

    napari's grid gives each layer a cell of its own, so a layer of lines would not lie on top.
    """
    geometry = result.geometry.select([view])
    bins = int(geometry.view_sizes[0])
    pitch = max(bins // _RAYS_DRAWN, 1)
    width = 1 + bins // 160  # a thinner one could fall between the screen's pixels
    comb = (np.arange(bins) + pitch // 2) % pitch < width
    rays = geometry.projector(result.support).adjoint(comb.astype(np.float32))
    cover = (0.9 * rays / (rays.max() or 1)).reshape(*geometry.shape, 1)
    grey = np.clip(result.image / (white or 1), 0, 1)[..., None]
    return np.asarray(255 * (grey * (1 - cover) + cover * _RAY_COLOUR), np.uint8)
