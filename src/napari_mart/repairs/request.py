"""Which repairs the user allows, or insists on."""

from typing import Any, NamedTuple

from .._arguments import choice
from .._errors import InputError, warn

REPAIRS = ("outliers", "stripes", "levels", "shifts", "tilt", "hardening", "prior")
"""The names that ``reconstruct(repair=…)`` takes."""

TURNING_OFF = " To turn this off, pass repair=False, or list only the repairs that you want."


class Wanted(NamedTuple):
    """The repairs that may be made. Unless they are `forced`, each needs clear evidence."""

    names: frozenset[str] = frozenset()
    forced: bool = False

    @classmethod
    def of(cls, repair: Any) -> "Wanted":
        """Read ``repair=``."""
        words = repair.split(",") if isinstance(repair, str) else repair
        if repair is True or (isinstance(repair, str) and repair == "auto"):
            return cls(frozenset(REPAIRS))
        if repair is False or repair is None:
            return cls()
        if not isinstance(words, list | tuple | set | frozenset | dict):
            raise InputError(f"repair must be 'auto', False, or names of REPAIRS, not {repair!r}.")
        names = [word.strip() if isinstance(word, str) else word for word in words]
        for name in names:
            choice("Each name in repair, unless that is 'auto' or False,", name, REPAIRS)
        return cls(frozenset(names), True)

    def only(self, *names: str) -> "Wanted":
        """Return no more than these."""
        return self._replace(names=self.names & set(names))


def announce(findings: dict[str, str]) -> None:
    """Warn of each repair that was made, given what it found by its name."""
    for name, finding in findings.items():
        warn(f"Repair {name!r}: {finding}{TURNING_OFF}", cause=f"repair {name}")
