import subprocess
import sys

import pytest

from napari_mart.cli import main


def test_help_lists_the_commands_and_loads_no_numerics():
    script = (
        "import sys, napari_mart.cli as c; c.main(['--help']); sys.exit('numpy' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    for command in ("demo", "info", "reconstruct", "benchmark", "paper", "scale", "balance"):
        assert command in run.stdout


def test_python_m_passes_on_the_status():
    run = subprocess.run([sys.executable, "-m", "napari_mart", "--version"], capture_output=True)
    assert (run.returncode, run.stdout[:1].isdigit()) == (0, True)


@pytest.mark.parametrize("words", ["rekonstruct", "reconstruct", "info scan.h5 --colour red"])
def test_usage_errors_are_bad_input(capsys, words):
    assert main(words.split()) == 2
    assert capsys.readouterr().err.startswith("error: ")
