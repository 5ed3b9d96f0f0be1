"""``napari-mart paper``."""

import sys


def paper() -> int:
    """Compute the three tables of Elfving (1980), and print them beside the published values."""
    from ..paper import report

    encoding = sys.stdout.encoding or "utf-8"  # a pipe on Windows may have no Greek letters
    print(report().encode(encoding, "replace").decode(encoding))
    return 0
