import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_mart import InputError
from napari_mart.io.tables import read_table, read_vector, write_table


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,2\n3,1234.5\n",
        "-1.5, 2,\r\n\r\n3, 1234.5,\r\n,,\r\n",
        "sep=;\n−1,5;2\r3;1.234,5",
        "Survey of 2024\n\na\tb\n-1,5\t2\n3\t1 234,5\n",
        "# a comment\n  -1.5e0   2  # first\n  3 1234.5\n",
        "-1,5 2\n3 1234,5\n",
        'Title,,\n,a,b\nx,"-1.5",2\ny,3,"1,234.5"\n',
        '"a" "b"\n"x y" -1.5 2\n"z" 3 1234.5\n',
        ",,\n,-1.5,2\n,3,1234.5\n",
    ],
)
def test_spellings_of_one_table(saved, text):
    assert_array_equal(read_table(saved(text)).values, [[-1.5, 2], [3, 1234.5]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    table = read_table(saved(";Köln;Genève\nKöln;1;2\nGenève;3;4\n", encoding))
    assert table.row_labels == table.column_labels == ("Köln", "Genève")


@pytest.mark.parametrize("corner", ["", "zone", "from/to"])
def test_numbered_zones_stay_text(saved, corner):
    table = read_table(saved(f"{corner},007,12\n007,1,2\n12,3,4\n"))
    assert table.row_labels == table.column_labels == ("007", "12")
    assert_array_equal(table.values, [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    "text",
    [
        "0\n22.5\n45\n",
        "0,22.5,45",
        "0\n22,5\n45\n",
        "0,00\n22,50\n45,00\n",
        "Tilt angle (deg)\r\n0°\r\n22,5 °\r\n45°\r\n",
        "index,angle\n0,0\n1,22.5\n2,45\n",
        "file;angle;dose\na.tif;0;3\nb.tif;22,5;3\nc.tif;45;3\n",
        "angle,note\n0,ok\n22.5,blurred\n45,ok\n",
        "Tilt series 3\nExported on 2024-01-02\n0\n22.5\n45\n",
        "1 0\n2 22.5\n3 45\n",
    ],
)
def test_spellings_of_one_list(saved, text):
    assert_array_equal(read_vector(saved(text), heading="angle").values, [0, 22.5, 45])


@pytest.mark.parametrize("text", ["zone,total\n07,5\n12,6\n", "07;5\n12;6\n", ",07,12\nsent,5,6\n"])
def test_labelled_list(saved, text):
    table = read_vector(saved(text))
    assert table.row_labels == ("07", "12")
    assert_array_equal(table.values, [5, 6])


@pytest.mark.parametrize(
    ("read", "text", "line"),
    [
        (read_table, "1,2\n3\n4,5\n", 2),
        (read_table, "1,2\n3,4,5\n6,7,8\n", 1),
        (read_table, "1,x,3\n3,4,5\n6,7,8\n", 1),
        (read_table, "1,2\n\nl,4\n5,6\n", 3),
        (read_table, "a,1\nb,2,3\nc,4,5\n", 1),
        (read_table, "1,2\n3,\n", 2),
        (read_table, "1;2\n1,234;5\n", 2),
        (read_table, "1;2\n1.234;5\n", 2),
        (read_table, "1,5;2\n2.5;5\n", 2),
        (read_table, "a,1,2\nb,3,4\nTotal,4,6\n", 3),
        (read_table, "zone,a,b\na,#REF!,2\nb,3,4\n", 2),
        (read_table, "#REF!,2\n3,4\n5,6\n", 1),
        (read_table, "ca. 1.5,2,3\n4,5,6\n7,8,9\n", 1),
        (read_vector, "angle\nNaN\n20\n30\n", 2),
        (read_vector, "angle\nca. 10\n20\n30\n", 2),
        (read_vector, "(10)\n20\n30\n", 1),
        (read_vector, "1O\n20\n30\n", 1),
        (read_vector, "10\n20\nend\n", 3),
        (read_vector, "1,5\n2,5\n", 1),
        (read_vector, "1.5,2,3\n4,5,6\n", 1),
    ],
)
def test_doubt_names_the_line(saved, read, text, line):
    with pytest.raises(InputError, match=rf"table\.csv, line {line}:"):
        read(saved(text))


def test_gaps_can_be_allowed(saved):
    table = read_table(saved("1,,3\nNaN,5,#N/A\n"), missing=np.nan)
    assert_array_equal(table.values, [[1, np.nan, 3], [np.nan, 5, np.nan]])


@pytest.mark.parametrize("name", ["out.csv", "out.tsv"])
def test_labels_stay_text_and_survive_a_round_trip(tmp_path, name):
    labels = ("=1+1", "+44", "-x", "@home", "'=a", "#1", "007", 'a,"b"', "x;=y", "Łódź", "NA")
    values = np.random.default_rng(0).normal(size=(len(labels), len(labels)))
    write_table(tmp_path / name, values, row_labels=labels, column_labels=labels)
    with (tmp_path / name).open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file, delimiter="," if name == "out.csv" else "\t"))
    assert not any(cell.startswith(tuple("=+-@")) for cell in rows[0] + [row[0] for row in rows])
    table = read_table(tmp_path / name)
    assert table.row_labels == table.column_labels == labels
    assert_array_equal(table.values, values)
