"""``napari-mart benchmark``."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from .._errors import InputError
from ..io.angles import as_range, resolve_angles
from ..io.scans import read_scan
from ._flags import flags_of, value_of, values_for


@flags_of(read_scan, "Reading a --scan", without=("views", "angle_range"))
def benchmark(
    suite: str = "quick",
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])] = Path("benchmark.csv"),
    plot: Path | None = None,
    methods: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    image: Path | None = None,
    prior: Path | None = None,
    scan: Path | None = None,
    scan_angles: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    views: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    angles: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None,
    seed: int = 0,
    overwrite: bool = False,
    **flags: Any,
) -> int:
    """Compare methods over phantoms, views and noise, as a table, a CSV file and a figure.

    Parameters
    ----------
    suite
        quick, full, solids, or a suite of your own as a .toml file.
    output
        The CSV file.
    plot
        The figure. By default it is a PNG named like the CSV file.
    methods
        In place of the suite's own, such as: mart newton-cg mart+edges mart+auto.
    image
        Your own image, in place of the phantoms.
    prior
        An earlier state of your image.
    scan
        A fully sampled scan, in place of the phantoms. The truth is the picture from all its views.
    scan_angles
        The angles of that scan, if its file has none: as --angles of reconstruct.
    views
        The counts of views to try, such as: 4 8 16.
    angles
        Degrees to try, as in 0,20,75,110, or a file of them. Give the flag again for each list.
    seed
        Of the noise.
    overwrite
        Replace files that exist.
    """
    from .._figures import PICTURES
    from ..benchmarking import run
    from ..benchmarking.report import TABLES
    from ..io.atomic import check_output
    from ..io.images import read_image

    own, earlier = (None if file is None else read_image(file) for file in (image, prior))
    output = check_output(output, overwrite=overwrite, suffixes=TABLES)
    plot = check_output(plot or output.with_suffix(".png"), overwrite=overwrite, suffixes=PICTURES)
    reading = values_for(read_scan, flags | {"angles": scan_angles})
    if scan is None and (flags or scan_angles):
        raise InputError("The flags for reading belong to a scan: give --scan as well.")
    try:
        measured = None if scan is None else read_scan(scan, **reading)
    except InputError as error:
        raise InputError(str(error).replace(" angles=", " scan_angles=")) from None
    scores = run.benchmark(
        suite,
        methods and [name for entry in methods for name in entry.split(",")],
        image=own,
        prior=earlier,
        scan=measured,
        views=views and value_of("views", ",".join(views)),
        angles=angles and {text: _degrees(text) for text in angles},
        seed=seed,
    )
    print(scores)
    scores.save(output, overwrite=overwrite)
    scores.save(plot, overwrite=overwrite)
    print(f"\nWrote {output} and {plot}.")
    return 0


def _degrees(text: str) -> Any:
    """Return the angles of a list with commas, or of a file."""
    if as_range(text):
        raise InputError(f"--angles {text} has no count. List the degrees, as in 0,20,75,110.")
    return resolve_angles(value_of("angles", text), 0).degrees
