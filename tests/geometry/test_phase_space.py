import numpy as np
import pytest
from scipy.special import ndtr

import napari_mart as nm

EMITTANCE, ALPHA, BETA = 2e-6, -1.2, 4.0
MOMENTS = EMITTANCE * np.array([[BETA, -ALPHA], [-ALPHA, (1 + ALPHA**2) / BETA]])
MATRICES = [np.array([[1, 2.5], [0, 1]]) @ [[1, 0], [-k, 1]] for k in (-0.2, 0.3, 0.6, 0.9, 1.5)]


def quadrupole_scan(noise=0.0, reach=5.0):
    rng, edges, profiles = np.random.default_rng(0), [], []
    for view, matrix in enumerate(MATRICES):
        width = np.sqrt(matrix[0] @ MOMENTS @ matrix[0])
        edges.append(np.linspace(-reach * width, reach * width, 50 + 7 * view))
        counts = np.diff(ndtr((edges[-1] - matrix[0] @ [4e-4, -1e-4]) / width)) * 10**view
        profiles.append(counts + rng.normal(0, noise * counts.max(), len(counts)))
    extent = ((-0.014, 0.014), (-0.006, 0.006))
    return profiles, nm.PhaseSpace(MATRICES, edges, extent=extent, shape=(80, 90), unit="m")


@pytest.mark.parametrize("method", ["mart", "newton-cg"])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_gaussian_beam_gives_back_its_twiss_parameters(method, noise):
    result = nm.reconstruct(*quadrupole_scan(noise), method=method)
    assert result.converged
    assert result.twiss[:3] == pytest.approx((EMITTANCE, ALPHA, BETA), rel=0.02)


def test_a_beam_that_is_not_gaussian():
    turns = np.radians([0, 30, 65, 100, 140])
    matrices = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in turns]
    geometry = nm.PhaseSpace(matrices, np.linspace(-1.5, 1.5, 91), extent=[(-1, 1)] * 2, shape=64)
    x, slope = geometry.pixel_centers()
    beam = np.exp(-((x + 0.4) ** 2 + (slope - 0.2) ** 2) / 0.02)
    beam += 0.3 * np.exp(-((x - 0.5) ** 2 + (slope + 0.1) ** 2) / 0.01)
    result = nm.reconstruct(nm.project(beam, geometry), geometry)
    assert np.linalg.norm(result.image - beam) < 0.03 * np.linalg.norm(beam)
    assert result.twiss.emittance == pytest.approx(geometry.twiss(beam).emittance, rel=0.03)


def test_a_dead_profile_is_left_out():
    profiles, geometry = quadrupole_scan()
    profiles[2] = 0 * profiles[2]
    with pytest.warns(nm.DataWarning, match="2 hold no beam"):
        result = nm.reconstruct(profiles, geometry)
    assert result.twiss.emittance == pytest.approx(EMITTANCE, rel=0.02)


def test_screens_that_cut_the_beam():
    with pytest.warns(nm.DataWarning, match="do not fall to zero"):
        nm.reconstruct(*quadrupole_scan(reach=1.5))


def test_an_extent_that_cuts_the_beam():
    profiles, geometry = quadrupole_scan()
    with pytest.warns(nm.DataWarning, match="extent"):
        nm.reconstruct(profiles, geometry.replace(extent=((-0.014, 0.014), (-0.0015, 0.0015))))


def test_centres_in_place_of_edges():
    profiles, geometry = quadrupole_scan()
    with pytest.raises(nm.InputError, match="edges, not their centres"):
        nm.reconstruct([np.append(profile, 0) for profile in profiles], geometry)


def test_noise_for_each_bin_of_unequal_profiles():
    profiles, geometry = quadrupole_scan(0.005)
    noise = [np.full(len(profile), 0.005 * profile.max()) for profile in profiles]
    result = nm.reconstruct(profiles, geometry, noise=noise)
    assert result.twiss.emittance == pytest.approx(EMITTANCE, rel=0.02)


def test_a_prior_with_the_wrong_sign_of_the_slope():
    profiles, geometry = quadrupole_scan()
    beam = nm.reconstruct(profiles, geometry).image
    again = nm.reconstruct(profiles, geometry, prior=beam)
    assert again.warnings == []
    assert again.twiss.emittance == pytest.approx(EMITTANCE, rel=0.02)
    with pytest.warns(nm.DataWarning, match=r"flipped top to bottom.*prior\[::-1\]"):
        nm.reconstruct(profiles, geometry, prior=beam[::-1])
