"""``napari-mart benchmark``."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


def benchmark(
    suite: str = "quick",
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])] = Path("benchmark.csv"),
    plot: Path | None = None,
    methods: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    image: Path | None = None,
    prior: Path | None = None,
    seed: int = 0,
    overwrite: bool = False,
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
    scores = run.benchmark(
        suite,
        methods and [name for entry in methods for name in entry.split(",")],
        image=own,
        prior=earlier,
        seed=seed,
    )
    print(scores)
    scores.save(output, overwrite=overwrite)
    scores.save(plot, overwrite=overwrite)
    print(f"\nWrote {output} and {plot}.")
    return 0
