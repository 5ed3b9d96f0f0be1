"""The one result type of every solver."""

import dataclasses
from typing import Any

from .._arguments import Array


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A solution, and how it was reached.

    Attributes
    ----------
    x : array
        The solution, or the last finite iterate.
    dual : array or None
        β, one value a constraint, with x = u·exp(Aᵀβ). A refined image has no such form.
    converged : bool
        Whether the residual reached the tolerance.
    reason : str
        Why the run stopped.
    iterations : int
        Whole sweeps, or Newton steps.
    inner_iterations : int or None
        All CG iterations or SOR sweeps within the Newton steps.
    history : dict of arrays
        One value an iteration: the relative ``"residual"``, and the ``"entropy"`` −KL(x, u).
    settings : dict
        The settings of the run, with every automatic choice resolved.
    warnings : list of str
        What the run warned of.

    Examples
    --------
    >>> import napari_mart as nm
    >>> result = nm.solve([[1, 1]], [4])
    >>> result.converged, result.x
    (True, array([2., 2.]))
    """

    x: Any
    dual: Any
    converged: bool
    reason: str
    iterations: int
    inner_iterations: int | None
    history: dict[str, Array]
    settings: dict[str, Any]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.reason}>"
