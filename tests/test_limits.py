"""Limits on memory and cores, and inputs that are beyond them."""

import io
import tracemalloc
import zipfile

import h5py
import numpy as np
import psutil
import pytest
import scipy.sparse

import napari_mart as nm
from napari_mart import _limits, _memory, _threads
from napari_mart.cli import main
from napari_mart.tomography import budget

GIB, ANGLES = 2**30, np.arange(0, 180, 15)


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def mount(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(_limits, "_MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(_limits, "_MOUNT", tmp_path)
        _limits.cpu_quota.cache_clear()

    yield mount
    _limits.cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/step/memory.max": "max", "slurm/job/step/cpu.max": "max 100000"}
            | {"slurm/job/memory.max": 9 * GIB, "slurm/job/memory.current": 9 * GIB}
            | {"slurm/job/memory.stat": f"anon 5\nactive_file 7\ninactive_file {GIB // 8 - 7}"}
            | {"slurm/cpu.max": "50000 100000"},
        ),
        (  # a container sees its own group at the top, under the host's name for it
            "4:memory:/docker/7f\n2:cpu,cpuacct:/docker/7f\n0::/",
            {"memory/memory.limit_in_bytes": 9 * GIB, "memory/memory.usage_in_bytes": 9 * GIB}
            | {"memory/memory.stat": f"total_active_file 0\ntotal_inactive_file {GIB // 8}"}
            | {"cpu/cpu.cfs_quota_us": 100000, "cpu/cpu.cfs_period_us": 100000},
        ),
    ],
)
def test_control_groups_of_both_versions(groups, monkeypatch, membership, files):
    monkeypatch.setattr(_threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    groups("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000})
    assert _threads.cores() == 64
    groups(membership, files)
    assert (_memory.available_memory(), _threads.cores()) == (GIB // 8, 1)


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux tells how much of a limit is used")
@pytest.mark.parametrize(("limit", "use"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_resource_limits(limit, use):
    process, limit = psutil.Process(), getattr(psutil, limit)
    before = process.rlimit(limit)
    process.rlimit(limit, (getattr(process.memory_info(), use) + GIB // 4, before[1]))
    try:
        with pytest.raises(nm.InputError, match=r"only 2\d\d MiB is free"):
            nm.phantoms.load("holes", 4000)
    finally:
        process.rlimit(limit, before)


@pytest.fixture
def capped(monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 2 * GIB)


WIDE = nm.ParallelBeam(ANGLES, n_bins=10**9, shape=8)
SPREAD = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**10, 10**10))
JOBS = {
    "phantom": lambda: nm.phantoms.load("holes", 10**6),
    "simulate": lambda: nm.simulate("holes", WIDE),
    "simulate an image": lambda: nm.simulate(np.ones((8, 8)), WIDE),
    "project": lambda: nm.project(np.ones((8, 8)), WIDE),
    "project a large image": lambda: nm.project(np.broadcast_to(1, (10**6,) * 2), ANGLES),
    "refine": lambda: nm.reconstruct(np.ones((12, 4000)), ANGLES, refine="auto"),
    "trips": lambda: nm.distribute_trips(np.ones(10**6), np.ones(10**6)),
    "scale": lambda: nm.scale_matrix(SPREAD),
    "balance": lambda: nm.balance_matrix(SPREAD),
    "solve": lambda: nm.solve(SPREAD, [1]),
}


@pytest.mark.parametrize("name", JOBS)
def test_an_oversized_job_is_refused_with_its_need(capped, name):
    with pytest.raises(nm.InputError, match=r"needs about [\d,.]+ GiB of memory, but only 2\.0"):
        JOBS[name]()


def test_a_header_that_overstates_is_refused_with_its_file(capped, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("data.npy", header.getvalue())
    (tmp_path / "a.mtx").write_text("%%MatrixMarket matrix array real general\n999999 999999\n1\n")
    nm.reconstruct(nm.simulate("holes", ANGLES, size=16)).save("result.h5")
    for name, shape in (("result.h5", (10**6, 10**6)), ("a.h5", (10**12, 4, 4))):
        with h5py.File(name, "a") as file:
            file.pop("image", None)
            file.create_dataset("image", shape, "f8", chunks=True)
    lines = [f"info {name}" for name in ("a.npy", "a.npz", "a.h5", "result.h5")]
    for line in (*lines, "scale -o x.mtx a.mtx", "balance -o x.mtx a.npy"):
        assert main(line.split()) == 2
        said = capsys.readouterr().err
        assert line.split()[-1] in said
        assert "GiB" in said or "8,000,000,000,000 bytes" in said
        assert "--" not in said


def test_a_large_table_is_refused_before_it_is_read(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(b"1,2\n" * 10**5)
    monkeypatch.setattr(_memory, "available_memory", lambda: 2**25)
    with pytest.raises(nm.InputError, match=r"a\.csv as text needs about \d+ MiB"):
        nm.read_scan(path, "0:180")


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_row_may_be_longer_than_the_csv_module_lets_a_cell_be(tmp_path, quote):
    cells = [f"{quote}{value}.25{quote}" for value in range(30000)]
    (path := tmp_path / "a.tsv").write_text("\n".join(["\t".join(cells)] * 2))
    assert nm.read_scan(path, [0, 90], kind="line-integrals").sinogram[1, -1] == 29999.25


def test_the_estimate_covers_a_refinement(monkeypatch):
    scan, needs = nm.simulate("holes", ANGLES, size=160, noise=0.01, rng=0), []
    monkeypatch.setattr(budget, "require_memory", lambda need, *_: needs.append(need))
    nm.reconstruct(scan, refine="auto")  # which may compile
    tracemalloc.start()
    nm.reconstruct(scan, refine="auto")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.8 * peak < needs[-1] < 2 * peak
