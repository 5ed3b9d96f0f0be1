"""Volumes of any size: from a file to OME-Zarr, a slab at a time."""
