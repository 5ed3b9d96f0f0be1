"""The napari plugin, and the only part of the package that imports Qt or napari."""
