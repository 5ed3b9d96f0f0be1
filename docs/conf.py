"""How Sphinx builds the manual. Nothing here, or in the built pages, needs a network."""

import sys
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import napari_mart

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = html_title = "napari-mart"
release = napari_mart.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "plain_pages",
]
exclude_patterns = ["_build"]
smartquotes = False  # which would turn a flag's two hyphens into a dash
myst_heading_anchors = 4

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["_static"], ["manual.css"]
copybutton_exclude = ".gp, .go"  # prompts and output

default_role = "py:obj"
add_module_names = numpydoc_show_class_members = False
autodoc_typehints = "none"  # the docstrings say it more briefly

_FIRST = """
    first_reconstruction raw_data prior fan_beam cone_beam laminography particles phase_space
    tokamak_chords own_operator trip_distribution
"""
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "image_scrapers": ["saved_picture.scrape"],
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in _FIRST.split()] + ["*"]),
    "thumbnail_size": (660, 400),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "capture_repr": (),
}
