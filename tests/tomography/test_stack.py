import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_mart as nm

ANGLES = np.linspace(0, 180, 6, endpoint=False)
NAMES = ["blobs", "holes", "beam"]


@pytest.fixture
def stack():
    return np.stack([nm.simulate(name, ANGLES, size=40).sinogram for name in NAMES], axis=1)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_stack_equals_its_slices(stack, workers):
    priors = np.stack([nm.phantoms.load(name, size=40) for name in NAMES])
    result = nm.reconstruct(stack, ANGLES, prior=priors, workers=workers)
    assert result.converged
    for index, one in enumerate(result.slices):
        alone = nm.reconstruct(stack[:, index], ANGLES, prior=priors[index])
        assert_array_equal(result.image[index], alone.image)
        assert_array_equal(one.dual, alone.dual)
        assert np.shares_memory(one.image, result.image)
    assert_array_equal(result.sinogram, stack)
    assert_array_equal(result.prior, priors)


def test_iterate_and_resume_take_a_stack(stack):
    *_, last = nm.iterate(stack, ANGLES)
    assert_array_equal(last.image, nm.reconstruct(stack, ANGLES).image)
    assert nm.reconstruct(stack, ANGLES, resume=last).iterations == 1


def test_a_failed_slice_is_nan_and_named(stack):
    stack[:, 1] = np.nan
    with pytest.warns(nm.DataWarning) as caught:
        result = nm.reconstruct(stack, ANGLES)
    assert any("Slice 1: The slice failed" in str(warning.message) for warning in caught)
    assert [one.converged for one in result.slices] == [True, False, True]
    assert not result.converged
    assert np.isnan(result.image).all(axis=(1, 2)).tolist() == [False, True, False]


def test_like_warnings_of_many_slices_come_as_one(stack):
    with pytest.warns(nm.ConvergenceWarning, match=r"Slice 0 \(and likewise 1, 2\)") as caught:
        nm.reconstruct(stack, ANGLES, max_iter=1)
    assert len(caught) == 1


def test_progress(stack, capsys):
    nm.reconstruct(stack, ANGLES, progress=True)
    assert "3/3" in capsys.readouterr().err
