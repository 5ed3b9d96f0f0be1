"""Write a recipe as Python that gives the same result."""

import base64
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import atomic_stream
from .recipe import Call, Part, Pixels, Recipe

EMBEDDED_BYTES = 10_000_000
"""A layer up to this size is written into the script. A larger one goes to a file."""

_WIDTH = 88
_UNPACK = '''
def unpack(text):
    """Return the array that is packed in `text`."""
    return np.load(io.BytesIO(base64.b64decode(text)))["values"]
'''


class Script:
    """The Python `text` of a recipe, and the `files` that were written for it to read.

    Parameters
    ----------
    recipe : Recipe
    steps : int, optional
        End after this many iterations, as a run that was stopped did.
    slices : int, optional
        Keep this many slices, as a stack that was stopped did.
    """

    def __init__(self, recipe: Recipe, *, steps: int | None = None, slices: int | None = None):
        self.files: list[Path] = []
        self._imports: set[str] = set()
        self._layers: list[str] = []
        scan = self._assignment("scan", recipe.scan.function, self._arguments(recipe.scan))
        arguments = ["scan", *self._keywords(recipe.settings)]
        if steps is None:
            run = [self._assignment("result", "nm.reconstruct", arguments)]
        else:
            run = [
                self._assignment("states", "nm.iterate", arguments),
                f"result = next(state for state in states if state.iterations == {steps})",
            ]
        image = "image = result.image" + ("" if slices is None else f"[:{slices}]")
        blocks = [
            "\n".join(f"import {module}" for module in sorted(self._imports)),
            "import numpy as np\nimport napari_mart as nm",
            _UNPACK if "base64" in self._imports else "",
            *self._layers,
            "\n".join([scan, *run, image]),
        ]
        self.text = "\n\n".join(filter(None, blocks)) + "\n"

    def _assignment(self, name: str, function: str, arguments: list[str]) -> str:
        line = f"{name} = {function}({', '.join(arguments)})"
        if len(line) <= _WIDTH:
            return line
        return "\n".join([f"{name} = {function}(", *(f"    {one}," for one in arguments), ")"])

    def _arguments(self, node: Call) -> list[str]:
        return [*map(self._expression, node.arguments), *self._keywords(node.keywords)]

    def _keywords(self, keywords: dict[str, Any]) -> list[str]:
        return [f"{name}={self._expression(value)}" for name, value in keywords.items()]

    def _expression(self, node: Any) -> str:
        match node:
            case Call():
                return f"{node.function}({', '.join(self._arguments(node))})"
            case Part(whole, path):
                steps = (f".{step}" if isinstance(step, str) else f"[{step}]" for step in path)
                return self._expression(whole) + "".join(steps)
            case Pixels(variable, name, values):
                stored = self._stored(variable, np.asarray(values))
                self._layers.append(f"# From {name!r}\n{variable} = {stored}")
                return variable
        return repr(node)

    def _stored(self, variable: str, values: Any) -> str:
        """Return an expression for `values`, which no later change to their layer affects."""
        if values.nbytes > EMBEDDED_BYTES:
            path = Path(tempfile.mkdtemp(prefix="napari-mart-")) / f"{variable}.npy"
            with atomic_stream(path) as stream:
                np.save(stream, values)
            self.files.append(path)
            return f"np.load({str(path)!r})"
        self._imports |= {"base64", "io"}
        np.savez_compressed(packed := io.BytesIO(), values=values)
        text = base64.b64encode(packed.getvalue()).decode()
        lines = "\n".join(text[start : start + _WIDTH] for start in range(0, len(text), _WIDTH))
        return f'unpack("""\n{lines}\n""")'
