"""What goes wrong with a volume's data or set-up is named."""

import numpy as np
import pytest

import napari_mart as nm

CONE = nm.ConeBeam(
    5 + np.arange(9) * 40, detector_shape=(40, 40), source_to_axis=80, axis_to_detector=40
)


def cameras(cone):
    sizes = {"detector_shape": cone.detector_shape, "shape": cone.shape, "extent": cone.extent}
    return nm.Cameras(cone.matrices, **sizes)


@pytest.fixture(scope="module")
def scan():
    return nm.simulate("casting", CONE, noise=0.01, rng=0)


def warned(match, *arguments, **settings):
    with pytest.warns(nm.DataWarning, match=match) as said:
        result = nm.reconstruct(*arguments, **settings)
    assert len(said) == 1
    return result


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda views: views + 0.1 * views.max(), "constant background"),
        (lambda views: np.exp(-views / views.max()), "logarithm was never taken"),
        (np.negative, "negative contrast"),
        (lambda views: views[[3, 0, 7, 1, 5, 8, 2, 6, 4]], "views disagree"),
    ],
)
def test_the_faults_of_cameras(scan, spoil, cause):
    warned(cause, spoil(scan.sinogram), cameras(CONE))


@pytest.mark.parametrize("kind", [lambda cone: cone, cameras])
def test_a_box_that_cuts_the_object(scan, kind):
    warned("bright at its edge", scan.sinogram, kind(CONE.replace(shape=(40, 28, 28))))


def test_one_that_is_filled_evenly_is_no_mistake():
    geometry = cameras(CONE.replace(shape=20))
    assert nm.reconstruct(nm.project(np.ones(geometry.shape), geometry), geometry).warnings == []


@pytest.mark.parametrize(
    ("geometry", "line", "name"),
    [
        (CONE, np.s_[:, 19], "row"),
        (cameras(CONE), np.s_[2, 19:21], "row"),
        (cameras(CONE), np.s_[:, :, 19], "column"),
    ],
)
def test_dead_lines_are_bridged(scan, geometry, line, name):
    views = scan.sinogram.copy()
    views[line] = 0
    mended = warned(rf"Dead {name}\(s\) .*: 19", views, geometry).image
    clean = nm.reconstruct(scan.sinogram, geometry).image
    assert np.linalg.norm(mended - scan.truth) < 1.05 * np.linalg.norm(clean - scan.truth)


def test_a_gap_between_two_objects_is_no_dead_line(scan):
    volume = scan.truth.copy()
    volume[18:22] = 0
    views = nm.project(volume, CONE)
    assert not views[:, 19].any()
    assert nm.reconstruct(views, CONE).warnings == []


@pytest.mark.parametrize("code", ["prior[::-1]", "prior[:, ::-1]", "prior.T"])
def test_a_flipped_prior_gets_the_code_that_undoes_it(scan, code):
    result = warned(
        "prior fits the data much better", scan, prior=eval(code, {"prior": scan.truth})
    )
    assert result.warnings[0].endswith(f"pass {code}.")


def test_a_solid_prior_is_not_moved_in_silence(scan):
    warned("prior was not moved", scan, prior=scan.truth, repair="prior")
