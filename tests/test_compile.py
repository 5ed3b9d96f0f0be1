"""The cache of compiled kernels, on a small package of its own and on a refinement."""

import subprocess
import sys

import pytest

KERNELS = """
from napari_mart._compile import kernel
from .helpers import scaled

@kernel
def answer(value):
    return scaled(value) + 1
"""
HELPERS = """
from napari_mart._compile import kernel
from .constants import FACTOR

@kernel
def scaled(value):
    return FACTOR * value
"""
CALL = "from toy.kernels import answer; print(answer(10), len(answer.stats.cache_hits))"


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Give the package's folder, and a function that returns its answer and its cache hits."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (package := tmp_path / "toy").mkdir()
    sources = {"__init__": "", "kernels": KERNELS, "helpers": HELPERS, "constants": "FACTOR = 2"}
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)

    def run():
        return subprocess.check_output(
            [sys.executable, "-Bc", CALL], cwd=tmp_path, text=True
        ).strip()

    assert run() == "21 0"
    return package, run


def test_a_kernel_is_compiled_anew_when_anything_that_it_imports_changes(toy):
    package, run = toy
    (package / "unrelated.py").write_text("FACTOR = 5")
    assert run() == "21 1"
    (package / "constants.py").write_text("FACTOR = 3")
    assert run() == "31 0"


def flipped(data):
    """Change the machine code, and leave the pickle around it whole."""
    at = data.index(b"\x7fELF") + 100 if b"\x7fELF" in data else len(data) // 2
    return data[:at] + bytes(byte ^ 255 for byte in data[at : at + 8]) + data[at + 8 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda data: data[:30]), ("nbc", lambda _: b""), ("nbc", flipped)],
)
def test_a_damaged_cache_is_rebuilt(toy, tmp_path, suffix, damage):
    (file,) = tmp_path.rglob(f"kernels.answer*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [toy[1](), toy[1]()] == ["21 0", "21 1"]


REFINE = """
import hashlib, napari_mart as nm
scan = nm.simulate("holes", [7, 37, 67, 97, 127, 157], size=90, noise=0.01, rng=0)
for refine in ("edges", "smooth"):
    print(hashlib.sha256(nm.reconstruct(scan, refine=refine, strength=1).image.data).hexdigest())
"""


def test_a_later_run_gives_the_very_picture_of_the_first(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first, later = (subprocess.check_output([sys.executable, "-c", REFINE]) for _ in range(2))
    assert len(first.split()) == 2
    assert later == first
