"""One result and one list of warnings for a whole stack, from those of its slices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError, Notice, listing
from ..geometry.base import Geometry
from ..measured.fill import FILL
from ..refine.trust import estimated_error
from .block import Block, Remarks
from .plan import Plan
from .result import Reconstruction


def notices_of(plan: Plan, remarks: Sequence[Remarks]) -> list[Notice]:
    """Return the warnings about these slices, with those that have one cause as one."""
    notices, bins = [], len(remarks) * int(plan.geometry.view_sizes.sum())
    if missing := sum(one.missing for one in remarks):
        what = f"{FILL}, or NaN" if plan.filled else "NaN, infinite or masked"
        notices.append(Notice(f"{missing} of {bins} bins are {what}, and were left out."))
    causes: dict[str, dict[int, Notice]] = {}
    for one in remarks:
        for notice in one.notices:
            causes.setdefault(notice.cause, {})[one.index] = notice
    for alike in causes.values():
        index, *others = alike
        where = f"Slice {index}" + (f" (and likewise {listing(others)})" if others else "")
        notice = alike[index]
        notices.append(notice._replace(message=f"{where}: {notice}") if plan.stacked else notice)
    return notices


def combine(plan: Plan, blocks: Sequence[Block], volume: Array | None = None) -> Reconstruction:
    """Gather the results of the `blocks`, whose images may already lie in `volume`."""
    slices = [block.result() for block in blocks]
    if not plan.stacked:
        return slices[0]
    solved = [one for one, block in zip(slices, blocks, strict=True) if not block.failed]
    if not solved:
        raise InputError(f"Every slice failed. {slices[0].reason.removeprefix('Failed: ')}")
    first, geometry = solved[0], solved[0].geometry
    volume = np.stack([one.image for one in slices]) if volume is None else volume
    inner = [one.inner_iterations for one in solved if one.inner_iterations is not None]
    errors = [one.validation_error for one in solved if one.validation_error is not None]
    return Reconstruction(
        x=volume.reshape(len(slices), -1),
        dual=_stacked([one.dual for one in slices]),
        converged=all(one.converged for one in slices),
        reason=_reason(slices),
        iterations=max(one.iterations for one in slices),
        inner_iterations=max(inner, default=None),
        history={name: _history(solved, name) for name in first.history},
        settings={name: _setting(slices, solved, name) for name in first.settings},
        warnings=[],
        image=volume,
        view_misfit=np.stack([one.view_misfit for one in slices]),
        spread=(spread := _stacked([one.spread for one in slices])),
        estimated_error=estimated_error(volume, spread),
        validation_error=float(np.mean(errors)) if errors else None,
        slices=list(slices),
        geometry=geometry,
        sinogram=geometry.as_stack(np.stack([one.sinogram.ravel() for one in slices])),
        prior=first.prior
        if all(one.prior is first.prior for one in solved)
        else _stacked([one.prior for one in slices]),
        support=first.support,
        repairs=_own_repairs(slices, geometry) | plan.repairs,
    )


def _own_repairs(slices: Sequence[Reconstruction], geometry: Geometry) -> dict[str, Array]:
    """Gather the repairs that each slice has made for itself."""
    found = {}
    for name in ("outliers", "stripes"):
        if made := [one.repairs[name] for one in slices if name in one.repairs]:
            found[name] = np.stack(
                [one.repairs.get(name, np.zeros_like(made[0])) for one in slices]
            )
    if "outliers" in found:  # which lie as the sinogram does
        found["outliers"] = geometry.as_stack(found["outliers"])
    return found


def _reason(slices: Sequence[Reconstruction]) -> str:
    open_slices = [index for index, one in enumerate(slices) if not one.converged]
    if not open_slices:
        most = max(one.iterations for one in slices)
        return f"Converged: all {len(slices)} slices, in at most {most} iterations."
    first = open_slices[0]
    return (
        f"Slice(s) {listing(open_slices)} of {len(slices)} have not converged. "
        f"Slice {first}: {slices[first].reason}"
    )


def _history(slices: Sequence[Reconstruction], name: str) -> Array:
    """Return the worst residual, or a sum. A slice that has finished keeps its last value."""
    rows = [one.history[name] for one in slices if len(one.history[name])]
    steps = np.arange(max(map(len, rows), default=0))
    table = np.reshape([row.take(steps, mode="clip") for row in rows], (len(rows), len(steps)))
    return np.asarray(table.max(axis=0, initial=0) if name == "residual" else table.sum(axis=0))


def _setting(slices: list[Reconstruction], solved: list[Reconstruction], name: str) -> Any:
    """Return the one value that all `solved` slices have, or else a list with each slice's."""
    first = solved[0].settings[name]
    shared = all(np.array_equal(one.settings[name], first) for one in solved)
    return first if shared else [one.settings.get(name) for one in slices]


def _stacked(images: list[Array | None]) -> Array | None:
    """Stack the arrays that there are, with NaN for the others."""
    some = next((image for image in images if image is not None), None)
    if some is None:
        return None
    return np.stack([np.full_like(some, np.nan) if image is None else image for image in images])
