"""Find the phantoms' definitions, and draw them."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, choice, integer
from .._errors import InputError, listing
from .._memory import require_memory
from .files import build, check_keys, read_definition
from .shapes import Ellipse, Gaussian, Shape, spiral
from .solids import Blob, Ellipsoid, Solid, cloud, draw_solids

# A wheel holds the definitions inside the package; a checkout holds them at its top.
_PACKAGED = Path(__file__).parent / "definitions"
FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3] / "phantoms"
_SOLIDS = FOLDER / "solids"
_FLAT_KEYS: dict[str, Any] = {"ellipses": Ellipse, "gaussians": Gaussian, "spirals": spiral}
_SOLID_KEYS: dict[str, Any] = {"ellipsoids": Ellipsoid, "blobs": Blob, "clouds": cloud}


def names(ndim: int = 2) -> list[str]:
    """Return the names of the phantoms, for `load` and `napari_mart.simulate`.

    Parameters
    ----------
    ndim : {2, 3}
        2 for the images, 3 for the volumes.

    Returns
    -------
    list of str
        In alphabetical order.

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.phantoms.names(ndim=3)
    ['casting', 'particles', 'plate', 'plume']
    """
    if ndim not in (2, 3):
        raise InputError(f"ndim must be 2 or 3, not {ndim!r}.")
    return list(_names_in(FOLDER if ndim == 2 else _SOLIDS))


@functools.cache
def _names_in(folder: Path) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in folder.glob("*.toml")))


def ndim_of(name: str) -> int:
    """Check a phantom's `name`, and return how many axes it has."""
    choice("The phantom", name, names() + names(3))
    return 2 if name in names() else 3


def load(name: str, size: int = 256) -> Array:
    """Draw a phantom.

    Parameters
    ----------
    name : str
        One of `names`.
    size : int
        The number of pixels along each axis.

    Returns
    -------
    ndarray
        The phantom's mean over each pixel, from 0 to about 1. It lies in the inscribed disc,
        or cylinder.

    Notes
    -----
    "shepp-logan" is the head of [1]_, with the higher contrast of [2]_.

    References
    ----------
    .. [1] L. A. Shepp and B. F. Logan, "The Fourier reconstruction of a head section", IEEE Trans.
       Nucl. Sci. 21(3), 21–43 (1974).
    .. [2] P. Toft, "The Radon Transform: Theory and Implementation",
       PhD thesis (1996).

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.phantoms.load("shepp-logan", size=64).shape
    (64, 64)
    """
    return draw(name, (integer("size", size),) * ndim_of(name))


def draw(name: str, shape: tuple[int, ...]) -> Array:
    """Draw a phantom in the largest disc or cylinder that an image of this shape holds."""
    if (ndim := ndim_of(name)) != len(shape):
        others = (
            f"Take one of {listing(names(len(shape)))}, or pass" if len(shape) in (2, 3) else "Pass"
        )
        raise InputError(
            f"The phantom {name!r} is {'flat' if ndim == 2 else 'solid'}. {others} an image of "
            f"shape {shape}."
        )
    require_memory(40 * math.prod(shape), f"A phantom of shape {shape}", "Choose a smaller size.")
    if ndim == 2:
        return _draw(name, shape).copy()
    volume = draw_solids(solids(name), shape)
    volume[volume < 1e-9] = 0
    return volume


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
    return tuple(_parts(FOLDER, _FLAT_KEYS, [name]))


@functools.cache
def solids(name: str) -> tuple[Solid, ...]:
    """Return the shapes whose sum is the solid phantom."""
    return tuple(_parts(_SOLIDS, _SOLID_KEYS, [name]))


def _parts(folder: Path, makers: dict[str, Callable[..., Any]], chain: list[str]) -> list[Any]:
    """Return the shapes of the last phantom in a `chain`, which is the base of the one before."""
    definition, parts = read_definition(path := folder / f"{chain[-1]}.toml"), []
    try:
        check_keys(definition, ["description", "base", *makers])
        if (base := definition.get("base")) is not None:
            choice("base", base, sorted(file.stem for file in folder.glob("*.toml")))
            if base in chain:
                raise InputError(f"base leads in a circle: {' → '.join([*chain, base])}.")
            parts += _parts(folder, makers, [*chain, base])
        for key, make in makers.items():
            for made in build(make, key, definition.get(key, [])):
                parts += made if isinstance(made, list) else [made]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return parts
