"""Rebuilding a geometry from what `Geometry.to_dict` gave."""

from collections.abc import Mapping
from typing import Any

from .._arguments import choice
from .base import Geometry
from .fan import FanBeam
from .lines import Lines
from .parallel import ParallelBeam
from .phase_space import PhaseSpace
from .system_matrix import SystemMatrix

_KINDS = {kind.__name__: kind for kind in (ParallelBeam, FanBeam, PhaseSpace, Lines, SystemMatrix)}


def geometry_from_dict(description: Mapping[str, Any]) -> Geometry:
    """Return the geometry that `description` names and describes."""
    arguments = dict(description)
    kind = arguments.pop("kind", None)
    choice("The geometry's kind", kind, _KINDS)
    geometry: Geometry = _KINDS[kind](**arguments)
    return geometry
