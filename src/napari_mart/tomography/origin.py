"""Settle the centre and check the data, with the help of the file that it is a part of.

A few views or a faint slice say little by themselves, so they get the centre and the verdict that
they would have had within the whole scan.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError, collect_warnings, release
from ..geometry.base import Geometry
from ..geometry.scan import Scan
from ..geometry.views import is_count
from ..io.source import ScanSource
from ..measured.axis import rules_out
from ..measured.bins import typical_signal
from ..measured.fill import without_fill
from ..measured.orbit import fit_orbit
from ..measured.profiles import Profiles
from ..measured.symptoms import Symptoms
from .plan import FAINT
from .settings import Settings


class Origin:
    """Where the data of a call came from. The rest of a file is read only if it is needed."""

    def __init__(self, sinogram: Any, settings: Settings) -> None:
        self._source: ScanSource | None = sinogram._source if isinstance(sinogram, Scan) else None
        self._settings = settings
        self.filled = self._source is not None and self._source.filled

    def find_center(self, sample: Array, geometry: Geometry) -> float:
        """Return the centre of a `sample` of slices, from all views that are not ruled out."""
        trusted = self._trusted(geometry)
        sample, own = geometry.take_views(sample, trusted), geometry.select(trusted)
        if self._whole is None:
            return own.find_center(sample)
        whole, source = self._whole
        with collect_warnings() as doubts:
            center = source.require_geometry().replace(center=own.center).find_center(whole)
        # Bright slices may know better: if the axis leans, or others hold a wide stage.
        beam = source.require_geometry().replace(angles=own.angles, center=center)
        profiles = None if self._is_faint(sample) else Profiles.of(sample.swapaxes(0, 1))
        orbit = fit_orbit(profiles, beam) if profiles and not profiles.cut_off.any() else None
        if orbit and (rules_out(orbit, center) or (doubts and orbit.error < 1.5)):
            return own.find_center(sample)
        release(doubts)
        return center

    def looks_wrong(
        self,
        sample: Array,
        geometry: Geometry,
        views: Array,
        unseen: Array,
        **known: Any,
    ) -> Symptoms:
        """Warn of faults in a `sample` of these `views`, and tell whether to say no more."""
        check: Callable[[Array], Symptoms] = functools.partial(
            geometry.looks_wrong,
            views=views,
            own_support=self._settings.support is not None,
            own_shape=self._settings.shape is not None,
            unseen=unseen if self._settings.support is None else None,
            **known,
        )
        with collect_warnings() as findings:
            wrong = check(sample)
        if wrong and self._source is not None and self._is_faint(sample):
            part = self._source.select(views, np.arange(1)).whole(more_views=False)
            if (slices := _read(part)) is not None:
                check(slices)
                return Symptoms(wrong=True)
        release(findings)
        return wrong

    def _trusted(self, geometry: Geometry) -> Array:
        """Return all views, unless the user has done more than thin them out."""
        views = self._settings.views
        return geometry.choose_views(None if is_count(views) else views, self._settings.angle_range)

    @functools.cached_property
    def _whole(self) -> tuple[Array, ScanSource] | None:
        """Slices that stand for the file, and their source, unless the data is all of that."""
        if (source := self._source) is None:
            return None
        trusted = self._trusted(source.require_geometry())
        thinned = len(trusted) == len(source.views)
        whole = source.select(trusted, np.arange(1)).whole(more_views=thinned)
        if (
            len(whole.views) <= len(trusted)
            and source.rows.size > source.frames.shape[1] - source.rows.shape[1]
        ):
            return None
        return None if (slices := _read(whole)) is None else (slices, whole)

    def _is_faint(self, sample: Array) -> bool:
        whole = self._whole
        return whole is not None and typical_signal(sample) < FAINT * typical_signal(whole[0])


def _read(source: ScanSource) -> Array | None:
    """Return all slices of a `source`, or None if its file has changed or is damaged there."""
    try:
        if source.path.stat().st_mtime_ns != source.modified:
            return None
        slices = source.line_integrals().swapaxes(0, 1)
    except (InputError, OSError):
        return None
    slices = without_fill(slices) if source.require_geometry().has_fill(slices) else slices
    return slices if np.isfinite(slices).any() else None
