"""The state behind the Ray matrix widget: a tiny scan, and MART on it a ray at a time."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel

from .. import phantoms
from .._arguments import Array, number
from .._errors import InputError, collect_warnings
from ..geometry.parallel import ParallelBeam
from ..solvers.solve import solve
from ..solvers.theory import convergence_factor, optimal_omega
from .fitter import phantom_options
from .form import HELP, Changes, Model, Report, beside, button, choice, entry, slider, tick
from .tasks import Link, Loop
from .views import typed_degrees

_MOST_VIEWS = 24
WHITE = 9  # so that the sums can be checked by hand
_LEAST = 1e-7  # of the brightest pixel. Below it a pixel of the solution is as good as 0.


class Step(NamedTuple):
    """What MART did at one ray."""

    ray: int
    measured: float
    current: float
    factor: float


class Theory(NamedTuple):
    """What is known of a problem without running MART on it."""

    rank: int
    factor: float  # by which a sweep at the present ω shrinks the error
    best_omega: float
    best_factor: float
    creeps: bool  # whether some pixels must reach 0 though no ray is empty


class Lesson(Model):
    """The `object`, the `matrix` of its rays, and the `estimate` that MART has reached."""

    object: Array
    ray: int | None  # that is picked, unless a pixel is
    pixel: int | None
    _painting: Array | None  # as the user left it, for other sizes to be drawn from

    CONTROLS = {  # noqa: RUF012
        "object": choice(
            "Object",
            {name: name for name in ("cross", "blank", *phantom_options(2).values())},
            "What to start from. Paint changes it.",
        ),
        "size": beside(slider("Pixels", 5, (4, 32, 1), "How many the object has along each side.")),
        "paint": tick(
            "Paint", "Drag over the object to paint it. Otherwise a click picks a pixel."
        ),
        "level": beside(slider("Value", WHITE, (0, WHITE, 1), "The value to paint with.")),
        "angles": entry("Angles (°)", "a list", "Type or paste a list of degrees.", "0, 45, 90"),
        "omega": beside(entry("ω", "1", "The relaxation: each factor is raised to this power.")),
        "best": button("Use the best ω", "Take the ω that theory says converges fastest."),
        "ray": button("Step a ray", "Make the next ray's sum right.", ""),
        "view": button("Step a view", "Go through the rays that are left in this view."),
        "sweep": button("Sweep", "Go through the rays that are left in all views."),
        "sweeps": button("10 sweeps", "Do that ten times."),
        "restart": button("Restart", "Go back to the uniform image."),
        "reset": button("Reset", "Go back to the first object, size, angles and ω."),
        "help": HELP,
    }

    def __init__(self, viewer: ViewerModel, loop: Loop) -> None:
        super().__init__(viewer, loop)
        self.theory: Theory | None = None
        self._reset()

    @property
    def current(self) -> Array:
        """The sum of the estimate along each ray."""
        return np.asarray(self.matrix @ self.estimate.ravel())

    @property
    def lit(self) -> Array:
        """The pixels of the ray that is picked, or the rays through the pixel."""
        if self.pixel is not None:
            return np.asarray(self.matrix[:, self.pixel])
        return np.asarray(self.matrix[self.ray or 0] & (self.ray is not None))

    def pick_ray(self, ray: int) -> None:
        """Light a row of the matrix, and its pixels."""
        self.ray, self.pixel = min(max(ray, 0), len(self.matrix) - 1), None
        self.publish()

    def touch(self, row: int, column: int, *, may_paint: bool) -> None:
        """Paint a pixel of the object if that is on, or else light it and its column."""
        if not (may_paint and self.values["paint"]):
            self.ray, self.pixel = None, row * len(self.object) + column
        elif self.object[row, column] != self.values["level"]:
            self.object = self.object.copy()
            self.object[row, column], self._painting = self.values["level"], self.object
            self._pose()
        self.publish()

    def changes(self) -> Changes:
        some = {"enabled": bool(self.object.any())}
        return dict.fromkeys(("ray", "view", "sweep", "sweeps"), some) | {
            "level": {"enabled": self.values["paint"]},
            "best": {"enabled": self.theory is not None},
            "restart": {"enabled": self.steps > 0},
        }

    def report(self) -> Report:
        rays, pixels = self.matrix.shape
        score, notes = f"A has {rays} rays and {pixels} pixels.", []
        if not self.object.any():
            notes.append("The object is blank. Tick Paint, and drag over it.")
        elif (theory := self.theory) is None:
            score += " Working out its rank and the rate…" * self._worker.busy
        else:
            free = pixels - theory.rank
            score += (
                f" Its rank is {theory.rank}, so "
                + (
                    f"entropy settles {free} unknown{'s' * (free > 1)}."
                    if free
                    else "the data settle all."
                )
                + f"\nPredicted convergence factor {theory.factor:.3f} a sweep."
                + f" The best ω is {theory.best_omega:.2f}, with {theory.best_factor:.3f}."
            )
            if theory.creeps:
                notes.append(
                    "Some pixels must reach 0, though none of their rays is empty. MART only "
                    "creeps there, more slowly than any factor."
                )
        return Report(
            f"{self._about_the_pick()}\n{self._about_the_run()}", score, tuple(notes), self._problem
        )

    def _about_the_pick(self) -> str:
        if self.pixel is not None:
            row, column = divmod(self.pixel, len(self.object))
            rays = ", ".join(map(str, np.flatnonzero(self.lit)))
            return (
                f"Pixel {self.pixel}, in row {row} and column {column}, is "
                f"{self.object[row, column]:g} and estimated as {self.estimate[row, column]:.3g}. "
                f"It lies on the rays {rays}."
            )
        if self.ray is None:
            return "Click a row of A to light its ray, or a pixel to light its column."
        step, angle = self.last, self.angles[self.views[self.ray]]
        taken = step is not None and step.ray == self.ray
        _, measured, current, factor = step if step and taken else self._step_at(self.ray)
        return (
            f"Ray {self.ray}, at {angle:g}°: measured sum {measured:.4g}, current sum "
            f"{current:.4g}, factor {factor:.4g}. Its {self.lit.sum()} pixel(s) "
            f"{'were' if taken else 'would be'} multiplied by that."
        )

    def _about_the_run(self) -> str:
        if not self.object.any():
            return ""
        sweeps, rays = divmod(self.steps, len(self.matrix))
        error = np.linalg.norm(self.estimate - self.object) / np.linalg.norm(self.object)
        words = f"After {sweeps} sweep(s) and {rays} ray(s): "
        words += f"residual {self._residual():.2g}, error {error:.1%}."
        if len(self._residuals) > 2 and min(self._residuals[-2:]) > 1e-13:
            words += (
                f" The last sweep's factor was {self._residuals[-1] / self._residuals[-2]:.3f}."
            )
        return words

    def open(self) -> None:
        super().open()
        if self.theory is None:
            self._predict()

    def _take(self, name: str, value: Any) -> None:
        rays, next_ray = len(self.matrix), self.steps % len(self.matrix)
        counts = {"ray": 1, "view": int(np.sum(self.views[next_ray:] == self.views[next_ray]))}
        counts |= {"sweep": rays - next_ray, "sweeps": 10 * rays - next_ray}
        if name in counts:
            self._advance(counts[name])
        elif name == "restart":
            self._restart()
        elif name == "reset":
            self._reset()
        elif name == "best" and self.theory:
            self._change("omega", f"{min(self.theory.best_omega, 1.99):.2f}")
        elif name in ("object", "size", "angles", "omega"):
            self._change(name, value)
        else:
            self.put(name, value)

    def _change(self, name: str, value: Any) -> None:
        """Pose the problem anew. A `value` that cannot be used leaves all as it was."""
        before = dict(self.values)
        try:
            self.put(name, value)
            self._read_controls()
        except InputError:
            self.values = before
            raise
        if name == "size" and self._painting is not None:
            nearest = (
                (2 * np.arange(size := self.values["size"]) + 1) * len(self._painting) // (2 * size)
            )
            self.object = self._painting[np.ix_(nearest, nearest)]
        elif name in ("object", "size"):
            self.object, self._painting = _drawn(self.values["object"], self.values["size"]), None
        self._pose()

    def _reset(self) -> None:
        self.values = self.defaults()
        self._change("object", self.values["object"])

    def _read_controls(self) -> None:
        omega = self.setting("omega")
        omega = number("ω", 1 if omega is None else omega, above=0, below=2)
        if ":" in (text := self.values["angles"]):
            raise InputError("List the angles one by one, as in 0, 45, 90.")
        if len(angles := typed_degrees(text, 0)) > _MOST_VIEWS:
            raise InputError(f"There is room for {_MOST_VIEWS} angles, not {len(angles)}.")
        self.omega, self.angles = omega, angles
        self.matrix, self.views = _rays(tuple(angles), self.values["size"])

    def _pose(self) -> None:
        self.sums = self.matrix @ self.object.ravel()
        self._restart()
        self._predict()

    def _restart(self) -> None:
        self.estimate = np.full(self.object.shape, self.object.mean())
        self.steps = 0
        self._residuals: list[float] = []  # after each sweep
        self.last: Step | None = None
        self.ray = self.pixel = None

    def _step_at(self, ray: int) -> Step:
        measured, current = self.sums[ray], self.estimate.ravel()[self.matrix[ray]].sum()
        return Step(ray, measured, current, (measured / current) ** self.omega if current else 1.0)

    def _advance(self, count: int) -> None:
        self.estimate = self.estimate.copy()
        for _ in range(count):
            self.last = step = self._step_at(self.steps % len(self.matrix))
            self.estimate.ravel()[self.matrix[step.ray]] *= step.factor
            self.steps, self.ray, self.pixel = self.steps + 1, step.ray, None
            if step.ray == len(self.matrix) - 1:
                self._residuals.append(self._residual())

    def _residual(self) -> float:
        return float(np.linalg.norm(self.sums - self.current) / np.linalg.norm(self.sums))

    def _predict(self) -> None:
        self.theory, self._posed = None, (posed := (self.matrix, self.sums, self.omega))
        if not (self.is_open and self.object.any()):
            self._worker.stop()
            return

        def work(link: Link) -> None:
            link.report(_theory(*posed))

        def take(theory: Theory) -> None:
            self.theory = theory if posed is self._posed else self.theory

        self._worker.start(work, take, self._complain)


@functools.lru_cache(1)
def _rays(angles: tuple[float, ...], size: int) -> tuple[Array, Array]:
    """Return the zero-one matrix of a detector that sees the corners too, and each row's view."""
    rays = ParallelBeam(angles, shape=size).rays("zero-one", "all")
    return rays.matrix().toarray() > 0, rays.views


def _drawn(name: str, size: int) -> Array:
    if name == "blank":
        return np.zeros((size, size))
    if name == "cross":
        arm = abs(np.arange(size) - (size - 1) / 2) <= size / 8
        inner = np.minimum(np.arange(size), np.arange(size)[::-1]) >= max(size // 8, 1)
        image = 1 + 5.0 * (np.outer(arm, inner) | np.outer(inner, arm))
        image[: math.ceil(size / 6), -math.ceil(size / 6) :] = WHITE
        return image
    fine = phantoms.load(name, 8 * size).reshape(size, 8, size, 8).mean(axis=(1, 3))
    return np.asarray(np.round(WHITE * fine / fine.max()))


def _theory(matrix: Array, sums: Array, omega: float) -> Theory:
    A = matrix.astype(float)
    rank = np.linalg.matrix_rank(A @ A.T if len(A) < A.shape[1] else A.T @ A, hermitian=True)
    with collect_warnings():
        x = solve(A, sums, method="newton-cg", tol=1e-10).x
    dark = matrix[sums == 0].any(axis=0)
    creeps = bool((x[~dark] < _LEAST * x.max()).any())
    best = optimal_omega(A, x)
    factors = (convergence_factor(A, x, omega=one) for one in (omega, best))
    return Theory(int(rank), next(factors), best, next(factors), creeps)
