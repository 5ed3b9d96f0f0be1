"""Bring baselines, this package's methods and the user's callables into one form."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._arguments import Array, choice
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.cone import ConeBeam
from ..geometry.parallel import ParallelBeam
from ..solvers.methods import METHODS
from ..tomography.reconstruct import reconstruct
from ..tomography.settings import REFINEMENTS
from .baselines import fdk, filtered_back_projection, prior_alone, sart

Method: TypeAlias = str | Callable[..., Any]
Methods: TypeAlias = Method | Iterable[Method] | Mapping[str, Method]
Runner: TypeAlias = Callable[[Array, Any, Array | None], Any]

BASELINES: dict[str, Runner] = {
    "prior alone": prior_alone,
    "FBP": lambda sinogram, geometry, _: filtered_back_projection(sinogram, geometry),
    "SART": sart,
    "FDK": lambda views, geometry, _: fdk(views, geometry),
}
_SUITED: dict[type, tuple[str, ...]] = {ParallelBeam: ("FBP", "SART"), ConeBeam: ("FDK",)}


def resolve(
    methods: Methods | None, defaults: list[str], kind: type = ParallelBeam
) -> dict[str, Runner]:
    """Return runners by label, for a `kind` of geometry. Names replace the suite's `defaults`."""
    labelled = _labelled([] if methods is None else methods)
    if not any(isinstance(method, str) for _, method in labelled):
        labelled = _labelled(defaults) + labelled
    runners = {label: BASELINES[label] for label in ("prior alone", *_SUITED.get(kind, ()))}
    for label, method in labelled:
        if isinstance(method, str) and method.lower() in map(str.lower, BASELINES):
            continue
        unique, count = label, 1
        while unique in runners:
            count += 1
            unique = f"{label} {count}"
        runners[unique] = _named(method) if isinstance(method, str) else UsersMethod(label, method)
    return runners


def _labelled(methods: Methods) -> list[tuple[str, Method]]:
    if isinstance(methods, Mapping):
        return [(str(label), method) for label, method in methods.items()]
    listed = [methods] if isinstance(methods, str) or not isinstance(methods, Iterable) else methods
    return [(_label(method), method) for method in listed]


def _label(method: Method) -> str:
    if isinstance(method, functools.partial):
        return _label(method.func)
    if isinstance(method, str):
        return method
    return str(getattr(method, "__name__", type(method).__name__)).strip("<>")


def _named(name: str) -> Runner:
    """Turn a name such as ``newton-cg+edges`` into a call of `reconstruct`."""
    method, _, refinement = name.partition("+")
    choice("A method's name", method, METHODS)
    if refinement:
        choice("What follows the + in a method's name", refinement, REFINEMENTS[1:])
        choice("A method with a refinement", method, ("mart", "newton-cg"))

    def run(sinogram: Array, geometry: Geometry, prior: Array | None) -> Any:
        return reconstruct(
            sinogram, geometry, prior=prior, method=method, refine=refinement or None
        )

    return run


class UsersMethod:
    """Calls ``function(sinogram, angles)`` on copies, with `prior` if it has such a parameter."""

    def __init__(self, label: str, function: Callable[..., Any]) -> None:
        self.function = function
        try:
            signature = inspect.signature(function)
            self.takes_prior = "prior" in signature.parameters
            signature.bind(None, None, **({"prior": None} if self.takes_prior else {}))
        except ValueError:  # a compiled function may not tell its signature
            self.takes_prior = False
        except TypeError:
            raise InputError(
                f"The method {label!r} must be a name, or a function of (sinogram, angles) that "
                "returns the image. It may also take prior=."
            ) from None

    def __call__(self, sinogram: Array, geometry: Geometry, prior: Array | None) -> Any:
        extra = {"prior": None if prior is None else prior.copy()} if self.takes_prior else {}
        views: Any = geometry
        if isinstance(geometry, ParallelBeam):  # whose angles are handier, if they tell all
            bare = ParallelBeam(geometry.angles, n_bins=geometry.n_bins)
            views = np.array(geometry.angles) if geometry == bare else geometry
        return self.function(copy.deepcopy(sinogram), views, **extra)
