"""Find the phantoms' definitions, and draw them."""

import functools
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, choice, integer
from .._errors import InputError
from .shapes import Ellipse, Gaussian, Shape, spiral

FORMAT_VERSION = 1

# A wheel holds the definitions inside the package; a checkout holds them at its top.
_PACKAGED = Path(__file__).parent / "definitions"
FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3] / "phantoms"


def names() -> list[str]:
    """Return the names of the phantoms, for `load` and `napari_mart.simulate`."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(name: str, size: int = 256) -> Array:
    """Draw a phantom.

    Parameters
    ----------
    name : str
        One of `names`.
    size : int
        The number of rows and of columns.

    Returns
    -------
    ndarray
        The phantom's mean over each pixel, from 0 to about 1. It lies in the inscribed disc.

    Examples
    --------
    >>> load("shepp-logan", size=64).shape
    (64, 64)
    """
    size = integer("size", size)
    return draw(name, (size, size))


def draw(name: str, shape: tuple[int, ...]) -> Array:
    """Draw a phantom in the largest disc that an image of this shape holds."""
    choice("The phantom", name, names())
    return _draw(name, shape).copy()


@functools.lru_cache(maxsize=4)  # a slider asks for the same picture again and again
def _draw(name: str, shape: tuple[int, ...]) -> Array:
    pixel = 2 / min(shape)
    x = (np.arange(shape[1]) - (shape[1] - 1) / 2) * pixel
    y = ((shape[0] - 1) / 2 - np.arange(shape[0])) * pixel
    image = np.zeros(shape)
    for part in shapes(name):
        image += part.draw(x, y, pixel)
    image[image < 1e-12] = 0  # a hole cancels its surroundings only to rounding
    return image


@functools.cache
def shapes(name: str) -> tuple[Shape, ...]:
    """Return the shapes whose sum is the phantom."""
    definition = read_definition(FOLDER / f"{name}.toml")
    parts = list(shapes(definition["base"])) if "base" in definition else []
    parts += [Ellipse(**entry) for entry in definition.get("ellipses", [])]
    parts += [Gaussian(**entry) for entry in definition.get("gaussians", [])]
    for entry in definition.get("spirals", []):
        parts += spiral(**entry)
    return tuple(parts)


def read_definition(path: Path) -> dict[str, Any]:
    """Read the TOML file of a phantom or a benchmark suite, and check its format version."""
    try:
        definition = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as UTF-8 TOML: {error}.") from None
    version = definition.pop("version", None)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this release reads files that begin "
            f"with 'version = {FORMAT_VERSION}'."
        )
    return definition
