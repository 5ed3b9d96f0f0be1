"""Spell the keywords in the library's messages as the flags of the command that is running."""

import contextlib
import contextvars
import inspect
import re
import typing
from collections.abc import Callable, Iterator, Sequence
from typing import Any

_VALUE = r"""'[^']*'|"[^"]*"|\([^()]*\)|True|False|None|[-+]?\d(?:[\w.+-]*\w)?"""
_QUOTED = r"""(?<![\w=])'[^']*'|`[^`]*`"""  # users' text, or a command line

_spell: contextvars.ContextVar[Callable[[str], str]] = contextvars.ContextVar("spell", default=str)


def as_flags(message: object) -> str:
    """Return a `message` with ``--max-iter 5`` for ``max_iter=5``, and so on."""
    return _spell.get()(str(message))


@contextlib.contextmanager
def spelling(command: Callable[[], Callable[..., Any]], typed: Sequence[str]) -> Iterator[None]:
    """Have `as_flags` use the flags of what `command` returns, and keep what the user `typed`."""
    token = _spell.set(lambda message: _respell(message, command(), typed))
    try:
        yield
    finally:
        _spell.reset(token)


def _respell(message: str, command: Callable[..., Any], typed: Sequence[str]) -> str:
    parameters = inspect.signature(command).parameters.values()
    kinds = {one.name: one.annotation for one in parameters if one.kind is one.KEYWORD_ONLY}
    files = [re.escape(word) for word in typed if re.match(r"\w+[=_]", word)]
    keyword = rf"(?<![^\s(])(?P<name>\w+)(?:(?P<set>=)(?P<value>{_VALUE})?)?(?![\w/]|\.\w| \(\d)"

    def flag(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        # A plain word such as "noise" is a keyword only where it is set, or is the subject.
        subject = not match.start() and re.match(" (must|is|has|belongs) ", message[match.end() :])
        if name not in kinds or not (match["set"] or "_" in name or subject):
            return match[0]
        name, switch = name.replace("_", "-"), _is_switch(kinds[name])
        if value is None or switch:
            return f"--{'no-' * (switch and value == 'False')}{name}"
        plain = value[1:-1] if value[0] in "'\"" else value.strip("()").replace(" ", "").lower()
        return f"--{name} {plain}"

    return re.sub("|".join([*files, _QUOTED, keyword]), flag, message)


def _is_switch(annotation: Any) -> bool:
    bare = (
        annotation.__origin__ if typing.get_origin(annotation) is typing.Annotated else annotation
    )
    return bare in (bool, bool | None)
