"""Putting a run's state, and the library's warnings, into the panel's words."""

import re

from ..measured.angles import CONVERT
from ..repairs.request import TURNING_OFF
from .fitting import NAMES
from .form import Control
from .runs import Frame, StackRun

STALE = "The settings have changed since this picture was made."


def standing_of(frame: Frame, *, can_continue: bool) -> str:
    """Say where a run stands that is not under way."""
    result, stacked = frame.result, isinstance(frame.run, StackRun)
    if result and frame.is_final:
        end = "Not converged: see above." if result.reason in frame.warnings else result.reason
        thinned = 0 < len(frame.iterates) <= frame.total
        return end + f" The slider holds {len(frame.iterates)} of the iterates." * thinned
    if not stacked and frame.count < frame.total:
        if not frame.count:
            return f"Iterate 0 of {frame.total}: where the run starts."
        residual = frame.curves["residual"][frame.count]
        return f"Iterate {frame.count} of {frame.total}: the residual is {residual:.2g}."
    reached = f"{frame.count} of {frame.total} slices" if stacked else f"iteration {frame.count}"
    stopped = f"Stopped after {reached}." if frame.count else "Stopped before the first iteration."
    return stopped + " Continue goes on from here." * can_continue


def means_of(frame: Frame) -> str:
    """Say what was used where the library had the choice, as in "MART with ω = 1"."""
    used = frame.result.settings if frame.result else {}
    if not isinstance(method := used.get("method"), str):
        return ""
    words = NAMES.get(method, method)
    if method != "newton-cg":
        words += f" with ω = {frame.omega:.3g}"
    refine = used.get("refine")
    return words + (f", refined as {refine!r}." if isinstance(refine, str) else ".")


def with_controls(note: str, controls: dict[str, Control]) -> str:
    """Say which of the `controls` stand for the keywords in a message of the library."""
    note = note.replace(TURNING_OFF, "")
    keywords = dict.fromkeys(re.findall(r"(\w+)=|\b([a-z]+(?:_[a-z]+)+)\b", note))
    named = [controls.get("".join(keyword)) for keyword in keywords]
    named += [controls.get("angle_unit")] * (CONVERT in note)
    paths = [
        " → ".join(filter(None, [one.fold, one.title or one.text]))
        for one in named
        if one and one.visible
    ]
    return f"{note} In this panel: {'; '.join(dict.fromkeys(paths))}." if paths else note
