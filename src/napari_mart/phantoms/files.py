"""The TOML files that define phantoms and suites."""

import inspect
import tomllib
import typing
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .._errors import InputError, listing
from ..io._reading import existing

FORMAT_VERSION = 1

_LARGEST = 2**20  # bytes
_DEEPEST = 32  # levels of lists and tables, of which the formats use four
_POSITIVE = ("radii", "width", "count")


def read_definition(path: Path) -> dict[str, Any]:
    """Read the file of a phantom or a benchmark suite, and check its format version."""
    if (path := existing(path)).stat().st_size > _LARGEST:
        raise InputError(f"{path} is too large for a definition, which has at most 1 MiB.")
    too_deep = InputError(f"{path} nests lists or tables over {_DEEPEST} deep. Check its brackets.")
    try:
        text = path.read_text(encoding="utf-8-sig")
        # The parser takes minutes over a key of very many parts.
        if any(line.partition("=")[0].count(".") > 999 for line in text.splitlines()):
            raise too_deep
        definition = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as UTF-8 TOML: {error}.") from None
    level: list[Any] = [definition]
    for _ in range(_DEEPEST):
        inner = (one.values() if isinstance(one, dict) else one for one in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    version = definition.pop("version", None)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this release reads files that begin "
            f"with 'version = {FORMAT_VERSION}'."
        )
    return definition


def check_keys(table: dict[str, Any], known: Collection[str]) -> None:
    """Refuse a key that would otherwise be ignored."""
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"Unknown key {listing(unknown)}. The keys here are {listing(known)}.")


def build(make: Callable[..., Any], key: str, entries: object) -> list[Any]:
    """Call `make` for each of the `entries` under `key`, whose numbers must suit its signature."""
    if not (isinstance(entries, list) and all(isinstance(one, dict) for one in entries)):
        raise InputError(f"{key} must be a list of tables, each of which begins with [[{key}]].")
    parameters = inspect.signature(make).parameters
    for entry in entries:
        check_keys(entry, parameters)
        for name, parameter in parameters.items():
            if name in entry or parameter.default is parameter.empty:
                _check_numbers(f"{name} in {key}", entry.get(name), parameter)
    return [make(**entry) for entry in entries]


def _check_numbers(label: str, value: object, parameter: inspect.Parameter) -> None:
    count, positive = len(typing.get_args(parameter.annotation)), parameter.name in _POSITIVE
    values: list[Any] = value if count and isinstance(value, list) else [value]
    kinds = (int,) if parameter.annotation is int else (int, float)
    least = 1e-6 if positive else -1e6
    sound = all(type(one) in kinds and least <= one <= 1e6 for one in values)
    if len(values) != max(count, 1) or not sound:
        wanted = (
            f"a list of {count} numbers" if count else f"a {'whole ' * (len(kinds) == 1)}number"
        )
        raise InputError(f"{label} must be {wanted} from {least:g} to 1e6, not {value!r}.")
