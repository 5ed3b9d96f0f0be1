"""The code on the manual's pages runs, as a reader who starts at the top would run it."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

import napari_mart as nm
from napari_mart.cli import _app, main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, *languages):
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    found = [token for token in tokens if token.type in ("fence", "code_block")]
    return [block for block in found if block.info in languages or not languages]


def commands(block):
    lines = re.findall(r"^(?:\$ )?napari-mart (.*)", block.content.replace("\\\n", ""), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def test_there_is_code_to_run():
    assert blocks(PAGES[0], "python")
    assert sum(len(blocks(page, "python")) for page in PAGES) > 30
    for language in ("sh", "console"):
        assert any(commands(block) for page in PAGES for block in blocks(page, language))


@each_page
def test_no_block_escapes_by_its_language(page):
    assert {block.info for block in blocks(page)} <= {"python", "sh", "console", "text", "toml"}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python", "sh")], ids=lambda page: page.stem
)
def test_the_code_runs_and_warns_only_of_repairs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    warnings.filterwarnings("ignore", ".*Repair '", nm.DataWarning)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python", "sh"):
        if block.info == "python":  # padded, so that a traceback names the page's own line
            exec(compile("\n" * (block.map[0] + 1) + block.content, page, "exec"), names)
        for words in commands(block):
            status, complaints = main(words), capsys.readouterr().err.splitlines()
            assert (status, [line for line in complaints if "Repair '" not in line]) == (0, [])


@pytest.mark.parametrize("n_bins", [64, 65])
def test_the_wrapper_for_scikit_image_scores_as_our_own_baseline_does(n_bins):
    page, names = ROOT / "docs" / "benchmarks.md", {"np": np, "nm": nm}
    exec(next(one.content for one in blocks(page) if "def from_skimage" in one.content), names)
    method = {"wrapped": names["from_skimage"](names["iradon"]), "mart": "mart"}
    beam = nm.ParallelBeam(np.arange(0, 180, 3), n_bins=n_bins, center=33.2, pixel_size=0.05)
    scores = nm.benchmark(methods=method, scan=nm.simulate("holes", beam), views=[30])
    errors = {row.method: row.error for row in scores.rows}
    assert errors["wrapped"] == pytest.approx(errors["FBP"], rel=0.05)


def test_commands_on_the_readers_own_files_have_real_flags():
    for page in PAGES:
        for words in (words for block in blocks(page, "console") for words in commands(block)):
            command, *_ = _app().parse_args(words)
            assert command.__name__ == words[0]


@each_page
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8"))
    assert set(linked) == {page.name for page in PAGES[1:]}
