"""A prior is put in place, scaled and weighed, and the change from it is kept."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_mart as nm
from napari_mart.tomography.planning import make_plan
from napari_mart.tomography.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")

ANGLES = np.arange(6) * 30.0 + 5
BEAM = nm.ParallelBeam(ANGLES, n_bins=64)
FAN = nm.FanBeam(ANGLES, n_bins=80, source_to_axis=200, axis_to_detector=50, shape=64)
BEFORE, AFTER = (np.pad(nm.phantoms.load(name, 52), 6) for name in ("before", "after"))
REMOUNTED = ndimage.rotate(ndimage.shift(BEFORE, (-3, 2)), -6, reshape=False).clip(0)
Y, X = np.mgrid[:64, :64] - 31.5
SOLID = (28 - np.hypot(X, Y)).clip(0, 1)
DRILLED = SOLID * ~((np.hypot(X, Y) < 21) & (np.sin(X / 3) * np.sin(Y / 3 + 1) > -0.1))


def scanned(image, geometry=BEAM):
    data = nm.project(image, geometry)
    return np.random.default_rng(0).normal(data, 0.005 * data.max()), geometry


def distance(image, other):
    return np.linalg.norm(image - other) / np.linalg.norm(other)


@pytest.mark.parametrize("geometry", [BEAM, FAN])
def test_a_remounted_prior_is_put_back(geometry):
    result = nm.reconstruct(*scanned(AFTER, geometry), prior=REMOUNTED)
    pose, (message,) = result.repairs["prior"], result.warnings
    np.testing.assert_allclose(pose["shift"], (3, -2), atol=0.1)
    assert (pose["turn"], pose["scale"]) == (pytest.approx(6, abs=0.5), 1)
    assert "Repair 'prior'" in message
    np.testing.assert_array_equal(result.prior, REMOUNTED)
    assert distance(result.image - result.change, BEFORE) < 0.1 < distance(REMOUNTED, BEFORE)
    left = nm.reconstruct(*scanned(AFTER, geometry), prior=REMOUNTED, repair=False)
    assert not left.repairs
    assert distance(result.image, AFTER) < 0.5 * distance(left.image, AFTER)


def test_a_prior_at_another_magnification():
    result = nm.reconstruct(*scanned(AFTER), prior=np.pad(nm.phantoms.load("before", 48), 8))
    assert result.repairs["prior"]["scale"] == pytest.approx(52 / 48, abs=0.01)


@pytest.mark.parametrize(("image", "prior"), [(AFTER, BEFORE), (BEFORE, AFTER), (DRILLED, SOLID)])
def test_a_prior_in_place_is_moved_only_by_force(image, prior):
    result = nm.reconstruct(*scanned(image), prior=prior)
    assert (result.repairs, result.warnings) == ({}, [])
    forced = nm.reconstruct(*scanned(image), prior=prior, repair="prior")
    assert abs(forced.repairs["prior"]["shift"]).max() < 0.2


@pytest.mark.parametrize("refine", [None, "edges"])
def test_the_scale_survives_a_large_change_unless_it_is_given(refine):
    found, given = (
        nm.reconstruct(*scanned(DRILLED), prior=SOLID / 3, prior_scale=scale, refine=refine)
        for scale in ("auto", 2.7)
    )
    assert found.settings["prior_scale"] == pytest.approx(3, rel=0.04)
    assert given.settings["prior_scale"] == 2.7
    np.testing.assert_allclose(given.change, given.image - 0.9 * SOLID, atol=1e-12)


@pytest.mark.parametrize(
    ("prior", "scale"), [(SOLID, 0), (SOLID, "fit"), (SOLID, np.nan), (SOLID, 1e30)]
)
def test_a_bad_scale_is_refused(prior, scale):
    with pytest.raises(nm.InputError, match="prior_scale"):
        nm.reconstruct(*scanned(DRILLED), prior=prior, prior_scale=scale)


@pytest.mark.parametrize("keywords", [{"refine": "auto"}, {"refine": "edges", "strength": 1}])
def test_a_misleading_prior_loses_its_weight(keywords):
    wrong, good, none = (
        nm.reconstruct(*scanned(AFTER), prior=prior, **keywords)
        for prior in (DRILLED, BEFORE, None)
    )
    assert [one.settings["prior_weight"] for one in (wrong, good, none)] == [0, 1, None]
    assert ("no weight" in wrong.warnings[-1], good.warnings) == (True, [])
    np.testing.assert_array_equal(wrong.image, none.image)
    assert none.change is None


def test_a_stack_weighs_its_prior_once():
    priors = np.stack([DRILLED, DRILLED, BEFORE])
    data = scanned(np.stack([AFTER] * 3))
    result = nm.reconstruct(*data, prior=priors, refine="edges", strength=1, workers=1)
    assert result.settings["prior_weight"] == 0


@pytest.mark.parametrize("prior", [REMOUNTED, np.stack([REMOUNTED, 2 * REMOUNTED, REMOUNTED])])
def test_the_change_of_a_stack_by_every_road(prior, tmp_path):
    data, _ = scanned(np.stack([AFTER, 0.8 * AFTER, AFTER]))
    data[:, 2] = np.nan
    result = nm.reconstruct(data, BEAM, prior=prior, workers=1)
    assert sum("Repair " in message for message in result.warnings) == 1
    assert distance((result.image - result.change)[1], 0.8 * BEFORE) < 0.1
    assert np.isnan(result.change[2]).all()
    result.save(tmp_path / "stack.h5")
    loaded = nm.load(tmp_path / "stack.h5")
    lazy = nm.reconstruct(da.from_array(data), BEAM, prior=prior)
    *_, last = nm.iterate(data, BEAM, prior=prior, workers=1)
    for change in (loaded.change, lazy.change.compute(scheduler="sync"), last.change):
        np.testing.assert_allclose(change, result.change, atol=1e-9)
    np.testing.assert_allclose(loaded.slices[1].change, result.change[1])
    plan = pickle.loads(pickle.dumps(make_plan(data, BEAM, Settings(prior=prior))[0]))
    assert plan.repairs["prior"]["turn"] == lazy.repairs["prior"]["turn"]
    (drawn,) = (one for one in result.plot().axes if one.get_title().startswith("Change"))
    assert sum(drawn.images[0].get_clim()) == 0
