"""Angles and profiles in text, and arrays whose axes are in doubt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.cli import main


@pytest.fixture
def read(tmp_path, stack):
    def with_angles(head, values, **options):
        np.save(tmp_path / "scan.npy", stack)
        np.savetxt(tmp_path / "angles.txt", values, header=head, comments="", encoding="utf-8")
        return nm.read_scan(tmp_path / "scan.npy", tmp_path / "angles.txt", **options).angles

    return with_angles


@pytest.mark.parametrize(
    ("head", "factor"),
    [
        ("# Bio-Rad stage", 1),
        ("# Rad-icon detector, run 3", 1),
        ("# dose [rad] about 500", 1),
        ("# beam divergence (mrad) was 0.2", 1),
        ("# tilts in degrees\n# convergence angle (mrad) 21", 1),
        ("# Sample 3, projection angles of scan 12 in radians", np.pi / 180),
        ("# [rad]", np.pi / 180),
        ("# motor positions [rad]", np.pi / 180),
        ("# convergence angle in mrad, about 21", 1),
        ("# converted from radians\nangle", 1),
        ("# convergence angle 21 mrad", 1),
        ("# beam divergence (mrad): 2", 1),
        ("# angles in radians at first\nangle (deg)", 1),
        ("# stage at 20 °C, 5 deg off level\ntheta_rad", np.pi / 180),
        ("# the angles are in radians\nangle", np.pi / 180),
        ("Tilt angle (rad)", np.pi / 180),
        ("# unit: mrad", np.pi / 0.18),
    ],
)
def test_only_a_statement_about_the_angles_gives_their_unit(read, angles, head, factor):
    assert_allclose(read(head, factor * angles), angles)


@pytest.mark.parametrize("head", ["# converted from degrees to radians", "# no longer radians"])
def test_a_mention_of_radians_over_small_numbers_asks_for_the_unit(read, angles, head):
    with pytest.raises(nm.InputError, match=r"angles\.txt, line 1: .*angle_unit="):
        read(head, np.radians(angles))
    assert_allclose(read(head, np.radians(angles), angle_unit="rad"), angles)
    assert_allclose(read("angle (rad)", angles, angle_unit="degrees"), angles)


def table(path, head, *columns):
    np.savetxt(
        path, np.column_stack(columns), "%.12g", ",", header=head, comments="", encoding="utf-8"
    )
    return path


def test_positions_that_fall_or_are_uneven(tmp_path):
    def profiles(x):
        return np.exp(-((x[:, None] - [1, -2]) ** 2) / 8)

    even = np.arange(-10, 10.1, 0.25)
    path = table(tmp_path / "a.csv", "x (mm),0°,90°", even[::-1], profiles(even[::-1]))
    assert_allclose(nm.read_scan(path).sinogram, profiles(even).T, atol=1e-11)
    head = "angle," + ",".join(map(str, even[::-1]))
    assert_allclose(
        nm.read_scan(table(path, head, [0, 90], profiles(even[::-1]).T)).sinogram, profiles(even).T
    )
    uneven = np.delete(even, [3, 4, 5, 30, 44, 70])
    with pytest.warns(nm.DataWarning, match="uneven.*81 bins, 0.25 apart"):
        scan = nm.read_scan(table(path, "s,0°,90°", uneven, profiles(uneven)))
    assert_allclose(scan.sinogram, profiles(even).T, atol=0.01)
    with pytest.raises(nm.InputError, match="position twice"):
        nm.read_scan(table(path, "x,0°,90°", even.round(), profiles(even)))


@pytest.mark.parametrize("first", ["No", "#", "frame", "", "time (s)"])
def test_a_running_number_is_no_bin(tmp_path, stack, angles, first):
    head = ",".join([first, "angle", *(f"b{i}" for i in range(50))])
    count = np.arange(1, 13) * (0.7 if "time" in first else 1)
    scan = nm.read_scan(table(tmp_path / "a.csv", head, count, angles, stack[:, 0]))
    assert_allclose(scan.sinogram, stack[:, 0])
    assert_array_equal(scan.angles, angles)


def test_a_running_number_without_a_heading_is_settled_by_a_flag(tmp_path, stack, capsys):
    path = table(tmp_path / "a.csv", "", np.arange(1, 13), stack[:, 0])
    assert main(["info", str(path), "--angles", "0:165"]) == 2
    assert "--labels or --no-labels" in capsys.readouterr().err
    assert_allclose(nm.read_scan(path, "0:165", labels=True).sinogram, stack[:, 0])


@pytest.mark.parametrize(
    ("order", "axes"), [((1, 0, 2), "slices,views,bins"), ((1, 2, 0), "slices,bins,views")]
)
def test_another_order_of_axes_under_a_range_of_angles(tmp_path, order, axes):
    angles = np.arange(0, 180, 10)
    stack = nm.simulate("plume", angles, size=32, noise=0.01, rng=0).sinogram
    np.save(path := tmp_path / "a.npy", stack.transpose(order))
    with pytest.warns(nm.DataWarning) as caught:
        nm.read_scan(path, "0:170", kind="line-integrals")
    assert f"axes='{axes}'" in str(caught[0].message)
    assert_array_equal(nm.read_scan(path, "0:170", axes=axes).sinogram, stack)


def test_a_wire_in_a_beam_that_fades_is_in_the_right_order(tmp_path, stack):
    wire = np.repeat(stack[:, :1], 20, axis=1) * np.linspace(1, 0.5, 12)[:, None, None]
    np.save(path := tmp_path / "a.npy", np.random.default_rng(0).normal(wire, 0.01))
    assert not nm.read_scan(path, "0:165").warnings


def test_numbered_headings_that_were_sorted_as_text(tmp_path, stack):
    order, angles = sorted(range(50), key=str), np.arange(12) * 15
    head = ",".join(["angle", *(f"bin {index}" for index in order)])
    scan = nm.read_scan(table(tmp_path / "a.csv", head, angles, stack[:, 0, order]))
    assert_allclose(scan.sinogram, stack[:, 0])


def test_a_column_beside_the_bins_is_left_out_and_a_long_table_refused(tmp_path, stack, angles):
    head = ",".join(["angle", *(f"b{index}" for index in range(50)), "charge"])
    scan = nm.read_scan(table(tmp_path / "a.csv", head, angles, stack[:, 0], np.full(12, 7.5)))
    assert_allclose(scan.sinogram, stack[:, 0])
    columns = angles.repeat(50), np.tile(np.arange(50), 12), stack[:, 0].ravel()
    with pytest.raises(nm.InputError, match="one bin a line"):
        nm.read_scan(table(tmp_path / "a.csv", "angle,x,signal", *columns))
