"""Give the gallery the picture that an example has saved under its own name."""

from pathlib import Path
from typing import Any

from sphinx_gallery.scrapers import figure_rst


def scrape(_block: Any, run: dict[str, Any], gallery: dict[str, Any]) -> str:
    """Move the picture from beside the script into the gallery, and return the text to show it."""
    saved, place = Path(run["src_file"]).with_suffix(".png"), next(run["image_path_iterator"])
    saved.replace(place)
    return str(figure_rst([place], gallery["src_dir"], saved.stem.replace("_", " ")))
