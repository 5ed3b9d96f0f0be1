import numpy as np
import pytest

import napari_mart as nm

CENTER = 66.3


def shifted(name="after", views=8, span=180, noise=0.01, n_bins=144, center=CENTER):
    angles = np.linspace(0, span, views, endpoint=False)
    geometry = nm.ParallelBeam(angles, n_bins=n_bins, shape=(128, 128), center=center)
    return nm.simulate(name, geometry, noise=noise, rng=0).sinogram, angles


@pytest.mark.parametrize("name", nm.phantoms.names())
def test_from_a_few_views(name):
    assert nm.find_center(*shifted(name, views=3, noise=0)) == pytest.approx(CENTER, abs=0.1)
    assert nm.find_center(*shifted(name, views=8)) == pytest.approx(CENTER, abs=0.3)


def test_from_two_opposite_views():
    assert nm.find_center(*shifted(views=2, span=360)) == pytest.approx(CENTER, abs=0.2)


@pytest.mark.parametrize(
    "change", [lambda s: s + 30, lambda s: s - 5, np.negative, lambda s: np.float32(1e20 * s)]
)
def test_background_sign_and_scale_do_not_matter(change):
    sinogram, angles = shifted()
    assert nm.find_center(change(sinogram), angles) == pytest.approx(CENTER, abs=0.2)


def test_missing_bins_and_views():
    sinogram, angles = shifted(views=10)
    sinogram[np.random.default_rng(0).random(sinogram.shape) < 0.03] = np.nan
    sinogram[1], sinogram[4], sinogram[6, 20:90] = np.nan, 0, np.inf
    assert nm.find_center(sinogram, angles) == pytest.approx(CENTER, abs=0.3)


def test_a_stack_is_sampled_at_sixteen_slices():
    sinogram, angles = shifted()
    read = []

    class Stack:
        shape, ndim = (8, 500, 144), 3

        def __getitem__(self, key):
            read.append(key[1])
            return sinogram * (np.nan if key[1] < 50 else key[1] > 250)

    assert nm.find_center(Stack(), angles) == pytest.approx(CENTER, abs=0.2)
    assert len(read) == 16


@pytest.mark.parametrize("name", ["beads", "blobs", "shepp-logan"])
def test_a_fan_beam_over_half_a_turn(name):
    fan = nm.FanBeam(
        np.arange(20, 200, 20), n_bins=160, source_to_axis=250, axis_to_detector=100, shape=128
    )
    sinogram = nm.simulate(name, fan.replace(center=74.2)).sinogram
    assert nm.find_center(nm.Scan(sinogram, fan)) == pytest.approx(74.2, abs=0.25)


def test_a_wide_object_is_mirrored_in_opposite_views():
    wide = shifted("shepp-logan", span=360, n_bins=70, center=28.4)
    assert nm.find_center(*wide) == pytest.approx(28.4, abs=0.3)


def test_an_object_that_only_grazes_the_edge_is_still_located():
    with pytest.warns(nm.DataWarning, match="may be off .* leaves the detector"):
        center = nm.find_center(*shifted("holes", center=48))
    assert center == pytest.approx(48, abs=2)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"views": 1}, "too few"),
        ({"views": 2}, "too few"),
        ({"span": 10}, "narrow"),
        ({"n_bins": 60, "center": 27}, "leaves the detector"),
    ],
)
def test_views_that_leave_it_open_give_the_middle_and_say_so(options, reason):
    sinogram, angles = shifted(**options)
    with pytest.warns(nm.DataWarning, match=f"cannot be found.*{reason}"):
        assert nm.find_center(sinogram, angles) == (sinogram.shape[1] - 1) / 2


def test_radians_are_named_as_the_cause():
    sinogram, angles = shifted()
    with pytest.warns(nm.DataWarning, match="radians"):
        nm.find_center(sinogram, np.radians(angles))


def test_an_empty_scan_gives_the_middle():
    assert nm.find_center(np.zeros((4, 33)), [0, 45, 90, 135]) == 16


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((20, 3)), [0, 60, 120]), "transpose"),
        ((np.ones((3, 20)),), "angles"),
        ((np.full((3, 20), np.nan), [0, 60, 120]), "NaN"),
        ((np.full((3, 2, 20), np.nan), [0, 60, 120]), "NaN"),
        (([1.0], nm.Lines([(0, 0)], [(1, 1)], extent=((0, 1), (0, 1)), shape=4)), "Lines"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(nm.InputError, match=message):
        nm.find_center(*arguments)
