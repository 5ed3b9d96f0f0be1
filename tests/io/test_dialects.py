"""Any table, saved in any ordinary way, comes back as it was or is refused."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from napari_mart import InputError
from napari_mart.io.tables import read_table, read_vector, write_table

WORDS = [
    *("North", "South", "East", "owned", "rented", "New York", "Köln", "São Paulo", "Zone 7"),
    *("Zone 12", "% over 65", "#1", "# of cars", "Smith, J.", "a;b", 'the "old" town', "l'Est"),
    *("0-17", "65+", "B2", "x", "Q1 2024", "in|out", "(other)", "E5", "d-1", "Row 3", "1st"),
]
TITLES = ["Survey of households", "Table 3: trips by zone", "# exported 2024-01-02", "Source: own"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


class Dialect(NamedTuple):
    delimiter: str
    mark: str
    quoting: int
    newline: str
    encoding: str
    titles: list[str]
    padded: bool  # as a spreadsheet pads titles and blank rows
    blanks: list[int]


dialects = st.builds(
    Dialect,
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(ENCODINGS),
    st.lists(st.sampled_from(TITLES), max_size=2, unique=True),
    st.booleans(),
    st.lists(st.integers(0, 8), max_size=2),
)


def names(count):
    words = st.lists(st.sampled_from(WORDS), min_size=count, max_size=count, unique=True)
    firsts = st.sampled_from([1, 2019])
    return words | words | firsts.map(lambda first: [str(first + i) for i in range(count)])


@st.composite
def tables(draw):
    shape = draw(st.integers(2, 6)), draw(st.integers(2, 6))
    rng, places = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from([0, 2]))
    values = rng.uniform(draw(st.sampled_from([-50, 5])), 900, shape).round(places)
    corner = draw(st.sampled_from(["", "zone", "region"]))
    return values, draw(names(shape[0])), draw(names(shape[1])), corner


def save(path, rows, dialect):
    def spelt(cell):
        return cell if isinstance(cell, str) else f"{cell:g}".replace(".", dialect.mark)

    padding = [""] * (len(rows[0]) - 1) * (dialect.padded and dialect.delimiter != " ")
    rows = [[title, *padding] for title in dialect.titles] + [[*map(spelt, row)] for row in rows]
    for place in dialect.blanks:
        rows.insert(place, padding)
    text = io.StringIO()
    csv.writer(
        text, delimiter=dialect.delimiter, quoting=dialect.quoting, lineterminator=dialect.newline
    ).writerows(rows)
    path.write_bytes(text.getvalue().encode(dialect.encoding))
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table.csv"


def mostly_read(check, *strategies, examples=300):
    """Run a `check`, which may be refused, but not so often that refusing all would pass."""
    refused = []

    @settings(max_examples=examples)
    @given(st.tuples(*strategies))
    def run(arguments):
        try:
            check(*arguments)
        except InputError:
            refused.append(arguments)

    run()
    assert len(refused) < examples / 4


def test_a_labelled_table(path):
    def check(table, dialect):
        values, rows, columns, corner = table
        lines = [[corner, *columns], *([a, *b] for a, b in zip(rows, values, strict=True))]
        read = read_table(save(path, lines, dialect))
        assert_array_equal(read.values, values)
        assert (read.row_labels, read.column_labels) == (tuple(rows), tuple(columns))

    mostly_read(check, tables(), dialects)


def test_a_bare_table(path):
    def check(table, dialect):
        assert_array_equal(read_table(save(path, table[0].tolist(), dialect)).values, table[0])

    mostly_read(check, tables(), dialects)


def test_a_list_with_or_without_labels(path):
    def check(table, dialect, labelled, headed):
        values, labels = table[0][:, 0], table[1]
        lines = [["zone", "sum"]] * headed + [*zip(labels, values, strict=True)]
        read = read_vector(save(path, [line[1 - labelled :] for line in lines], dialect))
        assert_array_equal(read.values, values)
        assert read.row_labels == (tuple(labels) if labelled else None)

    mostly_read(check, tables(), dialects, st.booleans(), st.booleans())


@settings(max_examples=100)
@given(table=tables())
def test_what_we_write_is_read_back(path, table):
    values, rows, columns, corner = table
    # Before numbers, such a corner may be the first label, and the reader asks.
    assume(not columns[0].isdigit() or not (corner == "region" or rows[0][:3] in ("Zon", "Row")))
    write_table(path, values, row_labels=rows, column_labels=columns, corner=corner, overwrite=True)
    read = read_table(path)
    assert_array_equal(read.values, values)
    assert (read.row_labels, read.column_labels) == (tuple(rows), tuple(columns))
