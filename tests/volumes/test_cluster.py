"""The command on a real cluster of two worker processes, which listens on loopback alone."""

import os
import re
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import napari_mart as nm
from napari_mart.tomography.slabs import Layout

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")

PATIENCE = 120  # seconds; only a test that has failed waits so long


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, expected):  # `expected` compiles the kernels for all workers
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs=no_dashboard,
            local_directory=tmp_path_factory.mktemp("workers"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def address(cluster):
    cluster.wait_for_workers(2, PATIENCE)
    return cluster.scheduler.address


@pytest.fixture
def before_writing(cluster, address):
    """Let a test give each running worker something to do before it writes a slice."""

    def install(action):
        from napari_mart.volumes.store import Store

        write = getattr(Store.write, "original", Store.write)

        def hooked(self, index, image):
            action(index)
            write(self, index, image)

        hooked.original, Store.write = write, hooked

    yield lambda action: cluster.run(install, action)
    cluster.run(install, lambda index: None)


def wait_for(path, process):
    deadline = time.monotonic() + PATIENCE
    while not path.exists():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_workers_write_the_volume_that_threads_do(
    job, address, expected, before_writing, tmp_path
):
    def sign(index):
        (tmp_path / f"wrote-{index}").touch()

    before_writing(sign)
    assert job.run("--scheduler", address) == 0
    assert len(list(tmp_path.glob("wrote-*"))) == len(expected)
    on_cluster, metadata = job.volume(), job.attributes()["ome"]
    assert job.run("--overwrite") == 0
    np.testing.assert_array_equal(on_cluster, job.volume())
    np.testing.assert_array_equal(on_cluster, expected)
    assert metadata == job.attributes()["ome"]


def test_workers_refuse_other_data_and_report_a_failed_slice(job, address, stack, capsys):
    spoilt = stack.copy()
    spoilt[:, 21] = np.nan
    np.save(job.scan, spoilt)
    assert job.run("--scheduler", address) == 1
    assert "Slice 21: The slice failed" in capsys.readouterr().err
    spoilt[:, 5] *= 2
    np.save(job.scan, spoilt)
    assert job.run("--scheduler", address) == 2
    assert "slice 5 differs" in capsys.readouterr().err


def test_a_lazy_image_computes_on_the_cluster_and_its_warnings_come_home(
    cluster, job, stack, expected
):
    import dask.array

    spoilt = stack.copy()
    spoilt[:, 21] = np.nan
    lazy = nm.reconstruct(dask.array.from_array(spoilt), job.angles, center="auto")
    with pytest.warns(nm.DataWarning) as said:  # noqa: PT031
        image = lazy.image.compute(scheduler=cluster)
        deadline = time.monotonic() + PATIENCE
        while len(said) < 2 and time.monotonic() < deadline:  # they travel apart from the image
            time.sleep(0.02)
    assert any("Slice 21: The slice failed" in str(one.message) for one in said)
    np.testing.assert_array_equal(np.delete(image, 21, 0), np.delete(expected, 21, 0))


def test_after_the_command_is_killed_a_rerun_finishes_the_same_volume(
    job, address, expected, before_writing, tmp_path
):
    reached, gate = tmp_path / "reached", tmp_path / "gate"

    def hold(index):
        if index == 25:
            reached.touch()
            while not gate.exists():
                time.sleep(0.02)

    before_writing(hold)
    arguments = [sys.executable, "-m", "napari_mart", *job.command, "--scheduler", address]
    with subprocess.Popen(arguments) as command:
        try:
            wait_for(reached, command)
        finally:
            command.kill()
            command.wait()
            gate.touch()  # the orphaned task goes on, side by side with the rerun
    assert "ome" not in job.attributes()
    assert job.run("--scheduler", address) == 0
    np.testing.assert_array_equal(job.volume(), expected)


@pytest.fixture
def died(before_writing, tmp_path):
    """Kill the first worker that comes to the middle of a certain slab, and leave this file."""
    died = tmp_path / "died"

    def die(index):
        if index == 25 and not died.exists():
            died.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    before_writing(die)
    return died


def test_a_worker_that_is_killed_changes_nothing(job, address, expected, died):
    assert job.run("--scheduler", address) == 0
    assert died.exists()
    np.testing.assert_array_equal(job.volume(), expected)


def test_a_slab_that_dask_gives_up_on_leaves_the_store_unfinished(
    job, cluster, address, expected, died, monkeypatch, capsys
):
    monkeypatch.setattr(cluster.cluster.scheduler, "allowed_failures", 0)
    assert job.run("--scheduler", address) == 2
    assert re.search("is unfinished: .*24, 25, 26", capsys.readouterr().err)
    assert "ome" not in job.attributes()
    assert len(job.marked()) >= 15  # Dask also blames the one task that waited on that worker
    assert job.run() == 0
    np.testing.assert_array_equal(job.volume(), expected)


def test_a_scheduler_that_does_not_answer_costs_no_volume(job, capsys):
    import dask

    assert job.run("--slices", "4:6") == 0
    before = job.files()
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))  # ours, and never listening
        assert job.run("--overwrite", "--scheduler", "tcp://{}:{}".format(*deaf.getsockname())) == 2
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err
    assert job.files() == before


def test_a_cones_slabs_run_on_the_cluster(job, address, monkeypatch):
    lengths = {"source_to_axis": 120, "axis_to_detector": 0, "bin_size": 1}
    cone = nm.ConeBeam(job.angles, detector_shape=(40, 32), **lengths)
    np.save(job.scan, nm.simulate("casting", cone, noise=0.01, rng=0).sinogram)
    monkeypatch.setattr(Layout, "within", lambda *_: Layout(10, 4, 2))
    flags = ["--beam=cone", *(f"--{name.replace('_', '-')}={n}" for name, n in lengths.items())]
    assert job.run(*flags, "--scheduler", address) == 0
    there = job.volume()
    assert job.marked() == [0, 10, 20, 30]
    assert job.run(*flags, "--overwrite") == 0
    np.testing.assert_allclose(there, job.volume(), atol=1e-6)
