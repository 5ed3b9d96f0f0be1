import dataclasses
import io

import numpy as np
import pytest

import napari_mart as nm

ANGLES = [90, 0, 45, 135]
WINDOW = {"extent": ((-1, 1), (-2, 2)), "shape": (24, 24)}
RIM = 3 * np.stack([np.cos(np.arange(40)), np.sin(np.arange(40))], axis=1)


def rendered(result):
    figure = result.plot()
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return figure


def images(figure):
    return [np.asarray(image.get_array()) for axes in figure.axes for image in axes.images]


@pytest.mark.parametrize(
    "geometry",
    [
        nm.ParallelBeam(ANGLES, n_bins=24, unit="$^$"),
        nm.FanBeam(ANGLES, n_bins=24, source_to_axis=90, axis_to_detector=10),
        nm.PhaseSpace([[[1, d], [0, 1]] for d in (-1, 0, 1)], np.linspace(-3, 3, 30), **WINDOW),
        nm.Lines(RIM, -0.5 * np.roll(RIM, 6, axis=0), **WINDOW),
    ],
)
def test_every_geometry_shows_its_image_misfit_and_convergence(geometry):
    result = nm.reconstruct(nm.simulate("blobs", geometry), tol=0, max_iter=5)
    figure = rendered(result)
    assert np.array_equal(images(figure)[0], result.image)
    curves = {axes.get_ylabel(): axes.lines[0].get_ydata() for axes in figure.axes if axes.lines}
    assert np.array_equal(curves["residual"], result.history["residual"])
    assert np.allclose(curves["misfit (%)"], 100 * result.view_misfit, equal_nan=True)


def test_the_spread_is_drawn_when_there_is_one():
    result = nm.reconstruct(nm.simulate("blobs", ANGLES, size=24))
    spread = result.image**2
    figure = rendered(dataclasses.replace(result, spread=spread, validation_error=0.1))
    assert np.array_equal(images(figure)[1], spread)


@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
@pytest.mark.filterwarnings("ignore::napari_mart.ConvergenceWarning")
def test_a_stack_shows_a_solved_slice():
    sinogram = nm.simulate("blobs", ANGLES, size=24).sinogram
    result = nm.reconstruct(np.stack([sinogram, sinogram * np.nan], axis=1), ANGLES)
    figure = rendered(result)
    assert figure.get_suptitle().startswith("Slice 0, of 0 to 1")
    assert np.array_equal(images(figure)[0], result.image[0])


def test_an_empty_image_shows_in_a_notebook():
    figure = nm.reconstruct(np.zeros((4, 16)), ANGLES).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("phantom", "cone"), [("holes", 0), ("casting", 0), ("casting", 1)])
def test_outliers_do_not_set_the_greys_of_the_data(phantom, cone):
    views = range(0, 180, 20)
    if cone:
        views = nm.ConeBeam(views, detector_shape=(48, 48), source_to_axis=99, axis_to_detector=0)
    scan = nm.simulate(phantom, views, size=48, noise=0.01, rng=0)
    peak = scan.sinogram.max()
    scan.sinogram[(0, 24, 20) if cone else (..., 20)] = -5 * peak
    with pytest.warns(nm.DataWarning, match="outliers"):
        panels = {axes.get_title(): axes for axes in nm.reconstruct(scan).plot().axes}
    (shown,) = panels["View 0" if cone else "Sinogram"].images
    assert shown.get_clim() == pytest.approx((0, peak), abs=0.3 * peak)
