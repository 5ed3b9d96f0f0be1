"""Every name, keyword, position and flag of the release f62fd40. Later ones may only add."""

import inspect
import operator
import re

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.cli import main

SOLVING = (
    "sinogram, angles_or_geometry=None, *, center=None, shape=None, convention=None, views=None,"
    "angle_range=None, prior=None, support=None, method='mart', model='auto', noise='auto',"
    "upper=None, refine=None, strength='auto', omega=None, tol=None, max_iter=None, resume=None,"
    "workers=None, progress=False"
)
RESULT = "x, dual, converged, reason, iterations, inner_iterations, history, settings, warnings"
SIGNATURES = {
    "reconstruct": SOLVING,
    "iterate": SOLVING,
    "find_center": "sinogram, angles_or_geometry=None",
    "load": "path",
    "project": "image, angles_or_geometry, *, convention=None",
    "ray_matrix": "geometry, *, model='auto', support=None",
    "ray_sums": "sinogram, geometry, *, model='auto', support=None",
    "read_scan": "path, angles=None, *, kind='auto', slices=None, views=None, angle_range=None,"
    "flats=None, darks=None, dataset=None, axes=None, tilt_axis=None, binning=1, crop=None,"
    "invert=False, background=None, beam_hardening=None, center=None, pixel_size=None,"
    "bin_size=None, unit=None, source_to_axis=None, axis_to_detector=None",
    "simulate": "phantom, angles_or_geometry, *, size=256, noise=0, photons=None, rng=None",
    "benchmark": "suite='quick', methods=None, *, image=None, prior=None, seed=0, progress=True",
    "phantoms.load": "name, size=256",
    "phantoms.names": "",
    "solve": "A, b, *, prior=None, method='mart', omega=None, tol=1e-6, max_iter=None, noise=0,"
    "order='cyclic', criterion='residual', resume=None, inner_steps=None, rng=0",
    "convergence_factor": "A, x, *, method='mart', omega=1.0, inner_steps=None",
    "optimal_omega": "A, x, *, method='mart'",
    "scale_matrix": "M, *, row_sums=None, col_sums=None, omega='auto', tol=1e-6, max_iter=None,"
    "criterion='residual'",
    "balance_matrix": "V, *, p=2, omega=1.0, power_of_two=False, tol=1e-6, max_iter=None",
    "distribute_trips": "origins, destinations, *, base=None, cost=None, beta=None,"
    "mean_cost=None, intrazonal=True, tol=1e-6, max_iter=None",
    "ParallelBeam": "angles, *, n_bins=None, shape=None, center=None, pixel_size=1.0,"
    "bin_size=None, unit=None, axis_offset=(0.0, 0.0)",
    "FanBeam": "angles, *, n_bins, source_to_axis, axis_to_detector, bin_size=None,"
    "pixel_size=None, shape=None, center=None, unit=None",
    "PhaseSpace": "transfer_matrices, bin_edges, *, extent, shape, unit=None",
    "Lines": "starts, ends, *, extent, shape, weights=None, unit=None",
    "Scan": "sinogram, geometry, center_known=True, truth=None, warnings=()",
    "Result": f"*, {RESULT}",
    "Reconstruction": f"*, {RESULT}, image, view_misfit, spread=None, validation_error=None,"
    "slices=None, geometry, sinogram, prior, support",
    "InfeasibleError": "message, rows=()",
    "Reconstruction.save": "self, path, *, overwrite=False",
    "Reconstruction.plot": "self",
    "ParallelBeam.select": "self, views",
    "PhaseSpace.twiss": "self, image",
}

GEOMETRY = "shape unit n_views view_sizes pixel_spacing default_support replace select to_dict"
ROTATING = f"{GEOMETRY} angles n_bins center pixel_size bin_size"
WINDOW = {"extent": ((0, 1), (0, 1)), "shape": 2}
ATTRIBUTES = [
    (lambda: nm.ParallelBeam([0], n_bins=2), f"{ROTATING} axis_offset"),
    (
        lambda: nm.FanBeam([0], n_bins=2, source_to_axis=9, axis_to_detector=1),
        f"{ROTATING} source_to_axis axis_to_detector magnification",
    ),
    (
        lambda: nm.PhaseSpace([np.eye(2)], [0, 1], **WINDOW),
        f"{GEOMETRY} transfer_matrices bin_edges extent pixel_centers twiss",
    ),
    (
        lambda: nm.Lines([(0, 0)], [(1, 1)], **WINDOW),
        f"{GEOMETRY} starts ends weights extent pixel_centers",
    ),
    (lambda: nm.simulate("blobs", [0], size=8), "sinogram geometry angles center_known truth"),
    (lambda: nm.reconstruct([[1, 2]] * 2, [0, 90]), "fitted twiss"),
    (lambda: nm.scale_matrix([[1, 2], [3, 4]]), f"{RESULT} row_scale col_scale"),
    (lambda: nm.balance_matrix([[1, 2], [3, 4]]), f"{RESULT} scale"),
]

READING = (
    "--angles --kind --slices --views --angle-range --flats --darks --dataset --axes --tilt-axis "
    "--binning --crop --invert --background --beam-hardening --center --pixel-size --bin-size "
    "--unit --source-to-axis --axis-to-detector"
)
WRITING = "--output -o --overwrite"
FLAGS = {
    "demo": WRITING,
    "info": f"FILE {READING}",
    "reconstruct": f"FILE {READING} {WRITING} --plot --scheduler --shape --convention --prior "
    "--support --method --model --noise --upper --refine --strength --omega --tol --max-iter "
    "--resume --workers --progress",
    "benchmark": f"SUITE --suite {WRITING} --plot --methods --image --prior --seed",
    "paper": "paper",
    "scale": f"MATRIX {WRITING} --row-sums --col-sums --omega --tol --max-iter",
    "balance": f"MATRIX {WRITING} --p -p --omega --power-of-two --tol --max-iter",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_call_still_binds(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    present = dict(inspect.signature(operator.attrgetter(name)(nm)).parameters)
    order = list(present)
    for place, (keyword, old) in enumerate(released.items()):
        new = present.pop(keyword)
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD), keyword
        assert old.kind == old.KEYWORD_ONLY or order[place] == keyword
        automatic = keyword == "progress" and new.default is None  # False is still silent
        assert old.default is old.empty or new.default == old.default or automatic, keyword
    assert all(added.default is not added.empty for added in present.values())


@pytest.mark.parametrize(("make", "names"), ATTRIBUTES)
def test_released_attributes(make, names):
    assert set(re.findall(r"\w+", names)) <= set(dir(make()))


def test_released_values():
    assert nm.METHODS[:10] == (
        "mart", "residual", "bregman", "sor-newton", "smart",
        "jacobi-residual", "jacobi-bregman", "jacobi-newton", "newton-cg", "newton-sor",
    )  # fmt: skip
    phantoms = {"after", "beads", "beam", "before", "blobs", "holes", "shepp-logan"}
    assert phantoms <= set(nm.phantoms.names())
    assert all(issubclass(error, ValueError) for error in (nm.InputError, nm.InfeasibleError))
    assert all(issubclass(kind, UserWarning) for kind in (nm.DataWarning, nm.ConvergenceWarning))


@pytest.mark.parametrize("refine", [None, "edges"])
def test_released_keys_of_a_result(refine):
    result = nm.reconstruct(nm.simulate("blobs", [0, 60, 120], size=16), refine=refine)
    assert set(result.history) >= {"residual", "entropy"}
    assert set(result.settings) >= {
        "center", "shape", "views", "model", "noise", "upper", "refine", "strength",
        "prior_scale", "prior_floor", "method", "omega", "tol", "max_iter",
    }  # fmt: skip


@pytest.mark.parametrize("command", FLAGS)
def test_released_flags(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert main([command, "--help"]) == 0
    assert set(FLAGS[command].split()) <= set(re.findall(r"[-\w]+", capsys.readouterr().out))
