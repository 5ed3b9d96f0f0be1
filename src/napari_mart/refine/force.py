"""The data's force on the pixels, as a penalty's kernel gets it.

On parallel strips the kernel works it out by itself, and so takes many steps in one call. For any
other operator it is worked out beforehand, and a call takes one step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import Array
from .._compile import kernel
from ..model.data_term import DataTerm
from ..operators._line_kernels import smear_lines
from ..operators._phase_kernels import Response, respond
from ..operators.phases import Phases
from ..solvers.operator import aligned_empty
from .crew import Crew, Member, share

_PIXELS_PER_CALL = 2**23  # times steps. A call cannot be stopped.


class Force:
    """The force of r ← `keep`·r + `gain`·residual. By default that is the data term's gradient.

    Outside the support it has no meaning.
    """

    def __init__(
        self, data: DataTerm, threads: int, keep: Array | float = 0.0, gain: Array | float = 1.0
    ) -> None:
        self._data, self._crew, self._keep, self._gain = data, Crew(threads), keep, gain
        self._remembered, self._response = np.zeros_like(data.sums), None
        self._force = aligned_empty(data.geometry.shape, np.float32)
        if isinstance(data.operator, Phases) and data.blind is None:
            self._response = data.operator.response(
                keep, gain * data.weights**2, data.sums, threads
            )

    def drive(self, steps: Callable[..., Any], image: Array, most: int, *state: Any) -> int:
        """Let a kernel take at `most` so many `steps` that follow the force on `image`.

        It is called as ``steps(response, image, force, count, *state, member, stage)``.
        """
        count = min(most, max(_PIXELS_PER_CALL // image.size, 1))
        if self._response is None:
            data, count = self._data, 1
            self._remembered = self._keep * self._remembered + self._gain * data.residual(image)
            self._force = data.force(self._remembered)
        lines = (-1, image.shape[-1])
        arrays = image.reshape(lines), self._force.reshape(lines)
        return self._crew.run(steps, self._response, *arrays, count, *state) // STAGES


STAGES = 3
"""Of each step. The first is `measure`, and a later one begins with `exert`."""


@kernel
def measure(response: Response | None, image: Array, member: Member) -> None:
    """Compare this member's share of the views with the `image`."""
    if response is not None:
        first, last = share(member, response.rays.shape[0])
        respond(image, response, member.rank, first, last)


@kernel
def exert(response: Response | None, force: Array, member: Member) -> None:
    """Fill in the `force` on this member's `pixels`."""
    if response is not None:
        top, bottom = share(member, force.shape[0])
        strip = response.strips[member.rank]
        smear_lines(force, response.shifts, response.slots[1], strip, top, bottom)


@kernel
def pixels(member: Member, image: Array) -> tuple[int, int]:
    """Return the start and the stop of this member's rows in the flat `image`."""
    top, bottom = share(member, image.shape[0])
    return top * image.shape[1], bottom * image.shape[1]
