import csv

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.benchmarking.methods import resolve
from napari_mart.benchmarking.suite import read_suite
from napari_mart.cli import main

SUITE = """
version = 1
size = 32
methods = ["mart"]

[[cases]]
phantoms = ["after"]
priors = ["none", "before"]
views = [4, 12]
angular_ranges = [180, 90]
noise = 0.01
"""
BASELINES = ["prior alone", "FBP", "SART"]


@pytest.fixture
def suite(tmp_path):
    path = tmp_path / "suite.toml"
    path.write_text(SUITE)
    return path


def run(*arguments, **options):
    return nm.benchmark(*arguments, progress=False, **options)


def errors(scores, method, **case):
    return [
        row.error
        for row in scores.rows
        if row.method == method and all(getattr(row, key) == case[key] for key in case)
    ]


def test_every_combination_runs_and_more_information_helps(suite):
    scores = run(suite)
    assert scores.methods == [*BASELINES, "mart"]
    assert len(scores.rows) == 8 * 4
    for better, worse in [
        ({"views": 12}, {"views": 4}),
        ({"prior": "before"}, {"prior": "none"}),
        ({"angular_range": 180}, {"angular_range": 90}),
    ]:
        assert np.mean(errors(scores, "mart", **better)) < np.mean(errors(scores, "mart", **worse))


def test_the_seed_fixes_the_noise(suite):
    first, again, other = (errors(run(suite, "FBP", seed=seed), "FBP") for seed in (0, 0, 1))
    assert first == again != other


def test_callables_are_scored_and_cannot_spoil_the_data(suite):
    def vandal(sinogram, angles, prior):
        sinogram[:] = angles[:] = 0
        return np.zeros((32, 32)) if prior is None else np.multiply(prior, 0, out=prior)

    truth = nm.phantoms.load("after", 32)
    scores = run(suite, [vandal, lambda sinogram, angles: 0.75 * truth, nm.reconstruct])
    assert scores.methods == [*BASELINES, "mart", "vandal", "lambda", "reconstruct"]
    assert errors(scores, "vandal") == pytest.approx([1] * 8)
    assert errors(scores, "lambda") == pytest.approx([0.25] * 8)
    assert errors(scores, "reconstruct") == errors(scores, "mart")
    misfits = [row.misfit for row in scores.rows if row.method == "lambda"]
    assert misfits == pytest.approx([0.25] * 8, abs=0.01)


@pytest.mark.parametrize("method", [lambda s, a: 1 / 0, lambda s, a: s, lambda s, a: None])
def test_a_failing_method_loses_only_its_own_scores(suite, method):
    with pytest.warns(nm.DataWarning, match="mine has no score in 8"):
        scores = run(suite, {"mine": method})
    assert np.isnan(errors(scores, "mine")).all()
    assert np.isfinite(errors(scores, "mart")).all()
    assert "nan" in str(scores)


def test_an_image_that_fills_its_corners_is_seen_whole(suite):
    image = 1 + nm.phantoms.load("holes", 24)[:20]
    scores = run(suite, image=image, prior=3 * image)
    assert {(row.phantom, row.prior) for row in scores.rows} == {("own", "none"), ("own", "own")}
    assert max(errors(scores, "prior alone", prior="own")) < 0.01
    assert not any(row.note for row in scores.rows)


def test_labels_stay_text(suite, tmp_path):
    scores = run(suite, {"=1+1": "mart", "_$^$": "newton-cg"})
    scores.save(tmp_path / "scores.csv")
    scores.save(tmp_path / "scores.svg")
    assert "'=1+1" in (tmp_path / "scores.csv").read_text()


@pytest.mark.parametrize("name", ["quick", "full"])
def test_the_shipped_suites_are_valid(name):
    suite = read_suite(name)
    assert list(resolve(None, suite.methods))[:4] == [*BASELINES, "mart"]
    assert len({(case.angular_range, case.noise, case.prior) for case in suite.cases}) >= 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("views", "view", "Unknown key view"),
        ('"after"', '"later"', "phantom must be one of"),
        ("[4, 12]", "[]", "views needs"),
        ("0.01", "-1", "noise"),
        ("version = 1", "", "version"),
        ("[[cases]]", "[[cases", "TOML"),
        ('"mart"', '"art"', "'mart'"),
        ('"mart"', '"smart+edges"', "refinement"),
        ('"mart"', "3", "must be a list of names"),
    ],
)
def test_a_faulty_suite_is_explained(suite, old, new, message):
    suite.write_text(SUITE.replace(old, new))
    with pytest.raises(nm.InputError, match=message):
        run(suite)


def test_the_command_writes_a_table_and_a_figure_once(suite, tmp_path, capsys):
    np.save(tmp_path / "image.npy", nm.phantoms.load("beads", 32))
    output = tmp_path / "scores.csv"
    command = ["benchmark", str(suite), "-o", str(output), "--image", str(tmp_path / "image.npy")]
    assert main([*command, "--methods", "mart", "newton-cg"]) == 0
    assert "newton-cg" in capsys.readouterr().out
    rows = list(csv.DictReader(output.read_text("utf-8-sig").splitlines()))
    assert len(rows) == 4 * 5
    assert {"error", "ssim", "misfit", "seconds"} < set(rows[0])
    assert output.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert main(command) == 2
    assert "already exists" in capsys.readouterr().err


def test_a_suite_can_have_faults(tmp_path):
    (suite := tmp_path / "raw.toml").write_text(
        'version = 1\nsize = 64\n[[cases]]\nphantoms = ["holes"]\nviews = [8]\n'
        'faults = ["none", "stuck+outliers"]\n'
    )
    scores = nm.benchmark(suite)
    errors = {(row.method, row.faults): row.error for row in scores.rows}
    assert errors["FBP", "stuck+outliers"] > 2 * errors["FBP", "none"]
    assert errors["mart", "stuck+outliers"] < 1.1 * errors["mart", "none"]
    assert "holes with stuck+outliers" in repr(scores)
    scores.save(tmp_path / "scores.csv")
    assert (
        (tmp_path / "scores.csv")
        .read_text("utf-8-sig")
        .splitlines()[0]
        .endswith("note,faults,angles")
    )


def test_solids_are_scanned_with_a_cone_and_compared_with_fdk(tmp_path):
    (suite := tmp_path / "suite.toml").write_text(
        'version = 1\nsize = 24\n[[cases]]\nphantoms = ["casting"]\nviews = [7]\n'
        "angular_ranges = [360]\n"
    )
    scores = nm.benchmark(suite, lambda views, cone: nm.reconstruct(views, cone), progress=False)
    errors = {row.method: row.error for row in scores.rows}
    assert [*errors] == ["prior alone", "FDK", "mart", "lambda"]
    assert errors["lambda"] == errors["mart"] < 0.5 * errors["FDK"]
    assert scores.plot().axes[0].images[0].get_array().shape == (24, 24)
    suite.write_text(suite.read_text().replace('"casting"', '"casting", "holes"'))
    with pytest.raises(nm.InputError, match="all flat or all solid"):
        nm.benchmark(suite)
