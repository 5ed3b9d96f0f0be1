"""Offer a function's keywords as flags, so that each is declared and documented once."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from typing import Annotated, Any, TypeVar

from cyclopts import Group, Parameter

Command = TypeVar("Command", bound=Callable[..., int])

_TEXT = ("dataset", "unit")  # which stay text even if they look like numbers
_SWITCHES = {"false": False, "off": False, "no": False, "true": True, "on": True, "yes": True}
_PAIRS = {"angle_range": ":", "shape": "x"}  # and what may part their two numbers


def flags_of(
    function: Callable[..., Any], title: str, *, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Add the optional arguments of `function` to a command that takes ``**flags``.

    The command gets those that were given, as text, for `values_for` to convert.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = {p.name: p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD}
        group, descriptions = Group.create_ordered(title), _descriptions(function)
        added = [
            _flag(keyword, descriptions.get(keyword.name, ""), group)
            for keyword in inspect.signature(function).parameters.values()
            if keyword.default is not keyword.empty and keyword.name not in (*own, *without)
        ]
        vars(command)["__signature__"] = signature.replace(parameters=[*own.values(), *added])
        command.__annotations__ |= {flag.name: flag.annotation for flag in added}
        return command

    return decorate


def values_for(function: Callable[..., Any], flags: dict[str, Any]) -> dict[str, Any]:
    """Remove from `flags` those that `function` takes, and return them as Python values."""
    names = [name for name in inspect.signature(function).parameters if name in flags]
    return {name: value_of(name, flags.pop(name)) for name in names}


def _flag(keyword: inspect.Parameter, description: str, group: Group) -> inspect.Parameter:
    either = keyword.annotation == bool | None  # which is automatic unless given
    switch = either or isinstance(keyword.default, bool)
    options = Parameter(
        help=description,
        group=group,
        negative=f"--no-{keyword.name}" if either else (),
        allow_leading_hyphen=not switch,  # as in --angles -60:60
        show_default=not switch and keyword.default is not None,
    )
    annotation = Annotated[keyword.annotation if switch else str | None, options]  # type: ignore[valid-type]
    default = keyword.default if switch or keyword.default is None else str(keyword.default)
    return keyword.replace(kind=keyword.KEYWORD_ONLY, annotation=annotation, default=default)


def _descriptions(function: Callable[..., Any]) -> dict[str, str]:
    entries = re.findall(r"^(\w+) : (.*)\n((?: +.+\n)+)", inspect.getdoc(function) or "", re.M)
    return {
        name: (f"One of {kind[1:-1]}. " if kind.startswith("{") else "")
        + textwrap.dedent(text).replace("\n", " ")
        for name, kind, text in entries
    }


def value_of(name: str, text: object) -> Any:
    """Convert a number, or a list of them with commas. The function itself checks the rest."""
    if not isinstance(text, str) or name in _TEXT:
        return text
    if text.lower() == "none":
        return None
    if name in ("repair", "couple"):
        return _SWITCHES.get(text.lower(), text)
    parts = re.split(f"[,{_PAIRS.get(name, '')}]", text.strip("()[]"))
    try:
        numbers = [
            int(part) if part.strip(" -").isdigit() else float(part) for part in parts if part
        ]
    except ValueError:
        return text
    return numbers if len(parts) > 1 else numbers[0] if numbers else text
