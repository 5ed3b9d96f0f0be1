"""What the package promises as a whole."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import napari_mart as nm


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_public_names():
    assert set(nm.__all__) == {
        "ConvergenceWarning", "DataWarning", "InfeasibleError", "InputError",
        "FanBeam", "Lines", "ParallelBeam", "PhaseSpace", "Reconstruction", "Result", "Scan",
        "SystemMatrix", "Cameras", "ConeBeam",
        "find_center", "iterate", "load", "project", "ray_matrix", "ray_sums", "read_scan",
        "reconstruct", "simulate", "benchmark", "phantoms",
        "METHODS", "REPAIRS", "convergence_factor", "optimal_omega", "solve",
        "balance_matrix", "distribute_trips", "fit_table", "scale_matrix",
    }  # fmt: skip


def test_the_library_loads_nothing_heavy():
    loaded = python(
        "import sys, napari_mart as nm\n"
        "assert 'numba' not in sys.modules\n"
        "nm.reconstruct(nm.simulate('blobs', [0, 60, 120], size=16))\n"
        "print(*sys.modules)"
    )
    assert not {"qtpy", "PyQt6", "napari", "matplotlib", "dask"} & set(loaded.split())


def test_a_second_process_reuses_the_compiled_kernels():
    code = (
        "import napari_mart as nm; from napari_mart.operators._line_kernels import sweep\n"
        "nm.reconstruct([[0, 1, 2, 0]] * 2, [0, 90])\n"
        "print(len(sweep.stats.cache_hits), len(sweep.stats.cache_misses))"
    )
    python(code)
    assert python(code) == "1 0"


def test_an_install_with_nowhere_to_write(tmp_path):
    package = tmp_path / "napari_mart"
    shutil.copytree(Path(nm.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file in the place of each folder does.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    code = "import napari_mart as nm; print(nm.__file__, nm.solve([[1, 1]], [4]).x)"
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], blocked)
    printed = python(code, PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR="", **homes)
    assert printed == f"{package / '__init__.py'} [2. 2.]"
