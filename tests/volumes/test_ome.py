import json

import numpy as np
import pytest

SCALED = ["--slices", "4:16:3", "--pixel-size", 0.25, "--unit", "µm"]


def test_the_store_has_what_ome_zarr_0_5_requires(job):
    assert job.run(*SCALED) == 0
    group, array = (json.loads((job.store / n / "zarr.json").read_text()) for n in ("", "0"))
    assert (group["zarr_format"], group["node_type"]) == (3, "group")
    assert group["attributes"]["ome"]["version"] == "0.5"
    assert group["attributes"]["napari-mart"]["format_version"] == 1
    (image,) = group["attributes"]["ome"]["multiscales"]
    assert image["axes"] == [{"name": n, "type": "space", "unit": "micrometer"} for n in "zyx"]
    assert array["dimension_names"] == ["z", "y", "x"]
    scale = {"type": "scale", "scale": [0.75, 0.25, 0.25]}
    assert image["datasets"] == [{"path": "0", "coordinateTransformations": [scale]}]


def test_a_unit_that_ome_does_not_list_stays_out_of_the_axes(job):
    assert job.run("--slices", "4:6", "--unit", "ticks") == 0
    assert "unit" not in job.attributes()["ome"]["multiscales"][0]["axes"][0]
    assert job.attributes()["napari-mart"]["identity"]["unit"] == "ticks"


def test_napari_opens_the_volume_at_the_right_scale(job):
    pytest.importorskip("napari_ome_zarr")
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()  # which only a real viewer does unasked
    assert job.run(*SCALED) == 0
    (layer,) = ViewerModel().open(job.store, plugin="napari-ome-zarr")
    volume = job.volume()
    np.testing.assert_array_equal(layer.data[0] if layer.multiscale else layer.data, volume)
    np.testing.assert_allclose(layer.data_to_world((1, 2, 4)), (0.75, 0.5, 1))
    assert [str(unit) for unit in layer.units] == ["micrometer"] * 3
    np.testing.assert_allclose(layer.contrast_limits, (0, volume.max()))
