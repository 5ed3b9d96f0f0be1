"""From one block's inputs to its data term, by way of the repairs."""

from typing import Any, NamedTuple, cast

import numpy as np

from .._arguments import Array
from ..geometry.cone import ConeBeam
from ..measured.dead_lines import without_dead_lines
from ..model.data_term import DataTerm, data_term
from ..model.noise import check_counts
from ..refine.refinement import penalty_for
from ..repairs.request import announce
from ..repairs.rings import fit_rings
from .panel import Panel
from .plan import Plan, Source
from .surroundings import Surroundings, surroundings_of


class Measurement(NamedTuple):
    """The data of one block."""

    given: Array  # its flat bins before any repair
    data: DataTerm  # after them
    repairs: dict[str, Any]  # those of its own, as a result holds them


def measure(plan: Plan, index: int, bins: Array, inputs: Source) -> Measurement:
    """Repair the usable `bins` of the block at this `index`, and say what was done."""
    refine = plan.settings.refine
    if plan.settings.emitted:
        check_counts(bins)
    if plan.rows is not None:
        stated = plan.noise(inputs).stated
        noise = stated.swapaxes(0, 1) if stated is not None and stated.ndim == 3 else None
        panel = Panel(plan.rows, bins.swapaxes(0, 1).__getitem__, noise)
        cone = cast(ConeBeam, plan.geometry)
        support = None if plan.settings.support is None else plan.rays.support
        around = None if plan.settings.exact else surroundings_of(cone, panel, support)
        whole = measure_cone(plan, panel, around, range(cone.shape[0]), range(bins.shape[1]))
        return whole._replace(given=bins.ravel())
    bins = plan.sound[index].views if index in plan.sound else plan.live(bins)
    row = plan.mended(index, bins, inputs)
    views = without_dead_lines(row.views) if plan.geometry.detector_axes == 2 else row.views
    data = data_term(plan.geometry, plan.rays, views, row.noise)
    if plan.mender is None:
        return Measurement(data.bins * data.unit, data, {})
    if row.stripes and refine and not plan.reach:  # a slice from several rows has no one stripe
        across = plan.mender.pose.across if plan.mender.pose else np.zeros(len(bins))
        penalty = None if callable(refine) else penalty_for(refine)
        stripes, data = fit_rings(data, row.stripes, across, penalty)
        row = row._replace(stripes=stripes)
    announce(row.findings(plan.views))
    return Measurement(bins.ravel(), data, row.found())


def measure_cone(
    plan: Plan, panel: Panel, around: Surroundings | None, slices: range, rows: range
) -> Measurement:
    """Repair the `rows` that see these `slices` of a cone, which are the volume of the `plan`."""
    band = panel.band(rows)
    shares = None if around is None else around.shares(slices, rows, plan.rays)
    views = without_dead_lines(band.views, rows.start)
    data = data_term(plan.geometry, plan.rays, views, band.noise, shares)
    return Measurement(band.views.ravel().astype(plan.dtype), data, band.repairs)
