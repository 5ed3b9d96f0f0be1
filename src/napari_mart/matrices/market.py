"""Matrix Market files. SciPy reads them, but takes as much of a number as it understands."""

import gzip
import io
import re
from pathlib import Path
from typing import Any

import scipy.io

from .._errors import InputError
from .._memory import require_memory
from ..io._reading import reading

_WHOLE = rb"[-+]?+\d++"
_REAL = rb"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[ed][-+]?+\d++)?+|inf(?:inity)?|nan)"
_INTEGER = _WHOLE + rb"(?:\.0*+)?+"
_FIELDS = {
    "pattern": [],
    "integer": [_INTEGER],
    "unsigned-integer": [_INTEGER],
    "complex": [_REAL] * 2,
}
_SPARE_ONE = rb"(?:[ \t]++1(?:\.0*+)?+)?+"  # which some programs write in a pattern
_PREAMBLE = re.compile(rb"(?:[ \t\r]*+(?:%.*)?\n)*+.*\n?")  # the comments, and then the sizes
_PLAIN = bytes.maketrans(b"dD", b"ee")  # Fortran's exponents
_PER_ENTRY, _PER_LINE = 120, 100  # bytes, for each entry and for each row and column, when solved


def read_market(path: Path) -> Any:
    """Read a matrix, which is sparse if its file lists coordinates."""
    with reading(path, "Matrix Market"):
        rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(path)
        if not rows * columns or (symmetry != "general" and rows != columns):  # SciPy may crash
            raise InputError(
                f"{path} states a {symmetry} matrix of {rows} × {columns}. Correct its header."
            )
        require_memory(
            _PER_ENTRY * entries * (1 + (symmetry != "general")) + _PER_LINE * (rows + columns),
            f"The {rows:,} × {columns:,} matrix of {entries:,} entries in {path}",
            "Check the sizes in its header.",
        )
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            raw = file.read()
        start = _PREAMBLE.match(raw).end()  # type: ignore[union-attr]
        cells = [_WHOLE] * 2 * (layout == "coordinate") + _FIELDS.get(field, [_REAL])
        entry = rb"[ \t]++".join(cells) + _SPARE_ONE * (field == "pattern")
        line = rb"[ \t]*+(?:%s(?:[ \t]++%%.*+)?)?[ \t\r]*+" % entry
        sound = re.compile(rb"(?:%s(?:\n|\Z))*+" % line, re.IGNORECASE).match(raw, start)
        if sound and (end := sound.end()) < len(raw):
            number, text = raw.count(b"\n", 0, end) + 1, raw[end : end + 60].splitlines()[0]
            raise InputError(
                f"{path}, line {number}: {text.decode('latin-1')!r} is not {len(cells)} number(s), "
                f"as a {layout} file of {field} values has on each line. Correct it."
            )
        body = re.sub(rb"(?<![eE])\+", b"", raw[start:].translate(_PLAIN))  # SciPy takes no plus
        return scipy.io.mmread(io.BytesIO(raw[:start] + body + b"\n"), spmatrix=False)
