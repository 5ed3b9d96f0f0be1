"""The ``info`` command."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import collect_warnings, release, warn
from ..io.opening import open_scan
from ..io.scans import read_scan
from ..io.source import ScanSource, missing_angles
from ..measured.fill import FILL, has_fill, without_fill
from ..measured.profiles import spread
from ..repairs.request import REPAIRS, announce
from ..tomography.block import Remarks
from ..tomography.combine import notices_of
from ..tomography.planning import make_plan, plan_rows
from ..tomography.result import load
from ..tomography.settings import Settings
from ..tomography.storage import is_result
from ._flags import flags_of, values_for
from ._spelling import as_flags
from ._summary import show, show_center, show_result, show_source


@flags_of(read_scan, "Reading")
def info(file: Path, /, **flags: Any) -> int:
    """Show a scan's shape, angles, kind and centre, its repairs, and what looks wrong.

    Parameters
    ----------
    file
        A scan, a folder with one file for each view, or a saved result.
    """
    with collect_warnings() as said:
        if is_result(file):
            result = load(file)
            show("file", f"{file.name}: a saved result, from {result.geometry.n_views} views")
            show_result(result)
            findings = result.warnings
        else:
            source = open_scan(file, **values_for(read_scan, flags))
            show_source(source)
            _inspect(source)
            findings = []
    for finding in findings + list(dict.fromkeys(map(str, said))) or ["Nothing looks wrong."]:
        show("check", as_flags(finding))
    return 0


def _inspect(source: ScanSource) -> None:
    """Print the centre, and warn as `reconstruct` would, from a few slices."""
    n_views, n_slices, _ = source.shape
    if source.geometry is None:
        warn(str(missing_angles(source.path, n_views)))
        return
    slices = spread(n_slices)
    data = source.line_integrals(slices=slices)
    if filled := source.filled or has_fill(data.swapaxes(0, 1)):
        missing = int(np.isnan(without_fill(data)).sum())
        warn(f"{missing} of the {data.size} bins looked at are {FILL}, or NaN.")
    elif missing := int(np.isnan(data).sum()):
        warn(f"{missing} of the {data.size} bins looked at are NaN or have no counts.")
    if missing == data.size and not filled:
        return
    rest = n_slices, lambda wanted: source.line_integrals(slices=wanted).swapaxes(0, 1)
    scan = source.as_scan(data)
    if scan.geometry.rows:
        plan = plan_rows(scan, Settings(), rest)[1]
    else:
        plan = make_plan(scan, None, Settings(), rest)[0]
    show_center(source, plan.resolved["center"])
    remarks, found = [], dict(plan.repairs)
    for index, views in zip(slices.tolist(), data.swapaxes(0, 1), strict=True):
        near = plan.near(rest[1], range(index, index + 1))
        row = plan.mended(index, plan.measured(views, {}), {name: near[name][0] for name in near})
        remarks.append(Remarks(index))
        with collect_warnings(remarks[-1].notices):
            announce(row.findings(plan.views))
        found |= row.found()
    release(notices_of(plan._replace(stacked=source.is_stack), remarks))
    show("repairs", ", ".join(name for name in REPAIRS if name in found) or "none are needed")
