import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_mart import DataWarning, InputError
from napari_mart.io._layout import Hints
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
        (read_table, "New York 1 2\nBoston 3 4\nAustin 5 7\n", 1),
        (read_table, "Boston 3 4\nNew York 1 2\nAustin 5 7\n", 2),
        (read_table, "a,1,2\n#b,3,4\nc,5,7\n", 2),
        (read_table, "a 1 2\n% over 65 3 4\nc 5 7\n", 2),
        (read_table, "1,2,5 kg\n3,4,7 kg\n", 2),
        (read_table, "1,5 200,5\n2,5 300,5\n", 2),
        (read_vector, "1 200\n2 300\n", 1),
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


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("land;1990;2000\nTirol;5;8\nWien;7;2\n", ("Tirol", "Wien"), ("1990", "2000")),
        ("1990,2000\n5,8\n7,2\n", None, ("1990", "2000")),
        ("year,in,out\n2023,5,8\n2021,7,2\n", ("2023", "2021"), ("in", "out")),
        ("code,in,out\n031,5,8\n017,7,2\n", ("031", "017"), ("in", "out")),
        ('"in" "out"\n"1" 5 8\n"2" 7 2\n', ("1", "2"), ("in", "out")),
        (",0.5,1.5\nTirol,5,8\nWien,7,2\n", ("Tirol", "Wien"), ("0.5", "1.5")),
        ("#,in,out\n% old,5,8\n# of cars,7,2\n", ("% old", "# of cars"), ("in", "out")),
        ("# land,in,out\nTirol,5,8\nWien,7,2\n", ("Tirol", "Wien"), ("in", "out")),
        ("#1,5,8\n#2,7,2\n", ("#1", "#2"), None),
        ("# gain,1,2\nland,in,out\nTirol,5,8\nWien,7,2\n", ("Tirol", "Wien"), ("in", "out")),
        ("land,in,out,note\nTirol,5,8,\nWien,7,2,estimated\n", ("Tirol", "Wien"), ("in", "out")),
        ("5,8,checked\n7,2,by Ann\n", None, None),
        ("% from MATLAB\n5 8\n% 1 2\n0.7D+01 2\n", None, None),
    ],
)
def test_labels_that_look_like_numbers_or_comments(saved, text, rows, columns):
    table = read_table(saved(text))
    assert_array_equal(table.values, [[5, 8], [7, 2]])
    assert (table.row_labels, table.column_labels) == (rows, columns)


@pytest.mark.parametrize(
    "text",
    ["1,2,3\n4,5,6\n7,8,9\n", "a,b,c\n1,9,4\n2,3,5\n3,1,1\n", "0,1,2\n1,0,7\n2,7,0\n",
     "a,1,2,3\nb,9,4,6\nc,2,2,1\n", ",a,b,c\nx,1,2,3\ny,2,4,6\nz,3,6,9\n",
     "No car,One car,Two cars\n10,25,7\n4,9,3\n8,1,1\n", "View,10,25,3\nHill,4,9,2\nDale,7,3,8\n",
     "From home,From work,Other\n10,25,7\n4,9,3\n8,1,1\n", "N,S,E\n0,5,2\n1,0,9\n2,1,0\n",
     ",5,3\n2,,4\n6,1,\n", ",N,S,E\nN,-,2,5\nS,4,-,7\nE,3,8,-\n",
     ",zone,a,b,c\n0,N,9,2,5\n1,S,4,1,7\n2,E,3,8,2\n"],
)  # fmt: skip
def test_orderly_numbers_are_still_data(saved, text):
    assert read_table(saved(text), missing=0).values.shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "keyword", "line", "with_it", "without"),
    [
        ("age,10,20,30\nmen,5,8,1\nwomen,7,2,2\n", "header", 1, (2, 3), (3, 3)),
        ("1950,2040\n310,4200\n770,95\n", "header", 1, (2, 2), (3, 2)),
        ("15 02 33\n14 25 36\n17 28 19\n", "header", 1, (2, 3), (3, 3)),
        ("ward,in,out\n101,5,8\n102,7,2\n105,3,3\n110,1,9\n", "labels", 2, (4, 2), (4, 3)),
        ("0,1,2\n5,8,1\n7,2,2\n", "header", 1, (2, 3), (3, 3)),
        ("age,men,women\n0,5,8\n5,7,2\n10,3,3\n", "labels", 2, (3, 2), (3, 3)),
        ("1,5,8\n2,7,2\n3,1,1\n4,9,4\n", "labels", 1, (4, 2), (4, 3)),
        (
            ",Ost,West,Gesamt\nNord,1,2,3\nSüd,4,7,11\nInsgesamt,5,9,14\n",
            "totals",
            4,
            (2, 2),
            (3, 3),
        ),
        ("x,men,women\nUK,100,99\nEng,60,33\nSco,20,33\nWal,20,33\n", "totals", 2, (3, 2), (4, 2)),
        ("9,2,3,4,18\n1,8,1,5,15\n", "totals", 1, (2, 4), (2, 5)),
    ],
)
def test_a_table_that_reads_in_two_ways_is_refused_until_it_is_settled(
    saved, text, keyword, line, with_it, without
):
    with pytest.raises(InputError, match=rf"line {line}: .*{keyword}=True.*{keyword}=False"):
        read_table(saved(text))
    for answer, shape in ((True, with_it), (False, without)):
        hints = Hints(**{keyword: answer}, offered=("header", "labels", "totals"))
        assert read_table(saved(text), hints=hints).values.shape == shape


def test_saying_that_there_is_a_header_never_costs_a_row(saved):
    assert read_table(saved("a,b\n5,8\n7,2\n"), hints=Hints(header=True)).values.shape == (2, 2)


@pytest.mark.parametrize("text", ["1 050\n2 300\n950\n", "1\u00a0050\n2\u00a0300\n950\n"])
def test_spaces_between_thousands(saved, text):
    assert_array_equal(read_vector(saved(text)).values, [1050, 2300, 950])


def test_labels_in_another_alphabets_encoding_are_not_garbled_silently(saved):
    with pytest.warns(DataWarning, match="UTF-8"):
        read_table(saved("Москва,1,2\nКазань,3,5\n", "cp1251"))


def test_labels_may_follow_the_numbers(saved):
    assert read_vector(saved("trips,zone\n20,South\n15,North\n")).row_labels == ("South", "North")
    square = read_table(saved("North,South,zone\n1.5,2,South\n3,4.5,North\n"))
    assert square.row_labels == ("South", "North")
    assert read_table(saved("in,out,note\n1.5,2,fine\n3,4.5,guessed\n")).row_labels is None


def test_an_empty_first_row_is_not_taken_for_a_title(saved):
    with pytest.raises(InputError, match=r"line 2: 'South', '' has no numbers"):
        read_vector(saved("zone,trips\nSouth,\nNorth,15\nEast,3\n"))
