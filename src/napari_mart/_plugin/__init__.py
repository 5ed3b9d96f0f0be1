"""All that the napari plugin knows and does. It needs no Qt: the widgets only display it."""
