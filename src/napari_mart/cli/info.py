"""The ``info`` command."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import collect_warnings, warn
from ..io.opening import open_scan
from ..io.scans import read_scan
from ..io.source import ScanSource, missing_angles
from ..measured.faults import check_data
from ..measured.profiles import spread
from ..tomography.center import find_center
from ..tomography.result import load
from ..tomography.storage import is_result
from ._flags import flags_of, values_for
from ._summary import show, show_center, show_result, show_source

_SLICES = 8  # that are looked at, however many the scan has


@flags_of(read_scan, "Reading")
def info(file: Path, /, **flags: Any) -> int:
    """Show a scan's shape, angles, kind and centre, and what looks wrong.

    Parameters
    ----------
    file
        A scan, a folder of TIFF views, or a saved result.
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
        show("check", finding)
    return 0


def _inspect(source: ScanSource) -> None:
    """Print the centre, and warn as `reconstruct` would, from a few slices."""
    n_views, n_slices, _ = source.shape
    if (geometry := source.geometry) is None:
        warn(str(missing_angles(source.path, n_views)))
        return
    slices = spread(n_slices, _SLICES)
    data = source.line_integrals(slices=slices)
    if missing := int(np.isnan(data).sum()):
        warn(f"{missing} of the {data.size} bins looked at are NaN or have no counts.")
    if missing == data.size:
        return
    if not source.center_known:
        geometry = geometry.replace(center=find_center(data, geometry))
    show_center(source, geometry.center)
    check_data(data, geometry)
