"""Each docstring example runs by itself, and each public function and class has one."""

import ast
import doctest
import operator
from pathlib import Path

import pytest

import napari_mart as nm

NAMES = [*nm.__all__, *(f"phantoms.{name}" for name in nm.phantoms.__all__)]


def examples():
    """Read the source, and so find those of private names and of the widgets too."""
    for path in sorted(Path(nm.__file__).parent.rglob("*.py")):
        if ">>>" in (source := path.read_text("utf-8")):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Constant) and ">>>" in str(node.value):
                    name = f"{path.stem}:{node.lineno}"
                    yield doctest.DocTestParser().get_doctest(node.value, {}, name, path, 0)


EXAMPLES = list(examples())


def test_each_public_function_and_class_has_an_example():
    found = {"".join(example.docstring.split()) for example in EXAMPLES}
    for name in NAMES:
        public = operator.attrgetter(name)(nm)
        if callable(public) and not name.endswith(("Error", "Warning")):
            assert "".join(public.__doc__.split()) in found, name


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_prints_what_it_says(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not any(doctest.SKIP in line.options for line in example.examples)
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))
