"""The layers of docs/architecture.md are those of the code."""

import ast
import graphlib
import importlib.util
import re
import sys
from pathlib import Path

import napari_mart

ROOT = Path(napari_mart.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Return our own modules that `module` imports anywhere, even for types alone."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            name = "." * node.level + (node.module or "")
            base = importlib.util.resolve_name(name, module.rpartition(".")[0])
            found |= {base, f"{base}.__init__", *(f"{base}.{one.name}" for one in node.names)}
    return found & FILES.keys() - {module}


def test_imports_run_in_no_circle():
    order = graphlib.TopologicalSorter({module: imports(module) for module in FILES})
    assert set(order.static_order()) == set(FILES)


def test_imports_run_down_the_layers():
    layers = re.findall(r"^  (\w+)/ ", PAGE, re.M)
    assert set(layers) == {path.parent.name for path in ROOT.glob("*/__init__.py")}
    ranks = {m: layers.index(m.split(".")[1]) for m in FILES if m.split(".")[1] in layers}
    for module, rank in ranks.items():
        assert all(ranks.get(other, 0) <= rank for other in imports(module)), module


def test_the_call_that_the_page_follows_is_the_one_that_runs():
    steps, called = re.findall(r"^ *(\w[\w.]*) +(\w+/\w+\.py) ", PAGE, re.M), {}

    def note(frame, event, _):
        code = frame.f_code
        called.setdefault((code.co_qualname, "/".join(Path(code.co_filename).parts[-2:])))

    scan = napari_mart.simulate("holes", range(0, 180, 45), size=86)
    sys.setprofile(note)
    try:
        napari_mart.reconstruct(scan, refine="smooth")
    finally:
        sys.setprofile(None)
    assert len(steps) > 10
    assert [step for step in called if step in steps] == steps
