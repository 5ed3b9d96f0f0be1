"""The keywords of `reconstruct`, declared and checked once for script, command and widget."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, integer, is_lazy, number, real_or_lazy
from .._errors import InputError
from .._threads import cores
from ..geometry.scan import Scan
from ..repairs.request import Wanted
from ..solvers.base import Options
from ..solvers.methods import TOLERANT_METHODS, check_options, require_tolerant
from ..solvers.result import Result

MODELS = ("auto", "zero-one", "strip")
REFINEMENTS = (None, "smooth", "edges", "learned", "auto")
_MAY_BE_AUTO = ("center", "strength", "prior_scale")


def is_auto(value: object) -> bool:
    """Tell whether `value`, which may be an array, is the word "auto"."""
    return isinstance(value, str) and value == "auto"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """How to reconstruct. `reconstruct` documents each field.

    What can be checked without the data is checked here.
    """

    center: float | str | None = None
    shape: tuple[int, ...] | int | None = None
    convention: str | None = None
    views: int | ArrayLike | None = None
    angle_range: tuple[float, float] | None = None
    prior: ArrayLike | None = None
    prior_scale: float | str | None = "auto"
    support: ArrayLike | str | None = None
    method: str = "mart"
    model: str = "auto"
    noise: ArrayLike | str | None = "auto"
    repair: str | bool | Collection[str] | None = "auto"
    upper: float | None = None
    refine: str | Callable[[Any, float], ArrayLike] | None = None
    strength: float | str | None = "auto"
    couple: bool | str | None = "auto"
    omega: float | str | None = None
    tol: float | None = None
    max_iter: int | None = None
    resume: Result | None = None
    workers: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name in ("noise", "strength", "prior_scale", "couple"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, "auto")
        choice("convention", self.convention, (None, "skimage"))
        choice("model", self.model, MODELS)
        Wanted.of(self.repair)
        if not callable(self.refine):
            choice("refine, unless a function denoise(image, sigma),", self.refine, REFINEMENTS)
        if isinstance(self.noise, str):
            choice("noise, unless a standard deviation,", self.noise, ("auto", "poisson"))
        for name in _MAY_BE_AUTO:
            if isinstance(value := getattr(self, name), str) and value != "auto":
                raise InputError(f"{name} must be a number or 'auto', not {value!r}.")
        self._convert("center", number)
        self._convert("upper", functools.partial(number, above=0))
        self._convert("strength", functools.partial(number, above=0))
        self._convert("prior_scale", functools.partial(number, above=0))
        self._convert("tol", functools.partial(number, least=0))
        self._convert("max_iter", integer)
        self._convert("workers", integer)
        if not is_auto(self.strength) and self.refine in (None, "auto"):
            raise InputError(
                "strength belongs to refine='smooth', 'edges', 'learned' or a denoiser. Choose one."
            )
        if not (is_auto(self.couple) or isinstance(self.couple, bool | np.bool_)):
            raise InputError(f"couple must be True, False or 'auto', not {self.couple!r}.")
        if self.refine is None and self.couple and not is_auto(self.couple):
            raise InputError("couple belongs to a refinement. Give refine='auto' as well.")
        if isinstance(self.prior, str | PathLike | Result | Scan):
            raise InputError(
                "The prior must be an image, as an array. Give an earlier result's .image, or read "
                "the file first, as with load(path).image or tifffile.imread(path)."
            )
        if self.resume is not None and not isinstance(self.resume, Result):
            raise InputError(f"resume must be an earlier result, not {type(self.resume).__name__}.")

        method = self.options.method
        if method not in TOLERANT_METHODS and not is_auto(self.noise) and not self.exact:
            require_tolerant(method, "noise")
        for name in ("upper", "refine"):
            if getattr(self, name) is not None:
                require_tolerant(method, name)

    def _convert(self, name: str, check: Any) -> None:
        value = getattr(self, name)
        if value is not None and not (is_auto(value) and name in _MAY_BE_AUTO):
            object.__setattr__(self, name, check(name, value))

    @property
    def keywords(self) -> dict[str, Any]:
        """The settings as `reconstruct` takes them."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def options(self) -> Options:
        """The solver's share of the settings. Measured views never agree exactly, so not strict."""
        return check_options(self.method, self.omega, strict=False)

    @functools.cached_property
    def exact(self) -> bool:
        """Whether this is the paper's exact problem, not the tolerant fit."""
        if isinstance(self.noise, str):
            return is_auto(self.noise) and self.method not in TOLERANT_METHODS
        noise: Any = self.noise
        parts = noise if isinstance(noise, list | tuple) else [noise]  # ragged too
        if is_lazy(noise):  # whose first block nearly always settles it
            parts = [*noise.blocks.ravel()[:1], noise]
        return not any(real_or_lazy("noise", part).any() for part in parts)

    @functools.cached_property
    def repairs(self) -> Wanted:
        """The repairs that may be made. Unless some are named, the exact problem has none."""
        wanted = Wanted.of(self.repair)
        if self.emitted and not wanted.forced:  # no beam passes through
            wanted = wanted.only(*wanted.names - {"hardening"})
        return Wanted() if self.exact and not wanted.forced else wanted

    @property
    def emitted(self) -> bool:
        """Whether the data are emitted counts."""
        return isinstance(self.noise, str) and self.noise == "poisson"

    @property
    def threads(self) -> int:
        """How many threads may run."""
        return self.workers or cores()
