from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

from napari_mart.cli import main
from napari_mart.io.tables import read_table
from napari_mart.matrices.market import read_market

TRIPS = "zone,Åby,=Mill,007\nÅby,1,1,1\n=Mill,1,1,1\n007,1,1,1\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write CSV files, run a command line, and return its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text, "utf-8")
        return main(line.split()), "".join(capsys.readouterr())

    return run


def test_sums_are_matched_by_label_and_labels_are_kept(run):
    status, _ = run(
        "scale m.csv -o x.csv --row-sums r.csv --col-sums c.csv",
        m=TRIPS,
        r="zone,trips\n007,3\nÅby,1\n=Mill,2\n",
        c="=Mill;1,5\n007;4\nÅby;0,5\n",
    )
    table = read_table("x.csv")
    assert status == 0
    assert table.row_labels == table.column_labels == ("Åby", "=Mill", "007")
    assert_allclose(table.values, np.outer([1, 2, 3], [0.5, 1.5, 4]) / 6)
    assert "'=Mill" in Path("x.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"r": "Åby,1\nMill,1\n007,1\n"}, "Only in r.csv: 'Mill'"),
        ({"r": "Åby,1\nÅby,1\n=Mill,1\n007,1\n"}, "More than once in r.csv: 'Åby'"),
        ({"r": "1\n2\n"}, "--row-sums must have one value for each of the 3 rows"),
        ({"m": TRIPS.replace("007,1,1,1", "007,0,0,0")}, "target of row 007 is positive"),
        ({"m": TRIPS.replace("007,1,1,1", "007,1,-1,1")}, "row 007, column =Mill"),
        ({"m": "o,a,b,c\na,1,1,1\nb,1,0,0\nc,1,0,0\n"}, "rows b, c must hold 2"),
        ({"m": "1,1,1\n1,0,0\n1,0,0\n"}, "rows 2, 3 must hold 2"),
        ({"m": "o,a,b,Total\na,1,1,2\nb,1,1,2\nc,1,1,2\n"}, "holds totals"),
        ({"m": "o,a,b,All\na,1,2,3\nb,3,4,7\nAll,4,6,10\n"}, "holds totals"),
    ],
)
def test_faults_are_named_as_the_files_name_them(run, files, message):
    status, text = run(
        "scale m.csv -o x.csv --row-sums r.csv", **{"m": TRIPS, "r": "1\n1\n1\n"} | files
    )
    assert status == 2
    assert message in text
    assert not Path("x.csv").exists()


def test_sums_for_a_matrix_without_labels(run):
    line = "scale m.csv -o x.npy --row-sums r.csv --overwrite"
    assert "warning" not in run(line, m="1,1\n1,1\n", r="row,sum\n2,6\n1,2\n")[1]
    assert_allclose(np.load("x.npy"), [[1, 1], [3, 3]])
    assert "taken in order" in run(line, r="b,6\na,2\n")[1]


def test_empty_cells_count_as_zero_with_a_warning(run):
    status, text = run("scale m.csv -o x.npy", m="o,a,b\na,,2\nb,3,\n")
    assert status == 0
    assert "2 empty or NaN cell(s), the first in row a, column a" in text
    assert_allclose(np.load("x.npy"), [[0, 1], [1, 0]])


def test_zone_numbers_that_pass_for_entries_are_refused(run):
    line = "scale m.csv -o x.npy --overwrite"
    assert (
        "zone numbers, or data. Say which with --header"
        in run(line, m="0,101,102\n101,5,2\n102,3,4\n")[1]
    )
    assert "warning" not in run(line, m="0,1,2\n1,0,1\n2,1,0\n")[1]
    assert "warning" not in run(line, m="zone,101,102\n101,5,2\n102,3,4\n")[1]
    assert np.load("x.npy").shape == (2, 2)


def test_balance_names_an_entry_as_the_file_does(run):
    assert "row a, column b" in run("balance m.csv -o x.csv", m="o,b,a\na,inf,1\nb,3,4\n")[1]
    assert "row 1, column 2" in run("balance m.csv -o x.csv", m="1,inf\n3,4\n")[1]


def test_matrix_market_stays_sparse(run):
    scipy.io.mmwrite("m.mtx", scipy.sparse.coo_array([[1, 0, 2], [0, 5, 0], [2, 0, 16]]))
    np.save("sums.npy", [3, 1, 3])
    assert run("scale m.mtx -o x.mtx --row-sums sums.npy --col-sums sums.npy --tol 1e-12")[0] == 0
    assert_allclose(scipy.io.mmread("x.mtx").toarray(), [[2, 0, 1], [0, 1, 0], [1, 0, 2]])


def test_an_unfinished_run_is_written_with_status_1_and_never_overwritten_unasked(run):
    status, text = run("scale m.csv -o x.csv --omega 1 --max-iter 2", m="1,1\n0.001,1\n")
    assert (status, "warning: Reached --max-iter" in text) == (1, True)
    assert run("scale m.csv -o x.csv")[0] == 2
    assert run("scale m.csv -o x.csv --overwrite")[0] == 0


def test_balance_pairs_rows_and_columns_by_label(run):
    assert run("balance m.csv -o x.csv -p 1", m="id,B,A\na,-100,7\nb,9,0.01\n")[0] == 0
    table = read_table("x.csv")
    assert table.column_labels == ("B", "A")
    assert_allclose(table.values, [[-1, 7], [9, 1]])


def test_balance_keeps_complex_entries_in_the_formats_that_can(run):
    np.save("m.npy", [[0, 4j], [0.25, 0]])
    assert run("balance m.npy -o x.mtx --power-of-two")[0] == 0
    assert_allclose(scipy.io.mmread("x.mtx"), [[0, 1j], [1, 0]])
    assert "Cannot write complex" in run("balance m.npy -o x.csv")[1]


def test_files_that_hold_no_matrix(run):
    np.save("pickle.npy", np.array([[{}]]), allow_pickle=True)
    np.save("cube.npy", np.ones((2, 2, 2)))
    Path("cut.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1\n")
    for name in ("pickle.npy", "cube.npy", "cut.mtx", "absent.csv"):
        status, text = run(f"balance {name} -o x.npy")
        assert status == 2
        assert name in text


def test_the_command_says_what_it_took_and_its_flags_settle_a_doubt(run):
    line, table = "balance m.csv -o x.npy", "age,10,20,30,Total\nx,1,2,4,7\ny,3,1,1,5\nz,2,2,1,5\n"
    assert "give --header" in run(line, m=table)[1]
    assert "--totals to leave totals out, or --no-totals" in run(f"{line} --header")[1]
    assert "as 3 × 4" in run(f"{line} --header --no-totals")[1]
    status, text = run(f"{line} --header --totals")
    assert "as 3 × 3; rows 'x', 'y', 'z'; columns '10', '20', '30'; left out the column" in text
    assert (status, np.load("x.npy").diagonal().tolist()) == (0, [1, 1, 1])


MARKET = "%%MatrixMarket matrix coordinate {} general\n% a comment\n2 2 3\n1 2 4\n2 1 4\n{}"


@pytest.mark.parametrize("entry", ["1 1 1.5D+02\n", "1 1 +1.5d2\r\n\r\n", " 1\t1  15000E-2"])
def test_matrix_market_as_fortran_writes_it(run, entry):
    Path("m.mtx").write_bytes(MARKET.format("real", entry).encode())
    assert run("balance m.mtx -o x.npy")[0] == 0
    assert_allclose(np.load("x.npy"), [[150, 4], [4, 0]])


@pytest.mark.parametrize(
    ("field", "entry"),
    [("real", "1 1 1,5"), ("real", "1 1 1.5+02"), ("real", "1 1 1 200"), ("integer", "1 1 1.5")],
)
def test_matrix_market_takes_no_half_of_a_number(run, field, entry):
    Path("m.mtx").write_text(MARKET.format(field, entry))
    status, text = run("balance m.mtx -o x.npy")
    assert (status, f"line 6: {entry!r}" in text) == (2, True)


@pytest.mark.parametrize(
    ("field", "entry"), [("integer", "1.0"), ("pattern", "1"), ("real", "1 % checked")]
)
def test_matrix_market_with_harmless_extras(tmp_path, field, entry):
    banner = f"%%MatrixMarket matrix coordinate {field} general"
    (path := tmp_path / "m.mtx").write_text(f"{banner}\n2 2 2\n1 1 {entry}\n2 2 {entry}\n")
    assert_allclose(read_market(path).toarray(), np.eye(2))


@pytest.mark.parametrize("rest", ["general\n0 1", "symmetric\n2 5"])
def test_matrix_market_of_an_impossible_shape(run, rest):
    Path("m.mtx").write_text(f"%%MatrixMarket matrix array real {rest}\n" + "1\n" * 8)
    status, text = run("scale m.mtx -o x.npy")
    assert (status, "Correct its header" in text) == (2, True)
