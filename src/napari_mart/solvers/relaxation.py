"""Choosing the relaxation parameter ω, once or during the run."""

import math

from .._arguments import number
from .._errors import InputError

_PERIOD = 20
"""Sweeps between two choices. Shorter periods take transients for the rate, and drift to ω = 2."""

_HIGHEST = 1.99


def check_omega(omega: object, below: float | None = 2.0) -> float | str | None:
    """Return `omega` as None, ``"auto"`` or a float in its valid range."""
    if omega is None or (isinstance(omega, str) and omega == "auto"):
        return omega
    try:
        return number("omega", omega, above=0, below=below)
    except InputError:
        valid = "0 < omega" + (f" < {below:g}" if below else "")
        raise InputError(f"omega must be None, 'auto' or in {valid}, not {omega!r}.") from None


def best_omega(plain_factor: float) -> float:
    """Return the optimal ω for two blocks, given the convergence factor at ω = 1 (Remark 5)."""
    return 2 / (1 + math.sqrt(1 - plain_factor))


class Relaxation:
    """An ω that stays as it is, or follows the residuals that `observe` is shown.

    Parameters
    ----------
    omega : float, "auto" or None
        None is 1. A tuned ω starts at 1, and needs guarded steps.
    two_blocks : bool
        Whether the SOR theory of Remark 5 holds. Otherwise it only proposes values, and one that
        turns out slower is given up again.
    simultaneous : bool
        Whether ω stretches a Jacobi step whose eigenvalues lie in (0, 1], not an SOR sweep.
    sweeps : int
        How many sweeps lie between two residuals.
    """

    def __init__(
        self,
        omega: float | str | None,
        *,
        two_blocks: bool = False,
        simultaneous: bool = False,
        sweeps: int = 1,
    ) -> None:
        self.tuned = omega == "auto"
        self.given = omega is not None and not self.tuned
        self.omega = float(omega) if self.given and omega is not None else 1.0
        self._two_blocks, self._simultaneous, self._sweeps = two_blocks, simultaneous, sweeps
        self._residuals: list[float] = []
        self._factors: dict[float, float] = {}  # the latest one measured at each ω

    def observe(self, residual: float) -> None:
        """Take note of one iteration's residual."""
        if not self.tuned:
            return
        self._residuals.append(residual)
        if len(self._residuals) < max(_PERIOD // self._sweeps, 2):
            return
        window = len(self._residuals) // 2
        earlier, self._residuals = self._residuals[-1 - window], []
        if earlier > 0 and residual > 0:
            self.omega = self._choose((residual / earlier) ** (1 / (window * self._sweeps)))

    def _choose(self, factor: float) -> float:
        proposal = min(max(self._theory(factor), self.omega), _HIGHEST)
        if self._two_blocks:
            return proposal
        self._factors[self.omega] = factor
        fastest = min(self._factors, key=self._factors.__getitem__)
        if fastest != self.omega:
            return fastest
        slower = min((omega for omega in self._factors if omega > self.omega), default=math.inf)
        return round(min(proposal, (self.omega + slower) / 2), 3)

    def _theory(self, factor: float) -> float:
        omega = self.omega
        if self._simultaneous and factor < 1:
            return 2 / (1 + (1 - factor) / omega)
        if not (omega - 1) ** 0.75 < factor < 1:  # a transient, or as fast as this ω can be
            return omega
        return best_omega(min((factor + omega - 1) ** 2 / (factor * omega**2), 1.0))
