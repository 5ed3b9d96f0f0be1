"""The controls that both tabs share: how to fit the data."""

from ..repairs.request import REPAIRS
from ..solvers.methods import METHODS
from ..tomography.settings import MODELS, REFINEMENTS
from .form import Control, button, choice, entry, folded, in_rows, tick
from .marks import REPAIR_COLOURS

SOLVERS = {
    "mart": "Multiplies the pixels of one ray at a time by measured sum / current sum. The "
    "fastest for most scans, and it allows for noise.",
    "newton-cg": "Newton's method on all rays at once, in a few costly steps. Good where rays "
    "overlap much, and it allows for noise.",
    "residual": "One ray at a time, with a step of measured sum − current sum.",
    "bregman": "One ray at a time, with the step that meets its sum exactly.",
    "sor-newton": "One ray at a time, with one Newton step towards its sum.",
    "smart": "MART's factors of all rays at once, averaged.",
    "jacobi-residual": "All rays at once, each with a step of measured sum − current sum.",
    "jacobi-bregman": "All rays at once, each with the step that would meet its sum.",
    "jacobi-newton": "All rays at once, each with one Newton step towards its sum.",
    "newton-sor": "Newton's method on all rays at once, with a few SOR sweeps in each step.",
}
NAMES = {"mart": "MART", "newton-cg": "Newton-CG"}

NUMBERS = {
    "noise": entry(
        "Noise level",
        "auto",
        "The data's standard deviation, or poisson for emitted counts. 0 demands an exact fit.",
    ),
    "omega": entry(
        "ω", "safe value", "The relaxation: below 2, or auto to tune it during the run."
    ),
    "upper": entry("Upper bound", "none", "The highest value that a pixel can have."),
    "strength": entry("Strength", "auto", "How strongly the refinement acts."),
    "prior_scale": entry("Prior scale", "auto", "What takes the prior to the image's units."),
    "tol": entry("Tolerance", "auto", "The relative residual to stop at."),
    "max_iter": entry("Iterations", "auto", "The most iterations to take."),
}

_REPAIRS = {
    "outliers": "Wild bins and stuck pixels, which are left out. They are marked where they lie.",
    "stripes": "Each detector pixel's own offset, which draws rings. The bins are tinted.",
    "levels": "Each view's gain and background. A bar at the left gives its size.",
    "shifts": "Each view's drift. A mark beside the axis gives it, magnified.",
    "tilt": "An axis that leans. A line in each slice gives its place.",
    "hardening": "Thick paths that read too low. The bins are tinted by their correction.",
    "prior": "A sample that was mounted again, so that the prior has to be moved.",
}


def _solvers(names: tuple[str, ...], more: str = "") -> dict[str, Control]:
    return {
        name: Control(
            "radio", SOLVERS[name] + more, value=name == "mart", text=NAMES.get(name, name)
        )
        for name in names
    }


def _paint(role: str) -> Control:
    return button("Paint", f"Paint on the {role}. An image is copied first.")


PAINT_OBJECT = _paint("object")

FITTING = {
    **in_rows("method", _solvers(tuple(NAMES)), 2, "Solver"),
    "refine": choice(
        "Refine",
        {name or "none: maximum entropy": name for name in REFINEMENTS},
        "auto gives the best picture, and an estimate of its error. smooth and edges favour such "
        "objects, and learned is a small network.",
    ),
    "prior": choice(
        "Prior", {"uniform": None}, "What the image should resemble where the views say nothing."
    ),
    "paint:prior": _paint("prior"),
    "support": choice(
        "Support",
        {"auto": None, "all pixels": "all"},
        "Where the object may be: a Labels or Shapes layer. auto is what every view sees.",
    ),
    "paint:support": _paint("support"),
    "repair": tick(
        "Find faults",
        "Undo the faults that the data clearly show. Without this, only those ticked are undone.",
        True,
        "Repairs",
    ),
    **in_rows(
        "repair",
        {
            name: tick(name, _REPAIRS[name])._replace(colour=REPAIR_COLOURS[name])
            for name in REPAIRS
        },
        2,
        " ",
    ),
}

FINE_POINTS = {
    **folded(
        "Noise level, ω and limits",
        NUMBERS
        | {
            "model": choice(
                "Ray model",
                {name: name for name in MODELS},
                "zero-one rays are fastest; strip weighs by area.",
            ),
            "couple": choice(
                "Couple",
                {"auto": None, "yes": True, "no": False},
                "Whether a stack's refinement acts across its slices.",
            ),
        },
    ),
    **folded(
        "Other solvers",
        in_rows(
            "method",
            _solvers(
                tuple(name for name in METHODS if name not in NAMES), " It fits the data exactly."
            ),
            2,
        ),
    ),
}
