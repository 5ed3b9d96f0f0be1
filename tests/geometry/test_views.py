import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_mart as nm
from napari_mart.geometry.views import choose_views


@pytest.mark.parametrize(
    ("angles", "request_", "expected"),
    [
        (np.arange(181), {"views": 4}, [0, 45, 90, 135]),
        (np.arange(361), {"views": 3}, [0, 60, 120]),
        (np.arange(-60, 61, 2), {"views": 5}, [-60, -30, 0, 30, 60]),
        (np.arange(360), {"views": 4, "angle_range": (150, 240)}, [150, 180, 210, 240]),
        (np.arange(0, 360, 20), {"angle_range": (-40, 20)}, [0, 20, 320, 340]),
        (np.arange(0, 361, 90), {"angle_range": (0, 90)}, [0, 90]),
        ([0, 1, 2, 90], {"views": 4}, [0, 1, 2, 90]),
        ([10, 20, 30], {"views": [2, -3]}, [30, 10]),
    ],
)
def test_choice(angles, request_, expected):
    assert_array_equal(np.asarray(angles)[choose_views(angles, **request_)], expected)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"views": 3}, "2 distinct"),
        ({"views": [3]}, "0 to 2"),
        ({"angle_range": (320, 40)}, "must rise"),
        ({"views": [[0], [1, 2]]}, "real numbers"),
        ({"angle_range": (5, 6)}, "No view"),
    ],
)
def test_impossible_requests(request_, message):
    with pytest.raises(nm.InputError, match=message):
        choose_views([0, 90, 180], **request_)
