"""Raw profiles, and beams in four dimensions, against closed forms and counted particles."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import napari_mart as nm

TILTED = np.array([[4e-6, -0.95 * 3e-6], [-0.95 * 3e-6, 2.25e-6]])
EMITTANCE = np.sqrt(np.linalg.det(TILTED))
EXTENT = np.outer(np.sqrt(TILTED.diagonal()), [-6, 6])
COUPLED = np.array([[20, 0, 0, 0], [-9, 5, 0, 0], [8, 3, 12, 0], [-2, 3, 5, 4]]) * 1e-4  # its root


def wire_scans(count, noise=0.01, scatter=0.03, mean=(0, 0), seed=0):
    rng, profiles, edges = np.random.default_rng(seed), [], []
    matrices = [[[1 - 2.5 * k, 2.5], [-k, 1]] for k in np.linspace(-1.2, 0.5, count)]
    for row, _ in matrices:
        places = np.linspace(-5, 5, 65) + rng.uniform(-0.5, 0.5)
        edges.append(
            places * np.sqrt(row @ TILTED @ row) + np.dot(row, mean) + rng.normal(0, scatter)
        )
        counts = np.diff(ndtr(places)) * rng.uniform(1, 9)
        profiles.append(rng.normal(counts, noise * counts.max()))
    return profiles, nm.PhaseSpace(matrices, edges, unit="m")


@pytest.mark.parametrize(("count", "seed"), [(4, 0), (4, 1), (4, 2), (20, 0)])
def test_a_tilted_beam_from_uncentred_profiles(count, seed):
    profiles, geometry = wire_scans(count, seed=seed)
    result = nm.reconstruct(profiles, geometry)
    assert result.converged
    assert result.twiss.emittance == pytest.approx(EMITTANCE, rel=0.02)
    assert_allclose(result.covariance, TILTED, rtol=0.04)
    points = np.reshape(result.geometry.pixel_centers(), (2, -1))
    assert_allclose(np.cov(points, aweights=result.x, bias=True), result.covariance)
    assert abs(result.sample(10**4, rng=0).mean(axis=0)).max() < 1e-4
    assert all(
        np.corrcoef(*pair)[0, 1] > 0.99 for pair in zip(profiles, result.fitted, strict=True)
    )


def test_noise_does_not_add_to_a_gaussian_beam():
    found = [nm.reconstruct(*wire_scans(4, seed=seed)).twiss.emittance for seed in range(12)]
    assert np.mean(found) == pytest.approx(EMITTANCE, rel=0.008)


def test_with_an_extent_the_beam_keeps_its_place():
    profiles, geometry = wire_scans(8, scatter=0, mean=(1e-3, -5e-4))
    geometry = geometry.replace(extent=EXTENT, shape=128)
    assert nm.reconstruct(profiles, geometry).geometry == geometry
    # No position of the beam explains a bend, since the rows are linear in the lens' strength.
    bend = 1e-3 * np.array([1, -1, -1, 1, 0, 0, 0, 0])
    moved = geometry.replace(bin_edges=np.add(geometry.bin_edges, bend[:, None]))
    with pytest.warns(nm.DataWarning, match="Repair 'shifts'"):
        result = nm.reconstruct(profiles, moved)
    assert_allclose(result.sample(10**5, 0).mean(axis=0), (1e-3, -5e-4), atol=2.5e-4)
    assert result.twiss.emittance == pytest.approx(EMITTANCE, rel=0.03)
    with pytest.warns(nm.DataWarning) as said:
        assert nm.reconstruct(profiles, moved, repair=False).geometry.offsets is None
    assert "allow the repair 'shifts'" in str(said[0].message)


def test_what_cannot_come_out_right_is_named():
    profiles, geometry = wire_scans(4, scatter=0)
    for data, given, message in [
        (profiles, geometry.replace(extent=EXTENT, shape=32), "too narrow or too tilted"),
        (profiles[:2], geometry.select([0, 1]), "do not fix the beam's covariance"),
        ([one + 0.04 * one.max() for one in profiles], geometry, "Subtract the background"),
        (profiles, geometry.replace(extent=np.add(EXTENT, [[0.013], [0]])), "centre outside"),
    ]:
        with pytest.warns(nm.DataWarning) as said:
            nm.reconstruct(data, given)
        assert any(message in str(one.message) for one in said)
    with pytest.raises(nm.InputError, match="no grid can be fitted"):
        nm.reconstruct(profiles[:1], geometry.select([0]))
    with pytest.raises(nm.InputError, match="yet to be fitted"):
        nm.reconstruct(profiles, geometry, prior=np.ones(geometry.shape))
    with pytest.raises(nm.InputError, match="no grid until"):
        nm.project(np.ones(geometry.shape), geometry)


def screens(round_, noise=0.0, **grid):
    """Count the particles of a beam that is `round_` but for its coupling, on nine screens."""
    turns = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in np.arange(3) * np.pi / 3]
    planes = [np.linalg.cholesky((COUPLED @ COUPLED.T)[k : k + 2, k : k + 2]) for k in (0, 2)]
    matching = np.linalg.inv(scipy.linalg.block_diag(*planes))
    matrices = [scipy.linalg.block_diag(x, y) @ matching for x in turns for y in turns]
    edges, rng = (np.linspace(-5, 5, 41), np.linspace(-5.5, 5, 37)), np.random.default_rng(0)
    counts = [np.histogram2d(*one[::2] @ COUPLED @ round_.T, edges)[0] for one in matrices]
    data = [rng.normal(one, noise * one.max()) for one in counts]
    return data, nm.PhaseSpace(matrices, edges, **grid)


def whitened(particles):
    return np.linalg.solve(COUPLED, particles.T)


@pytest.fixture(scope="module")
def gaussian():
    return np.random.default_rng(0).normal(size=(200_000, 4))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_coupled_beam_from_nine_screens(gaussian, noise):
    result = nm.reconstruct(*screens(gaussian, noise))
    assert (result.converged, result.image.shape) == (True, (32,) * 4)
    assert_allclose(whitened(whitened(result.covariance)), np.eye(4), atol=0.05)
    assert_allclose(np.cov(whitened(result.sample(10**5, rng=0))), np.eye(4), atol=0.05)


def test_a_hollow_beam_comes_out_hollow(gaussian):
    shell = gaussian * 2 / np.linalg.norm(gaussian, axis=1, keepdims=True) + 0.15 * gaussian[::-1]
    result = nm.reconstruct(*screens(shell, shape=24))
    assert (
        np.mean(np.linalg.norm(whitened(result.sample(10**4, 0)), axis=0) < 1.2) < 0.04
    )  # or 0.16


def test_wires_and_screens_against_the_particles_that_they_count(tmp_path):
    rng, edges = np.random.default_rng(0), np.linspace(-4, 4, 17)
    matrices = [rng.normal(size=shape) / 2 for shape in ((1, 4), (2, 4), (4, 4), (4, 4))]
    pair = edges, edges[::2]
    geometry = nm.PhaseSpace(
        matrices, [edges, pair, pair, edges], extent=[(-3, 3)] * 4, shape=(12, 13, 14, 15)
    )
    x, slope, y, other = geometry.pixel_centers()
    image = np.exp(-((x - 0.5) ** 2 + (slope + x / 2) ** 2 + y**2 + (other + 0.7) ** 2))
    particles, data = (
        geometry.sample(image, 400_000, rng),
        nm.project(image / image.sum(), geometry),
    )
    rows = matrices[0], matrices[1], matrices[2][::2], matrices[3][:1]
    for own, view in zip(rows, data, strict=True):
        counts = np.histogramdd(particles @ own.T, pair[: len(own)])[0] / len(particles)
        assert np.linalg.norm(view - counts) < 0.03 * np.linalg.norm(counts)
    A = nm.ray_matrix(geometry)
    assert_allclose(A @ image.ravel() / image.sum(), nm.ray_sums(data, geometry))
    options = {
        "noise": 1e-3,
        "tol": 1e-4,
        "upper": 0.7 * image.max() / image.sum(),
        "repair": False,
    }
    with pytest.warns(nm.DataWarning):  # since four views leave much open
        both = [nm.reconstruct(data, geometry, method=m, **options) for m in ("mart", "newton-cg")]
    assert np.linalg.norm(both[0].x - both[1].x) < 0.01 * np.linalg.norm(both[1].x)
    both[0].save(tmp_path / "beam.h5")
    again = nm.load(tmp_path / "beam.h5")
    assert again.geometry == geometry
    assert_array_equal(again.sample(5, 1), both[0].sample(5, 1))
    assert {"x′", "y′"} < {axes.get_ylabel() for axes in again.plot().axes}


def test_a_fitted_result_is_saved_resumed_and_drawn(tmp_path):
    profiles, geometry = wire_scans(4)
    nm.reconstruct(profiles, geometry).save(tmp_path / "beam.h5")
    result = nm.load(tmp_path / "beam.h5")
    again = nm.reconstruct(profiles, result.geometry, resume=result)
    assert_allclose(again.covariance, result.covariance, rtol=0.01)
    with pytest.warns(nm.DataWarning, match="fitted grid"):
        result.save(tmp_path / "beam.tif")
    axes = result.plot().axes[0]
    to_beam = axes.images[0].get_transform() - axes.transData
    assert_allclose(to_beam.transform([1, 0]), [1, TILTED[0, 1] / TILTED[0, 0]], rtol=0.03)


def test_bad_input(gaussian):
    data, geometry = screens(gaussian[:9999], shape=8)
    with pytest.raises(nm.InputError, match="Transpose it"):
        nm.reconstruct([one.T for one in data], geometry)
    with pytest.raises(nm.InputError, match="no refinement"):
        nm.reconstruct(data, geometry, refine="auto")
    with pytest.raises(nm.InputError, match="a screen two of each"):
        nm.PhaseSpace([np.eye(4)[:2]], [0, 1, 2])
    with pytest.raises(nm.InputError, match="one matrix a view"):
        nm.PhaseSpace([np.eye(4), np.eye(2)], [0, 1])
    slice_ = nm.reconstruct([[1, 2]] * 2, [0, 90])
    assert slice_.covariance is None
    with pytest.raises(nm.InputError, match="Only a PhaseSpace"):
        slice_.sample(3)


EDGES = np.linspace(-15, 15, 121)
TURNED = nm.PhaseSpace([[[np.cos(t), np.sin(t)]] for t in np.arange(6) * np.pi / 6], EDGES)


def bell(width, edges=EDGES):
    return np.diff(ndtr(edges / width))


@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_a_halo_counts(noise):
    counts = np.random.default_rng(0).poisson(9e4 * bell(1) + 1e4 * bell(3), (6, 120))
    assert nm.reconstruct(counts, TURNED, noise=noise).twiss.emittance == pytest.approx(
        1.8, rel=0.04
    )


def test_missing_tails_and_lines(gaussian):
    with pytest.warns(nm.DataWarning, match="NaN"):
        result = nm.reconstruct([np.where(EDGES[1:] > 3, np.nan, bell(1)), *[bell(1)] * 5], TURNED)
    assert result.twiss.emittance == pytest.approx(1, rel=0.01)
    data, geometry = screens(gaussian, shape=24)
    data[1][20] = data[2][:, 18] = np.nan
    with pytest.warns(nm.DataWarning, match="NaN"):
        result = nm.reconstruct(data, geometry)
    assert_allclose(whitened(whitened(result.covariance)), np.eye(4), atol=0.05)


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ([bell(1), bell(1.2), *[bell(1)] * 4], "least of all that of number 1"),
        ([bell(1) - 1e-3] * 6, "Subtract the background"),
        ([bell(1) + 5e-4] * 6, "Subtract the background"),
    ],
)
def test_faults_of_the_profiles_come_first(profiles, message):
    with pytest.warns(nm.DataWarning) as said:
        nm.reconstruct(profiles, TURNED)
    assert message in str(said[0].message)
    with pytest.raises(nm.InputError, match="Change their sign"):
        nm.reconstruct(-np.array(profiles), TURNED)


def test_coarse_bins_are_no_fault():
    geometry = TURNED.replace(bin_edges=np.arange(-8, 9), extent=[(-6, 6)] * 2, shape=120)
    x, slope = geometry.pixel_centers()
    beam = sum(
        n * np.exp(-((x - at) ** 2 + (slope - 0.2) ** 2) / 0.18) for n, at in ((1, 0.3), (0.05, 4))
    )
    assert nm.reconstruct(nm.project(beam, geometry), geometry, noise=1e-3).geometry == geometry


def test_a_tail_that_still_falls_is_no_background():
    edges = np.linspace(-3.5, 3.5, 65)
    result = nm.reconstruct([bell(1, edges)] * 6, TURNED.replace(bin_edges=edges))
    assert result.twiss.emittance == pytest.approx(1, rel=0.02)
