"""The Explore tab: a known object, and the scan to simulate of it."""

import math
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from .. import phantoms
from .._arguments import Array
from ..benchmarking.metrics import inscribed_disc
from ..io.angles import as_range
from ..phantoms.faults import FAULTS
from .desk import Desk
from .fitter import phantom_options
from .fitting import FINE_POINTS, FITTING, PAINT_OBJECT
from .form import Changes, choice, entry, folded, slider
from .inputs import image_input, plane_of, values_of
from .placement import Placement
from .recipe import Call, Recipe, call, snapshot
from .runs import Task
from .views import typed_degrees

FIRST_SIZES = {2: 256, 3: 64}

_WIDTH = 256  # of every phantom in the viewer, so that what was kept or painted fits any size
_SIZES = {2: (64, 128, 256, 512, 1024, 2048), 3: (32, 48, 64, 96, 128, 256)}


class Explore(Desk):
    """The object, the views and the noise. A solid is scanned with a cone."""

    CONTROLS = {  # noqa: RUF012
        "object": choice("Object", phantom_options(2), "What is scanned: a phantom, or any layer."),
        "paint:object": PAINT_OBJECT,
        "views": slider("Views", 16, (1, 180, 1), "How many projections are taken."),
        "span": slider(
            "Range (°)", 180, (1, 360, 1), "The degrees that the views are spread over."
        ),
        "angles": entry(
            "Angles (°)",
            "even, or such as 0, 45, 90",
            "Type or paste a list of degrees, in place of Views and Range. FIRST:LAST and "
            "FIRST:+STEP take the count from Views.",
        ),
        "added": slider("Noise (%)", 0.5, (0, 10, 0.1), "Gaussian, in % of the sinogram's peak."),
        **FITTING,
        **folded(
            "Size, beam and faults",
            {
                "size": choice("Size", {"": FIRST_SIZES[2]}, "The pixels of a phantom."),
                "beam": choice(
                    "Beam",
                    {name: name for name in ("parallel", "fan", "cone")},
                    "Parallel rays, or a fan or a cone from a point. A cone scans a solid.",
                ),
                "distance": slider(
                    "Source", 2, (1, 10, 0.1), "From the axis, in widths of the image."
                ),
                "faults": choice(
                    "Fault",
                    {"none": None} | {name: name for name in FAULTS},
                    "Give the scan a fault, and see whether it is found and repaired.",
                ),
            },
        ),
        **FINE_POINTS,
    }

    hint = "Press Run, or drag a slider."

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"size": FIRST_SIZES[2]}

    @property
    def name(self) -> str:
        return str(getattr(self.values["object"], "name", self.values["object"]))

    @property
    def solid(self) -> bool:
        return bool(self.values["beam"] == "cone")

    @property
    def notes(self) -> tuple[str, ...]:
        if not isinstance(layer := self.values["object"], Layer):
            return ()
        sides = abs(layer.scale[-2 - self.solid :])
        if np.allclose(sides, sides[-1], 1e-3, 0):
            return ()
        return (
            f"The pixels of “{layer.name}” are {' × '.join(f'{side:g}' for side in sides)}. The "
            "rays take them as square, so the angles differ from those on the screen.",
        )

    def reworded(self, warning: str) -> str:
        if "center=" not in warning:
            return warning
        return "The views disagree about the centre, which is right here: a fault misleads them."

    def put(self, name: str, value: Any) -> None:
        was_solid, values = self.solid, self.values
        super().put(name, value)
        if name == "object":
            named = value in phantom_options(3).values()
            if named or was_solid:
                stays = named or getattr(value, "ndim", 2) == 3
                values["beam"] = "cone" if stays else "parallel"
        self._follow_the_beam(was_solid)

    def forget(self, layer: Layer) -> bool:
        was_read = super().forget(layer)
        self._follow_the_beam(self.solid)
        return was_read

    def _follow_the_beam(self, was_solid: bool) -> None:
        """Give a cone a solid object, and the other beams a flat one."""
        values, ndim = self.values, 2 + self.solid
        fitting = [*phantom_options(ndim).values()]
        if values["object"] not in fitting and getattr(values["object"], "ndim", 0) < ndim:
            values["object"] = fitting[0]
        if self.solid != was_solid:
            values |= {"size": FIRST_SIZES[ndim], "prior": None, "support": None}

    def changes(self) -> Changes:
        values, ndim = self.values, 2 + self.solid
        objects = self._with_layers(phantom_options(2) | phantom_options(3), (Image, Labels))
        sizes = {" × ".join([str(size)] * ndim): size for size in _SIZES[ndim]}
        typed = values["angles"].strip()
        return super().changes() | {
            "object": {"options": objects},
            "views": {"enabled": not typed or bool(as_range(typed))},
            "span": {"enabled": not typed},
            "size": {"options": sizes, "enabled": not isinstance(values["object"], Layer)},
            "distance": {"enabled": values["beam"] != "parallel"},
            "couple": {"visible": False},
        }

    def place(self) -> Placement:
        if isinstance(layer := self.values["object"], Layer):
            return Placement.of_layer(layer, 2 + self.solid)
        size, ndim = self.values["size"], 2 + self.solid
        return Placement.of_shape((_WIDTH,) * ndim).stretched((size,) * ndim)

    def _likeness(self, place: Placement) -> Array:
        if isinstance(chosen := self.values["object"], Layer):
            return plane_of(chosen, self._viewer)
        return phantoms.load(chosen, place.shape[0])

    def _describe(self, stack: bool) -> Task:
        chosen, place, corners = self.values["object"], self.place(), False
        if isinstance(chosen, Layer):
            image = snapshot(np.asarray(values_of(chosen))) if self.solid else self._likeness(place)
            corners = bool(image[~inscribed_disc(image.shape)].any())
            chosen = image_input("object", chosen, image)
        beam = self._beam(place, corners)
        scan = call(
            "nm.simulate",
            chosen,
            beam,
            size=place.shape[0] if isinstance(chosen, str) and not self.solid else None,
            noise=round(self.values["added"] / 100, 6),
            faults=self.values["faults"],
            rng=0,
        )
        return Task(Recipe(scan, ({"support": "all"} if corners else {}) | self._settings()), place)

    def _angles(self) -> Call | list[float]:
        views, typed = self.values["views"], self.values["angles"].strip()
        if not typed:
            return call("np.linspace", 0, self.values["span"], views, endpoint=False)
        return typed_degrees(typed, views)

    def _beam(self, place: Placement, corners: bool) -> Any:
        """Describe a beam that covers the image's disc, or its `corners` too."""
        angles, shape = self._angles(), place.shape
        side = abs(place.scale[-1]) if isinstance(self.values["object"], Layer) else 1
        sizes: dict[str, Any] = {"shape": shape, "pixel_size": side}
        sizes["unit"] = None if place.unit == "pixel" else place.unit
        radius = (math.hypot(*shape[-2:]) if corners else max(shape[-2:])) / 2
        if self.values["beam"] == "parallel":
            if corners:
                return call("nm.ParallelBeam", angles, **sizes)
            plain = side == 1 and not sizes["unit"]
            return angles if plain else call("nm.ParallelBeam", angles, n_bins=max(shape), **sizes)
        distance = round(self.values["distance"] * max(shape[-2:]))
        bins = math.ceil(2 * radius / math.sqrt(1 - (radius / distance) ** 2))
        sizes |= dict.fromkeys(("source_to_axis", "axis_to_detector"), distance * side)
        if not self.solid:
            return call("nm.FanBeam", angles, n_bins=bins, **sizes)
        rows = math.ceil(shape[0] / (1 - radius / distance))
        return call("nm.ConeBeam", angles, detector_shape=(rows, bins), **sizes)
