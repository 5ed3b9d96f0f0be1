"""Planning a scan: one's own angles, geometry or fully sampled scan."""

import csv

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.cli import main


@pytest.fixture
def suite(tmp_path):
    path = tmp_path / "suite.toml"
    path.write_text('version = 1\nsize = 32\n[[cases]]\nphantoms = ["holes"]\nviews = [4, 8]')
    return path


@pytest.fixture(scope="module")
def full():
    beam = nm.ParallelBeam(np.arange(60) * 3, n_bins=44, center=19.5, shape=(36, 36))
    return nm.simulate("holes", beam, noise=0.002, rng=0)


def run(*arguments, **options):
    scores = nm.benchmark(*arguments, progress=False, **options)
    return scores, [row for row in scores.rows if row.method == "mart"]


def error(image, truth, mask):
    return np.linalg.norm((image - truth)[mask]) / np.linalg.norm(truth[mask])


def test_lists_of_angles_are_used_as_given(suite):
    lists, seen = {"wedge": [0, 10, 20, 30], "=spread": [5, 50, 95, 140]}, []

    def spy(sinogram, angles):
        seen.append(angles.tolist())
        return np.zeros((32, 32))

    scores, (wedge, spread) = run(suite, ["mart", spy], angles=lists)
    assert seen == list(lists.values())
    assert (wedge.angles, wedge.angular_range, spread.angular_range) == ("wedge", 40, 180)
    assert spread.error < 0.7 * wedge.error
    assert "=spread" in str(scores)
    assert [one.get_text() for one in scores.plot().axes[-1].get_xticklabels()] == list(lists)
    assert [row.angles for row in run(suite, angles=[0, 50, 100])[1]] == ["list 1"]
    assert [row.views for row in run(suite, angles=[[0, 90], [0, 5, 9]], views=[6])[1]] == [6, 2, 3]


def fan():
    return nm.FanBeam(np.arange(12) * 30 + 0.0, n_bins=32, source_to_axis=90, axis_to_detector=0)


def lines():
    ends = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 60))) * 1.2
    return nm.Lines(*(np.c_[z.real, z.imag] for z in ends), extent=((-1, 1), (-1, 1)), shape=16)


def phase_space():
    turns = np.radians(np.arange(9) * 20)
    matrices = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in turns]
    edges = [np.linspace(-1.4, 1.4, 20 + view) for view in range(9)]
    return nm.PhaseSpace(matrices, edges, extent=((-1, 1), (-1, 1)), shape=(20, 24))


@pytest.mark.parametrize(
    ("make", "counts"), [(fan, [4, 12]), (lines, [4, 8, 60]), (phase_space, [4, 8, 9])]
)
@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_any_geometry_is_tried_whole_and_in_part(suite, make, counts):
    geometry = make()
    scores, rows = run(suite, ["mart", nm.reconstruct], geometry=geometry)
    assert scores.methods == ["prior alone", "mart", "reconstruct"]
    assert [row.views for row in rows] == counts
    scan = nm.simulate("holes", geometry)
    expected = error(nm.reconstruct(scan).image, scan.truth, geometry.default_support())
    assert [row.error for row in scores.rows[-2:]] == pytest.approx([expected] * 2)
    assert rows[-1].error < rows[0].error
    assert len(scores.plot().axes) == 5


def test_a_cone_takes_solid_phantoms_or_ones_own_volume():
    cone = nm.ConeBeam(
        np.arange(4) * 50,
        detector_shape=(12, 12),
        source_to_axis=40,
        axis_to_detector=0,
        bin_size=1,
    )
    scores, rows = run(methods="mart", geometry=cone, views=[4])
    assert scores.methods == ["prior alone", "FDK", "mart"]
    assert {row.phantom for row in rows} <= set(nm.phantoms.names(3))
    volume = nm.simulate("plume", cone).truth
    assert {row.phantom for row in run(methods="mart", geometry=cone, image=volume)[1]} == {"own"}


def test_a_full_scan_tells_the_error_that_its_true_object_would(full):
    scores, rows = run(methods="mart", scan=full)
    assert [row.views for row in rows] == [3, 4, 6, 8, 12, 16, 24]
    for row in rows[:4]:
        image = nm.reconstruct(full, views=row.views).image
        true = error(image, full.truth, full.geometry.default_support())
        assert row.error == pytest.approx(true, rel=0.15)
    noise = nm.reconstruct(full).settings["noise"]
    assert rows[0].noise == pytest.approx(noise / full.sinogram.max(), rel=0.05)
    assert scores.rows[-3].error < 0.3  # so FBP was told of the centre


def test_a_scan_gives_its_nearest_views_and_its_middle_slice(full):
    stack = nm.Scan(full.sinogram[:, None] * np.array([0, 1, 0])[:, None], full.geometry)
    seen = []

    def spy(sinogram, geometry):
        seen.append((geometry.angles.tolist(), geometry.center))
        np.testing.assert_allclose(sinogram, full.sinogram[[0, 15, 40]], atol=1e-6)
        return full.truth

    scores, _ = run(methods=["mart", spy], scan=stack, angles=[0.4, 44, -60], prior=full.truth)
    assert seen == [([0, 45, 120], 19.5)] * 2
    assert [row.prior for row in scores.rows if row.error < 0.1 and row.method == "mart"] == ["own"]


def test_a_scans_faults_are_repaired_for_every_method():
    angles = np.arange(48) * 3.75
    sound, faulty = (
        nm.simulate("holes", angles, size=48, noise=0.002, faults=faults, rng=0)
        for faults in (None, {"levels": 0.15})
    )
    with pytest.warns(nm.DataWarning, match="levels"):
        repaired = run(methods="SART", scan=faulty, views=[16])[0].rows[-1].error
    assert repaired < 1.2 * run(methods="SART", scan=sound, views=[16])[0].rows[-1].error


def test_mistakes_are_named(suite, full):
    wedge = nm.Scan(full.sinogram[:20], full.geometry.select(range(20)))
    with pytest.warns(nm.DataWarning, match="gap of 123°"):
        run(suite, scan=wedge, views=[4])
    for options, words in [
        ({"scan": full, "views": [31]}, "30 views at most"),
        ({"scan": wedge, "angles": [0, 120]}, "no view near 120°"),
        ({"scan": full, "angles": [0, 1, 90]}, "same view"),
        ({"scan": full, "image": full.truth}, "its own object"),
        ({"scan": full.sinogram}, "must be a Scan"),
        ({"image": full}, "scan=scan"),
        ({"geometry": [0, 90]}, "go in angles="),
        ({"views": [[0, 90]]}, "go in angles="),
        ({"views": [2.5]}, "count of views"),
        ({"geometry": lines(), "angles": [0, 90]}, "has no angles"),
        ({"geometry": fan(), "views": [13]}, "only 12"),
        ({"geometry": fan(), "image": np.ones((9, 9))}, "has shape"),
        ({"angles": {}}, "at least one list"),
    ]:
        with pytest.raises(nm.InputError, match=words):
            run(suite, **options)


def test_the_command_plans_from_a_file(tmp_path, suite, capsys):
    np.save(tmp_path / "scan.npy", nm.simulate("holes", np.arange(40) * 4.5, size=32).sinogram)
    (tmp_path / "plan.txt").write_text("0\n45\n90\n")
    words = ["benchmark", str(suite), "--methods", "mart", "-o", str(tmp_path / "out.csv")]
    scan = ["--scan", str(tmp_path / "scan.npy"), "--scan-angles", "0:+4.5", "--center", "15.5"]
    lists = ["--angles", "0,9,18,27", "--angles", str(tmp_path / "plan.txt")]
    assert main([*words, *scan, *lists, "--views", "5", "10"]) == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "mart"]
    assert [row["views"] for row in rows] == ["5", "10", "4", "3"]
    assert float(rows[1]["error"]) < float(rows[0]["error"]) < float(rows[2]["error"])
    assert main([*words, "--overwrite", *scan[:2]]) == 2
    assert "Give --scan-angles" in capsys.readouterr().err
    assert main([*words, "--overwrite", "--binning", "2"]) == 2
    assert "give --scan as well" in capsys.readouterr().err


def test_a_scans_repairs_are_named_without_advice_that_a_benchmark_cannot_take():
    scan = nm.simulate("holes", range(0, 180, 6), size=48, noise=0.01, faults="stuck", rng=0)
    with pytest.warns(nm.DataWarning, match="Repair 'outliers'") as said:
        nm.benchmark(scan=scan, methods=["mart"], views=[4], progress=False)
    assert not any("repair=False" in str(one.message) for one in said)
