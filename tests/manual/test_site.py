"""The site builds offline and without a warning, and its reference is complete."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_mart as nm
from napari_mart.cli import _COMMANDS, main

ROOT = Path(__file__).parents[2]
OFFLINE_SPHINX = """
import os, sys
from sphinx.cmd.build import main

def stop(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        print("The build reached for", arguments, file=sys.stderr)
        os._exit(1)

sys.addaudithook(stop)
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Build a copy. Of the examples, which test_examples.py runs, the gallery runs only one."""
    pytest.importorskip("sphinx")
    folder = tmp_path_factory.mktemp("manual")
    built = shutil.ignore_patterns("_build", "gallery")
    for part in ("docs", "examples"):
        shutil.copytree(ROOT / part, folder / part, ignore=built)
    flags = ["--quiet", "--fail-on-warning", "-D", "sphinx_gallery_conf.filename_pattern=fan_beam"]
    command = [sys.executable, "-c", OFFLINE_SPHINX, *flags, "docs", "site"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return folder / "site"


def page(site, name):
    return (site / f"{name}.html").read_text("utf-8")


def test_every_public_name_has_its_docstring(site):
    names = {*nm.__all__, *(f"phantoms.{name}" for name in nm.phantoms.__all__)} - {"phantoms"}
    entries = re.findall(r'<dt class="sig sig-object py" id="([\w.]+)"', page(site, "api"))
    assert {name for name in names if not any(e.endswith(f".{name}") for e in entries)} == set()
    assert "napari_mart.Reconstruction.save" in entries
    text = " ".join(re.sub("<.*?>", "", page(site, "api")).split())
    assert "Gordon, Bender and Herman [1]." in text
    assert "[1] R. Gordon, R. Bender" in text
    assert "<ol" not in page(site, "api")  # in a citation of one line, an initial starts a list
    assert 'href="api.html#napari_mart.reconstruct"' in page(site, "raw-scan")


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_its_flags(site, command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    main([command, "--help"])
    _, section = page(site, "commands").split(f'<section id="napari-mart-{command}">')
    flags = re.compile(r"--[a-z][\w-]*")
    assert set(flags.findall(section.split("</section>")[0])) == set(
        flags.findall(capsys.readouterr().out)
    )


def test_the_gallery_has_every_example_and_shows_its_picture(site):
    for example in ROOT.glob("examples/*.py"):
        assert f'href="{example.stem}.html"' in page(site, "gallery/index")
    (picture,) = re.findall(r'<img src="(.*?)"', page(site, "gallery/fan_beam"))
    assert (site / "gallery" / picture).stat().st_size > 10_000


def test_no_page_loads_anything_from_a_network(site):
    for path in site.rglob("*.html"):
        loaded = re.findall(
            r'<(?:script|link|img)[^>]*(?:src|href)="(.*?)"', path.read_text("utf-8")
        )
        assert loaded
        assert [address for address in loaded if "//" in address] == [], path
