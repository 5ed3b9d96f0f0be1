import mrcfile
import numpy as np
import pytest
import skimage.io
import tifffile
from numpy.testing import assert_array_equal

from napari_mart import InputError
from napari_mart.io.images import read_image, write_image


@pytest.mark.parametrize("shape", [(5, 7), (3, 5, 7), (5, 7, 3)])
@pytest.mark.parametrize("name", ["out.tif", "out.mrc", "out.npy", "OUT.NPY"])
def test_round_trip(tmp_path, name, shape):
    image = np.random.default_rng(0).random(shape, dtype="f4")
    image[0] = np.nan
    write_image(tmp_path / name, image)
    assert_array_equal(read_image(tmp_path / name), image)


def test_voxel_size_as_other_programs_read_it(tmp_path):
    for name in ("out.tif", "out.mrc"):
        write_image(
            tmp_path / name, np.ones((2, 4, 4)), pixel_size=0.25, slice_spacing=2, unit="µm"
        )
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.pages.first.resolution == (4, 4)
        assert (file.imagej_metadata["unit"], file.imagej_metadata["spacing"]) == ("um", 2)
    assert mrcfile.validate(tmp_path / "out.mrc")
    with mrcfile.open(tmp_path / "out.mrc") as file:
        assert file.voxel_size.tolist() == (2500, 2500, 20000)


def test_values_beyond_float32_are_not_lost(tmp_path):
    with pytest.raises(InputError, match="float32"):
        write_image(tmp_path / "out.tif", np.full((2, 2), 1e60))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["mask.png", "mask.tif"])
def test_grey_pictures_are_read_and_colour_is_refused(tmp_path, name):
    grey = 255 * np.eye(6, dtype="u1")
    skimage.io.imsave(tmp_path / name, grey)
    assert_array_equal(read_image(tmp_path / name), grey)
    skimage.io.imsave(tmp_path / name, np.dstack([grey, 0 * grey, grey]))
    with pytest.raises(InputError, match="colour"):
        read_image(tmp_path / name)
