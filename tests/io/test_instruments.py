import numpy as np
import pytest

import napari_mart as nm
from napari_mart.io.angles import as_list
from napari_mart.io.instruments import (
    read_chords,
    read_profiles,
    read_signals,
    read_transfer_matrices,
)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text.replace("|", "\n"), "utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("0, 45, 90", [0, 45, 90]),
        ("0,45,90,", [0, 45, 90]),
        ("[0.0 22.5\n 45.]", [0, 22.5, 45]),
        ("−60°; 0 °; 60 deg", [-60, 0, 60]),
        ("0\r\n22,5\r\n45\r\n", [0, 22.5, 45]),
        ("0,5\t1,5", [0.5, 1.5]),
        ("0, 10,\n20, 30", [0, 10, 20, 30]),
        ("0 rad, 1.5 rad", [0, 1.5 * 180 / np.pi]),
        ("7", [7]),
        ("Angle (deg)\r\n0\r\n15\r\n", [0, 15]),
        ("# rotational positions [rad]\n0\n0.5", [0, 90 / np.pi]),
    ],
)
def test_a_typed_list_of_angles(text, degrees):
    np.testing.assert_allclose(as_list(text).degrees, degrees)


@pytest.mark.parametrize("text", ["", "0:180", "angles.txt", "0,,45", "0, 4x", "my scan/1,2 3"])
def test_other_text_is_no_list(text):
    assert as_list(text) is None


@pytest.mark.parametrize(
    ("text", "words"), [("0 22,5 45", "one angle or two"), ("1 rad, 90°", "mix"), ("0, inf", "inf")]
)
def test_a_list_that_is_in_doubt_is_refused(text, words):
    with pytest.raises(nm.InputError, match=words):
        as_list(text)


@pytest.mark.parametrize(
    ("text", "weights", "unit"),
    [
        ("0,0,1,2|1,0,3,2|2,0,5,2", None, None),
        ("0 0 1 2 .5|1 0 3 2 .6|2 0 5 2 .7", [0.5, 0.6, 0.7], None),
        ("x0,y0,x1,y1|0,0,1,2|1,0,3,2|2,0,5,2", None, None),
        ("x1,x2,y1,y2|0,1,0,2|1,3,0,2|2,5,0,2", None, None),
        ("camera;Étendue;R_1 (m);Z_1 (m);R_2 (m);Z_2 (m)|a;0,5;0;0;1;2|a;0,6;1;0;3;2|b;0,7;2;0;5;2",
         [0.5, 0.6, 0.7], "m"),
        ("chord,x_start_mm,y_start_mm,x_end_mm,y_end_mm|1,0,0,1,2|2,1,0,3,2|3,2,0,5,2", None, "mm"),
    ],
)  # fmt: skip
def test_chords_by_their_headings_or_their_order(table, text, weights, unit):
    chords = read_chords(table(text))
    assert chords.starts.tolist() == [[0, 0], [1, 0], [2, 0]]
    assert chords.ends.tolist() == [[1, 2], [3, 2], [5, 2]]
    assert (None if chords.weights is None else chords.weights.tolist()) == weights
    assert chords.unit == unit


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,0,1|1,0,3", "3 columns, and no header"),
        ("a,b,c,d|5,0,1,2|1,0,3,2", "x0, y0, x1, y1"),
        ("x0,y0,z0,x1,y1,z1|5,0,0,1,2,3|1,0,0,3,2,1", "three dimensions"),
        ("x0 (m),y0 (mm),x1 (m),y1 (m)|5,0,1,2|1,0,3,2", "mix units"),
    ],
)
def test_chords_that_cannot_be_told_are_refused(table, text, words):
    with pytest.raises(nm.InputError, match=words):
        read_chords(table(text))


def test_a_column_of_chords_is_their_signal_or_is_named_as_unused(table):
    with pytest.warns(nm.DataWarning, match="'gain'"):
        chords = read_chords(table("x0,y0,x1,y1,signal,gain|5,0,1,2,7,31|1,0,3,2,8,44"))
    assert chords.signals.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("text", "frames"),
    [
        ("7|4|9", [[7, 4, 9]]),
        ("signal,error|7,0.1|4,0.2|9,0.1", [[7, 4, 9]]),
        ("7,4,9|6,,8", [[7, 4, 9], [6, np.nan, 8]]),
        ("7,6|4,3|9,8", [[7, 4, 9], [6, 3, 8]]),
        ("time (ms),a,b,c|0.1,7,4,9|0.2,6,3,8", [[7, 4, 9], [6, 3, 8]]),
    ],
)
def test_signals_along_either_side(table, text, frames):
    np.testing.assert_array_equal(read_signals(table(text), 3), frames)


def test_signals_of_another_count_are_refused_and_a_square_is_doubted(table):
    with pytest.raises(nm.InputError, match="there are 5 chords"):
        read_signals(table("7,4,9|6,3,8"), 5)
    with pytest.raises(nm.InputError, match="there are 3 chords"):
        read_signals(table("time,a,b|0.1,7,4|0.2,6,3|0.3,1,1"), 3)
    with pytest.warns(nm.DataWarning, match="square"):
        read_signals(table("7,4,9|6,3,8|1,1,2"), 3)


@pytest.mark.parametrize(
    "text",
    [
        "1,2|0,3|-1,4",
        "1 2 0 1|0 3 9 9|-1 4 9 9",
        "k,R12 (m),R11|0.5,2,1|0.7,3,0|0.9,4,-1",
        "M_11,M_12|1,2|0,3|-1,4",
    ],
)
def test_transfer_matrices(table, text):
    assert read_transfer_matrices(table(text)).tolist() == [[[1, 2]], [[0, 3]], [[-1, 4]]]


@pytest.mark.parametrize(
    "text",
    [
        "-1,0,1|0,5,6|1,7,8|3,0,2",
        "x (mm),first,second|3,0,2|1,7,8|0,5,6|-1,0,1",
        "-1,0,1,3|0,5,7,0|1,6,8,2",
        "view,-1,0,1,3|first,0,5,7,0|second,1,6,8,2",
    ],
)
def test_profiles_beside_or_under_their_positions(table, text):
    profiles, edges, unit = read_profiles(table(text), 2)
    assert profiles.tolist() == [[0, 5, 7, 0], [1, 6, 8, 2]]
    assert edges.tolist() == [-1.5, -0.5, 0.5, 2, 4]
    assert unit == ("mm" if "mm" in text else None)


@pytest.mark.parametrize(("views", "words"), [(3, "positions first"), (2, "rise or fall")])
def test_profiles_without_positions_are_refused(table, views, words):
    with pytest.raises(nm.InputError, match=words):
        read_profiles(table("0,1,0|5,6,1|7,8,9|2,2,4|1,0,0|0,0,0"), views)
