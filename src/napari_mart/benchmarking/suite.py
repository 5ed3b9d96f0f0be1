"""A suite's cases: reading them, simulating them, and the score that each gets."""

import itertools
import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array, choice, integer, number
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.cone import ConeBeam
from ..geometry.parallel import ParallelBeam
from ..geometry.scan import Scan
from ..io.atomic import PathLike
from ..phantoms import catalogue
from ..phantoms.faults import fault_sizes
from ..phantoms.files import check_keys, read_definition
from ..phantoms.simulate import as_image, simulate
from .layouts import EVEN, Layout
from .metrics import inscribed_disc

OWN = "own"  # stands for the user's image, or the user's prior
_SUITES = catalogue.FOLDER / "suites"
_AXES: dict[str, list[Any]] = {
    "phantoms": [],
    "priors": ["none"],
    "angular_ranges": [180],
    "noise": [0],
    "views": [],
    "faults": ["none"],
}
_MOST_CASES = 100_000
_BLUR = 1 / 40  # of the image's width, like an earlier scan at low resolution


@dataclass(frozen=True)
class Case:
    """One scan. Its views are spread evenly over the range, unless `angles` names a list."""

    phantom: str
    prior: str
    angular_range: float
    noise: float
    views: int
    faults: str = field(default="none", kw_only=True)  # names for `simulate`, joined by +
    angles: str = field(default=EVEN, kw_only=True)

    @property
    def series(self) -> "Case":
        """What it shares with the cases that differ only in their views."""
        listed = self.angles != EVEN
        return Case(
            self.phantom, self.prior, 0 if listed else self.angular_range, self.noise, 0,
            faults=self.faults, angles="listed" if listed else EVEN,
        )  # fmt: skip

    @property
    def coverage(self) -> str:
        """The angular range or the label of the angles, in a word."""
        if self.angles != EVEN:
            return self.angles
        return f"{self.angular_range:g}°" if self.angular_range else "all"

    @property
    def label(self) -> str:
        """The phantom, and any faults."""
        return self.phantom if self.faults == "none" else f"{self.phantom} with {self.faults}"


@dataclass(frozen=True)
class Score(Case):
    """How one method did on one case.

    Attributes
    ----------
    phantom, prior, angular_range, noise, views, faults, angles, method
        What was run.
    error, ssim : float
        ‖image − truth‖ / ‖truth‖ and the structural similarity, over the inscribed disc, or over
        all that a geometry of your own sees.
    misfit : float
        ‖project(image) − sinogram‖ / ‖sinogram‖.
    seconds : float
        Wall-clock time.
    note : str
        The method's warnings, or why it failed.
    """

    method: str
    error: float
    ssim: float
    misfit: float
    seconds: float
    note: str

    @property
    def case(self) -> Case:
        return Case(**{one.name: getattr(self, one.name) for one in fields(Case)})


@dataclass(frozen=True)
class Suite:
    """Cases, and the methods that run on them unless the user names others."""

    size: int
    methods: list[str]
    cases: list[Case]
    image: Array | None = None
    prior: Array | None = None
    geometry: Geometry | None = None  # the user's, with all its views
    measured: Array | None = None  # its flat bins, if `image` was reconstructed from such
    layouts: dict[tuple[str, int], Layout] = field(default_factory=dict)  # by angles and views

    @property
    def solid(self) -> bool:
        """Whether its phantoms are volumes, which are scanned with a cone."""
        return self.image is None and self.cases[0].phantom in catalogue.names(3)

    def on_image(self, image: object, prior: object = None, *, pad: bool = True) -> "Suite":
        """Put the user's image in place of every phantom, and their prior of every named one."""
        if self.solid and pad:
            raise InputError(
                "Your own volume needs a geometry of its shape: give geometry= as well."
            )
        truth = as_image(image, any_shape=not pad)
        if (pad and min(truth.shape) < 8) or truth.sum() <= 0:
            raise InputError("The image needs at least 8 × 8 pixels, and a positive sum.")
        earlier = checked_prior(prior, truth.shape)
        cases = [
            replace(case, phantom=OWN, prior=name)
            for name in ["none", "blurred", *([] if earlier is None else [OWN])]
            for case in self.cases
            if name != "blurred" or case.prior == name
        ]
        size = _size_that_holds(truth) if pad else max(truth.shape)
        if pad:
            truth, earlier = _pad(truth, size), None if earlier is None else _pad(earlier, size)
        return Suite(size, self.methods, list(dict.fromkeys(cases)), truth, earlier)

    def geometry_of(self, case: Case) -> Geometry:
        """Return the views of a `case`."""
        if layout := self.layouts.get((case.angles, case.views)):
            return layout.geometry
        angles = np.linspace(0, case.angular_range, case.views, endpoint=False)
        if not self.solid:
            return ParallelBeam(angles, n_bins=self.size)
        lengths: Any = dict.fromkeys(("source_to_axis", "axis_to_detector"), 2 * self.size)
        return ConeBeam(angles, detector_shape=(self.size,) * 2, pixel_size=1, **lengths)

    def scan_of(self, case: Case, seed: int) -> tuple[Scan, Array | None]:
        """Return a case's scan and prior. Its noise does not depend on the other cases."""
        geometry = self.geometry_of(case)
        if self.geometry is not None and self.measured is not None:
            bins = self.geometry.bins_of(self.layouts[case.angles, case.views].indices)
            scan = Scan(geometry.as_data(self.measured[bins]), geometry, truth=self.image)
        else:
            scan = simulate(
                case.phantom if self.image is None else self.image,
                geometry,
                noise=case.noise,
                faults=_faults(case.faults),
                rng=np.random.default_rng([seed, case.views, *case.phantom.encode()]),
            )
        if case.prior == "blurred":
            from scipy.ndimage import gaussian_filter

            return scan, np.maximum(gaussian_filter(scan.truth, _BLUR * max(geometry.shape)), 0)
        if case.prior in ("none", OWN):
            return scan, self.prior if case.prior == OWN else None
        return scan, catalogue.draw(case.prior, geometry.shape)


def checked_prior(prior: object, shape: tuple[int, ...]) -> Array | None:
    """Check the user's `prior`, if there is one, for an image of this `shape`."""
    earlier = None if prior is None else as_image(prior, any_shape=True)
    if earlier is not None and (earlier.shape != shape or earlier.sum() <= 0):
        raise InputError(
            f"The prior needs the image's shape, {shape}, and a positive sum, "
            f"but has {earlier.shape} and {earlier.sum():g}."
        )
    return earlier


def read_suite(suite: PathLike) -> Suite:
    """Read one of the package's suites by its name, or any other by its path."""
    path = Path(str(suite))
    if path.suffix.lower() != ".toml":
        known = sorted(file.stem for file in _SUITES.glob("*.toml"))
        choice("suite, unless it is a .toml file,", suite, known)
        path = _SUITES / f"{suite}.toml"
    definition = read_definition(path)
    try:
        check_keys(definition, ["description", "size", "methods", "cases"])
        cases = [case for block in _values(definition, "cases", []) for case in _expand(block)]
        if len(set(map(catalogue.ndim_of, {case.phantom for case in cases}))) > 1:
            raise InputError("A suite's phantoms must be all flat or all solid.")
        size = integer("size", definition.get("size", 128), least=8)
        methods = _values(definition, "methods", ["mart"])
        if not all(isinstance(method, str) for method in methods):
            raise InputError(f"methods must be a list of names in quotes, not {methods!r}.")
        return Suite(size, methods, list(dict.fromkeys(cases)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _expand(block: Any) -> list[Case]:
    """Return every combination of a block's lists."""
    if not isinstance(block, dict):
        raise InputError("Each block of cases must begin with [[cases]].")
    check_keys(block, list(_AXES))
    cases = []
    lists = [_values(block, key, default) for key, default in _AXES.items()]
    if (count := math.prod(map(len, lists))) > _MOST_CASES:
        raise InputError(f"A block has {count:,} cases, and may have {_MOST_CASES:,}. Split it.")
    flat, solid = catalogue.names(), catalogue.names(3)
    for phantom, prior, degrees, noise, views, faults in itertools.product(*lists):
        choice("A phantom", phantom, flat + solid)
        choice("A prior", prior, ["none", "blurred", *(flat if phantom in flat else solid)])
        degrees = number("An angular range", degrees, above=0)
        noise = number("noise", noise, least=0)
        if "tilt" in _faults(faults) and phantom in flat:
            raise InputError("A flat phantom is a single slice, so its axis cannot tilt.")
        cases.append(Case(phantom, prior, degrees, noise, integer("views", views), faults=faults))
    return cases


def _faults(names: object) -> dict[str, float]:
    if not isinstance(names, str):
        raise InputError(f"Each of the faults must be names joined by +, in quotes, not {names!r}.")
    return fault_sizes([] if names == "none" else names.split("+"))


def _values(table: dict[str, Any], key: str, default: list[Any]) -> list[Any]:
    values = table.get(key, default)
    if values == []:
        raise InputError(f"{key} needs at least one entry.")
    return values if isinstance(values, list) else [values]


def _size_that_holds(image: Array) -> int:
    """Return the width of a square whose inscribed disc holds the image, for all views to see."""
    size = max(image.shape)
    outside = np.abs(_pad(image, size)[~inscribed_disc((size, size))]).sum()
    if outside <= 1e-4 * np.abs(image).sum():
        return int(size)
    return math.ceil(math.hypot(*image.shape)) + 2


def _pad(image: Array, size: int) -> Array:
    return np.pad(image, [((size - n) // 2, (size - n + 1) // 2) for n in image.shape])
