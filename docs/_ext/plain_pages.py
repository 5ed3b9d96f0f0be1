"""Make a site of pages that are plain Markdown, with no directives in them.

The tables of index.md become the navigation. Those of api.md gain each name's docstring, and
commands.md each command's flags. Links to examples/ lead to the gallery, and a public name in code
type to its docstring.
"""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import napari_mart
from napari_mart.cli import _app

_SECTION = re.compile(r"^## (.*)\n((?:(?!## ).*\n)*)", re.M)
_NAME = re.compile(r"^\| \[`([\w.]+)`\]\(\.\./src/([\w/]+)\.py\) \|[^|]*\|(.*)$", re.M)


def _with_navigation(section: re.Match[str]) -> str:
    pages = "\n".join(re.findall(r"^\| \[.*?\]\((.*?)\.(?:md|rst)\)", section[2], re.M))
    return f"{section[0]}\n```{{toctree}}\n:hidden:\n:caption: {section[1]}\n\n{pages}\n```\n\n"


def _with_docstrings(section: re.Match[str]) -> str:
    entries = "\n".join(_entry(*row) for row in _NAME.findall(section[2]))
    table = re.sub(r"\[(`[\w.]+`)\]\(\.\./src/.*?\)", r"{py:obj}\1", section[0])
    return f"{table}\n```{{eval-rst}}\n{entries}\n```\n\n"


def _entry(name: str, file: str, members: str) -> str:
    """Return the directive for one row. Only the members that the row lists are public."""
    module = file.replace("/", ".")
    if name.isupper():  # whose docstring is found only where it is assigned
        return f".. autodata:: {module}.{name}\n"
    kind = "class" if name[0].isupper() else "function"
    module = "napari_mart" if name.partition(".")[0] in napari_mart.__all__ else module
    listed = ", ".join(re.findall(r"`(\w+)`", members))
    return f".. auto{kind}:: {module}::{name}\n" + (f"   :members: {listed}\n" if listed else "")


def _flags() -> str:
    everything = _app().generate_docs(output_format="markdown", heading_level=2)
    return "\n" + everything[everything.index("### napari-mart ") :]


def _expand(_: Sphinx, page: str, source: list[str]) -> None:
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    text = text.replace("](../examples)", "](gallery/index.rst)")
    if page == "index":
        text = _SECTION.sub(_with_navigation, text)
    elif page == "api":
        text = _SECTION.sub(_with_docstrings, text)
    source[0] = text + (_flags() if page == "commands" else "")


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    for code in list(tree.findall(nodes.literal)):
        name = code.astext().removeprefix("nm.")
        is_command = name == code.astext() and app.env.docname == "commands"
        if (
            name in napari_mart.__all__
            and isinstance(code.parent, nodes.paragraph)
            and not is_command
        ):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=name)
            code.replace_self(link)
            link += code


def _mend_links(_: Sphinx, tree: nodes.document) -> None:
    for link in tree.findall(addnodes.pending_xref):
        if link.get("refdomain") == "py":
            link["py:module"] = "napari_mart"
            if link["reftarget"][0].isupper():  # which may be documented under its own module
                link["refspecific"] = True
        elif link.get("refdomain") == "citation":  # which numpydoc has prefixed, to be unique
            link[0][:] = [nodes.Text(f"[{link['reftarget'].rpartition('-')[2]}]")]


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the steps above."""
    app.connect("source-read", _expand)
    app.connect("doctree-read", _link_names)
    app.connect("doctree-read", _mend_links)
    return {"parallel_read_safe": True}
