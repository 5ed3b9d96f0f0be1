"""Angles as they are typed, and the views of a scan that they choose."""

from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import InputError
from ..benchmarking.layouts import nearest_views
from ..geometry.views import choose_views, distinct_directions
from ..io.angles import as_list, as_range, resolve_angles
from ..measured.profiles import spread
from .recipe import given


def typed_degrees(text: str, count: int) -> list[float]:
    """Return the angles of a typed list, or so many of a typed range."""
    angles = resolve_angles(text, count) if as_range(text) else as_list(text)
    if angles is None:
        raise InputError(f"Angles must be degrees, as in 0, 45, 90, not {text[:60]!r}.")
    degrees: list[float] = angles.degrees.tolist()
    return degrees


def with_listed_angles(options: dict[str, Any]) -> dict[str, Any]:
    """Return `options` with any list of angles as numbers. Other text is a range, or a file."""
    text = options.get("angles", "")
    if (listed := as_list(text)) is not None:
        return given({"angle_unit": listed.unit}) | options | {"angles": listed.values.tolist()}
    if "\n" in text:
        raise InputError("The pasted angles are not one column of numbers. Paste that alone.")
    return options


def chosen_views(geometry: Any, text: str, count: int) -> dict[str, Any]:
    """Return the keywords that take the views near a list, or a `count` within any range."""
    limits = None
    if text and ":" not in text:
        return {"views": nearest_views(geometry, np.array(typed_degrees(text, 0))).tolist()}
    if text:
        try:
            first, last = map(float, text.split(":"))
        except ValueError:
            raise InputError(f"Use must be FIRST:LAST or a list, not {text!r}.") from None
        limits = first, last
    return given({"views": _views(geometry.angles, count, limits), "angle_range": limits})


def _views(angles: Array, count: int, limits: Any) -> int | list[int] | None:
    """Return ``views=`` for the slider's `count`, which may exceed the distinct directions."""
    allowed = choose_views(angles, None, limits)
    if count >= len(allowed):
        return None
    directions, _ = distinct_directions(angles[allowed])
    if count <= len(directions):
        return count
    return [int(view) for view in allowed[spread(len(allowed), count)]]
