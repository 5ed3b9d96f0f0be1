"""The scores of a benchmark, as rows, a table and files."""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import Array
from ..io.atomic import PathLike, check_output
from ..io.tables import write_rows
from .suite import Case, Score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = (".csv", ".tsv")
_MOST_PICTURED = 8


@dataclass(frozen=True, repr=False, eq=False)
class Benchmark:
    """What `napari_mart.benchmark` returns. It prints as a table.

    Attributes
    ----------
    rows : list of Score
        One for each case and method. ``pandas.DataFrame(rows)`` takes them as they are.
    """

    rows: list[Score]
    _pictures: dict[Case, list[Array]] = field(default_factory=dict)  # the truth, then each method

    @property
    def methods(self) -> list[str]:
        """The methods' labels, baselines first."""
        return list(dict.fromkeys(row.method for row in self.rows))

    def plot(self) -> "Figure":
        """Draw each method's picture of each phantom, and its error against the views."""
        from .figure import draw

        return draw(self.rows, self._pictures)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the rows to a .csv or .tsv file, or the figure to a .png, .pdf or .svg file."""
        from .._figures import PICTURES, save_figure

        path = check_output(path, overwrite=overwrite, suffixes=TABLES + PICTURES)
        if path.suffix.lower() in TABLES:
            header = [one.name for one in sorted(fields(Score), key=lambda one: bool(one.kw_only))]
            write_rows(path, [header, *map(attrgetter(*header), self.rows)], overwrite=overwrite)
        else:
            save_figure(self.plot(), path, overwrite=overwrite)

    def __repr__(self) -> str:
        parts = [
            "Error by case; * marks the least",
            self._errors(),
            "Over all cases: the geometric mean of the error, and the mean of the rest",
            self._summary(),
        ]
        if noted := [row for row in self.rows if row.note]:
            parts.append(f"{len(noted)} run(s) left a note. {noted[0].method}: {noted[0].note}")
        return "\n\n".join(parts)

    def _errors(self) -> str:
        lines = [["phantom", "prior", "range", "noise", "views"] + [f"{m} " for m in self.methods]]
        for case in dict.fromkeys(row.case for row in self.rows):
            errors = [row.error for row in self.rows if row.case == case]
            lines.append(
                [case.label, case.prior, case.coverage, f"{case.noise:.1%}"]
                + [str(case.views)]
                + [f"{e:.3f}{'*' if e == np.nanmin(errors) else ' '}" for e in errors]
            )
        return _aligned(lines, labels=2)

    def _summary(self) -> str:
        lines = [["method", "error", "SSIM", "misfit", "seconds"]]
        for method in self.methods:
            rows = [row for row in self.rows if row.method == method]
            with np.errstate(divide="ignore"):
                error = np.exp(np.mean(np.log([row.error for row in rows])))
            rest = np.mean([(row.ssim, row.misfit, row.seconds) for row in rows], axis=0)
            lines.append([method, *(f"{value:.3f}" for value in (error, *rest))])
        return _aligned(lines, labels=1)


def pictured(cases: list[Case]) -> list[Case]:
    """Choose a case for each phantom, prior and list: the first range and noise, middle views."""
    series: dict[tuple[str, ...], list[Case]] = {}
    for case in cases:
        members = series.setdefault((case.label, case.prior, case.angles), [])
        if not members or case.series == members[0].series:
            members.append(case)
    return [members[len(members) // 2] for members in series.values()][:_MOST_PICTURED]


def _aligned(lines: list[list[str]], *, labels: int) -> str:
    """Set the first columns flush left, and the numbers flush right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < labels else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
