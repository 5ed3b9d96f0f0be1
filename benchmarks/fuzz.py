"""Mutate small tables and definitions, and report whatever escapes as anything but InputError.

Run as ``python benchmarks/fuzz.py [seconds] [seed]``. It also reports any input that takes long.
"""

import random
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

import napari_mart as nm
from napari_mart.benchmarking.suite import read_suite
from napari_mart.io._layout import Hints
from napari_mart.io.angles import resolve_angles
from napari_mart.matrices.files import read_matrix, read_sums
from napari_mart.phantoms import catalogue

GRID = np.linspace(-1, 1, 5)
TABLES = [
    'Survey\n\nzone,A,"B, C",Total\nNorth,1,2.5,3.5\n% old,4,5,9\nTotal,5,7.5,12.5\n',
    "# x;0°;90°\n3;0;0,5\n2;1,5;2\n1;2;\n0;0;0\n",
    "No\tangle (rad)\tb0\tb1\tb2\tnote\n1\t0\t1\t2\t1\tok\n2\t1.57\t1\t2\t1\t\n",
    "# angles in radians\nangle\n0\n0.5\n1 200\n",
    "2019 2020\na 1 2\nb 3 4D+01\n",
    "1,2,3\n4,5,6\n7,8,9\n",
    "x,0°,90°\n[mm],-,-\n1,1,1\n2,2,2\n4,1,1\n",
]
MARKET = ["%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 2\n1 1 1.5D+02\n3 1 2\n"]
MARKET += ["%%MatrixMarket matrix array complex general\n2 1\n1 0\n2 3\n"]
MDOC = ["[T = Tilt axis angle = 85]\n[ZValue = 0]\nTiltAngle = -3\n[ZValue = 1]\nTiltAngle = 3\n"]
PIECES = [*'\n\r\t ,;|"#%.-+e0129°=[]{}\0²٣', "nan", "inf", "1e999", "rad", "true", "''", "[[", "é"]
PIECES += ["9" * 400, "1979-05-27", "//", "\u2028", "\u00a0", "-0", "base", "1e-320", "()"]


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        start = rng.randrange(len(text) + 1)
        stop, piece = start + rng.choice([0, 0, 1, 1, 3, 12]), rng.choice(PIECES)
        if rng.random() < 0.2:
            piece = text[start - rng.randrange(12) : start]
        text = (
            text[:start] + (piece * rng.choice([0, *[1] * 60, 2, 20_000]))[:200_000] + text[stop:]
        )
    return text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), "replace")


def main(seconds=300, seed=0):
    rng, folder = random.Random(seed), Path(tempfile.mkdtemp())
    phantoms = [file.read_text() for file in sorted(catalogue.FOLDER.glob("*.toml"))]
    suites = [file.read_text() for file in sorted(catalogue.FOLDER.glob("suites/*.toml"))]
    offered = ("header", "labels", "totals")

    def either():
        return rng.choice([None, None, True, False])

    targets = [
        ("a.csv", TABLES, lambda p: read_matrix(p, Hints(either(), either(), either(), offered))),
        ("a.csv", TABLES, lambda p: read_sums(p, rng.choice([None, ("a", "b")]), "row", either())),
        ("a.csv", TABLES, lambda p: resolve_angles(p, 3).degrees),
        ("a.csv", TABLES, lambda p: nm.read_scan(p, "0:90", header=either(), labels=either())),
        ("a.mtx", MARKET, lambda p: read_matrix(p, Hints())),
        ("a.mdoc", MDOC, lambda p: resolve_angles(p, 2)),
        ("suite.toml", suites, read_suite),
        ("own.toml", phantoms, draw),
    ]
    found, runs, end = {}, 0, time.monotonic() + seconds
    while time.monotonic() < end:
        name, samples, read = rng.choice(targets)
        (path := folder / name).write_bytes(data := mutated(rng.choice(samples), rng))
        start, runs, fault = time.monotonic(), runs + 1, None
        try:
            read(path)
        except nm.InputError as error:
            # A reader's own slip must not pass for a damaged file.
            if isinstance(error.__cause__, IndexError | KeyError | TypeError | StopIteration):
                fault = error.__cause__
        except Exception as error:
            fault = error
        if fault is not None:
            place = traceback.extract_tb(fault.__traceback__)[-1]
            found.setdefault(f"{fault!r:.60} in {place.name}, line {place.lineno}"[-110:], data)
        elif time.monotonic() - start > 2:
            found.setdefault(f"slow, {time.monotonic() - start:.0f} s: {name}", data)
    for fault, data in found.items():
        print(f"{fault}\n    {data[:150]!r} … {data[-60:]!r}")
    print(f"{runs:,} inputs, {len(found)} finding(s)")
    return bool(found)


def draw(path):
    for shape in catalogue._parts(path.parent, catalogue._FLAT_KEYS, [path.stem])[:20]:
        shape.draw(GRID, GRID, 0.5)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main(*map(int, sys.argv[1:])))
