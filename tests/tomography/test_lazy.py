import subprocess
import sys

import numpy as np
import pytest

import napari_mart as nm

da = pytest.importorskip("dask.array")

ANGLES = np.arange(8) * 22.5
SIZE, SLICES = 32, 35


@pytest.fixture(scope="module")
def stack():
    """Noisy slices that all differ, about an axis that is off the detector's middle."""
    beam = nm.ParallelBeam(ANGLES, n_bins=SIZE, center=16.75)
    one = nm.project(np.pad(nm.phantoms.load("blobs", SIZE - 8), 4), beam)
    rng = np.random.default_rng(0)
    clean = one[:, None] * rng.uniform(1, 2, (SLICES, 1))
    return (clean + rng.normal(0, 0.01 * one.max(), clean.shape)).astype(np.float32)


def priors():
    rows = np.linspace(1, 1.2, SIZE)[:, None] ** np.linspace(0, 1, SLICES)[:, None, None]
    return rows * np.ones(SIZE)


def both(stack, chunks=(-1, 5, -1), **keywords):
    """Reconstruct lazily and in memory."""
    keywords = {"center": "auto"} | keywords
    lazy = nm.reconstruct(da.from_array(stack, chunks), ANGLES, **keywords)
    return lazy, nm.reconstruct(stack, ANGLES, **keywords)


@pytest.mark.parametrize("chunks", [-1, (1, -1, -1), (3, 1, 20), ((8,), (1, 0, 30, 4), (32,))])
def test_any_chunking_gives_the_image_of_the_array_in_memory(stack, chunks):
    lazy, eager = both(stack, chunks)
    assert isinstance(lazy.image, da.Array)
    assert lazy.settings["center"] == eager.settings["center"] == pytest.approx(16.75, abs=0.1)
    np.testing.assert_array_equal(lazy.image.compute(), eager.image, strict=True)


@pytest.mark.parametrize(
    "keywords",
    [
        {"views": 4, "shape": (30, 32), "model": "strip"},
        {"views": [5, 0, 2, 7], "noise": np.linspace(0.1, 0.5, 8 * SIZE).reshape(8, SIZE)},
        {"prior": priors()[-1], "noise": 0.2},
        {"method": "newton-cg", "upper": 50},
        {"refine": "smooth", "strength": 1},
    ],
    ids=["views", "noise", "prior", "newton", "refine"],
)
def test_settings_apply_as_in_memory(stack, keywords):
    lazy, eager = both(stack[:, :4], **keywords)
    np.testing.assert_array_equal(lazy.image, eager.image)


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: da.from_array(values, 7)])
def test_each_slice_gets_its_own_prior_and_noise(stack, wrap):
    noise = np.random.default_rng(1).uniform(0.1, 0.5, stack.shape)
    keywords = {"center": 16.75, "views": [6, 0, 2, 4]}
    eager = nm.reconstruct(stack, ANGLES, prior=priors(), noise=noise, **keywords)
    lazy = nm.reconstruct(
        da.from_array(stack), ANGLES, prior=wrap(priors()), noise=wrap(noise), **keywords
    )
    np.testing.assert_array_equal(lazy.image, eager.image)


def test_scans_integers_and_the_skimage_layout(stack):
    scan = nm.simulate("blobs", ANGLES, size=SIZE)
    counts = np.repeat(scan.sinogram[:, None] * 100, 3, axis=1).astype(np.uint16)
    lazy = nm.reconstruct(type(scan)(da.from_array(counts), scan.geometry)).image
    np.testing.assert_array_equal(lazy.compute(), nm.reconstruct(counts, ANGLES).image, strict=True)

    noise = np.random.default_rng(1).uniform(0.1, 0.5, (SIZE, 3, 8))
    lazy, eager = both(stack[:, :3].T, convention="skimage", noise=noise)
    np.testing.assert_array_equal(lazy.image, eager.image)


def test_only_the_sample_and_the_slab_asked_for_are_read(stack):
    read = []

    def spy(block, block_info):
        read.append(block_info[0]["chunk-location"][1])
        return block

    data = da.from_array(stack, (-1, 1, -1)).map_blocks(spy, meta=stack[:0, :0, :0])
    result = nm.reconstruct(data, ANGLES, center="auto")
    assert len(read) == 16
    read.clear()
    result.image[20].compute()
    assert read == [20]


def test_one_noise_level_may_be_lazy_too(stack):
    noise = da.from_array(np.float64(0.2))
    lazy = nm.reconstruct(da.from_array(stack), ANGLES, center=16.75, noise=noise)
    eager = nm.reconstruct(stack, ANGLES, center=16.75, noise=0.2)
    np.testing.assert_array_equal(lazy.image, eager.image)


def test_nothing_is_claimed_until_it_is_computed(stack, tmp_path):
    lazy, eager = both(stack)
    assert (lazy.converged, lazy.iterations, lazy.slices) == (False, 0, None)
    assert "compute()" in lazy.reason
    whole = lazy.compute()
    assert whole.converged
    assert (whole.reason, whole.settings) == (eager.reason, eager.settings)
    for name in ("image", "x", "dual", "view_misfit", "sinogram", "fitted"):
        np.testing.assert_array_equal(getattr(lazy, name), getattr(eager, name), name, strict=True)
        np.testing.assert_array_equal(getattr(whole, name), getattr(eager, name), name)
    lazy.save(tmp_path / "volume.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "volume.npy"), eager.image)


def test_a_run_resumes_from_a_lazy_result(stack):
    early_lazy, early = both(stack, tol=0, max_iter=1)
    eager = nm.reconstruct(stack, ANGLES, center="auto", resume=early)
    lazy = nm.reconstruct(da.from_array(stack), ANGLES, center="auto", resume=early_lazy)
    np.testing.assert_array_equal(lazy.image, eager.image)
    mixed = nm.reconstruct(stack, ANGLES, center="auto", resume=early_lazy)
    np.testing.assert_array_equal(mixed.image, eager.image)


def test_the_data_is_checked_once_and_at_the_call(stack):
    with pytest.warns(nm.DataWarning, match="suggests 16.[78]") as said:
        result = nm.reconstruct(da.from_array(stack), ANGLES, center=13)
    assert len(said) == len(result.warnings) == 1
    result.image.compute()  # a second warning would fail the test


def test_warnings_of_slices_come_with_their_index_when_they_are_computed(stack):
    spoilt = np.ma.array(stack.copy(), mask=False)
    spoilt[:, 21], spoilt[2, 33, 10] = np.nan, np.ma.masked
    with pytest.warns(nm.DataWarning):
        eager = nm.reconstruct(spoilt, ANGLES, center="auto")
    lazy = nm.reconstruct(da.from_array(spoilt), ANGLES, center="auto")
    with pytest.warns(nm.DataWarning) as said:
        image = lazy.image.compute()
    assert any(str(one.message).startswith("Slice 21: The slice failed") for one in said)
    assert np.flatnonzero(np.isnan(image).any(axis=(1, 2))).tolist() == [21]
    np.testing.assert_array_equal(image, eager.image)
    with pytest.warns(nm.DataWarning):
        whole = lazy.compute()
    assert (whole.converged, whole.warnings) == (False, eager.warnings)


def test_a_run_that_stops_short_says_so(stack):
    lazy = nm.reconstruct(da.from_array(stack[:, :3]), ANGLES, center="auto", max_iter=1)
    with pytest.warns(nm.ConvergenceWarning):
        lazy.image.compute()
    with pytest.warns(nm.ConvergenceWarning):
        assert not lazy.compute().converged


def test_a_lazy_prior_may_be_mostly_negative_in_a_slice_of_air(stack):
    prior = priors()
    prior[0, ::2] *= -0.3
    with pytest.warns(nm.DataWarning, match="floored"):
        eager = nm.reconstruct(stack, ANGLES, center="auto", prior=prior)
    lazy = nm.reconstruct(da.from_array(stack), ANGLES, center="auto", prior=da.from_array(prior))
    with pytest.warns(nm.DataWarning, match="Slice 0: .* floored"):
        np.testing.assert_array_equal(lazy.image, eager.image)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"angles_or_geometry": ANGLES[:5]}, r"\(8, 35, 32\) has 8 views, but there are 5"),
        ({"prior": np.ones((3, SIZE, SIZE))}, "prior has shape"),
        ({"prior": da.ones((3, SIZE, SIZE))}, "prior has shape"),
        ({"prior": -da.ones((SLICES, SIZE, SIZE))}, "large negative"),
        ({"noise": np.ones((8, 16, SIZE))}, "one for each bin"),
        ({"noise": -np.ones((8, SLICES, SIZE))}, "must not be negative"),
    ],
)
def test_bad_input_is_refused_at_the_call(stack, keywords, message):
    with pytest.raises(nm.InputError, match=message):
        nm.reconstruct(da.from_array(stack), **{"angles_or_geometry": ANGLES} | keywords)


def test_a_stack_far_larger_than_memory_is_laid_out_but_not_gathered():
    nothing = da.zeros((4, 4096, 4096), chunks=(-1, 16, -1), dtype=np.float64)
    result = nm.reconstruct(nothing, ANGLES[::2])
    assert result.image.nbytes == 2**39
    with pytest.raises(nm.InputError, match="to_zarr"):
        result.compute()


def test_slices_chosen_by_a_lazy_mask(stack):
    keep = np.arange(SLICES) % 5 == 0
    lazy = nm.reconstruct(da.from_array(stack)[:, da.from_array(keep)], ANGLES, center=16.75)
    eager = nm.reconstruct(stack[:, keep], ANGLES, center=16.75)
    np.testing.assert_array_equal(lazy.image, eager.image)


def test_one_lazy_sinogram_is_simply_computed(stack):
    lazy, eager = both(stack[:, 0], chunks=5)
    assert isinstance(lazy.image, np.ndarray)
    assert lazy.converged
    np.testing.assert_array_equal(lazy.image, eager.image)


def test_reconstructing_an_array_loads_no_dask():
    script = (
        "import sys, napari_mart as nm, napari_mart.volumes.stream;"
        "nm.reconstruct(nm.simulate('blobs', [0, 45, 90], size=16));"
        "sys.exit(any(name in sys.modules for name in ('dask', 'distributed', 'zarr')))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
