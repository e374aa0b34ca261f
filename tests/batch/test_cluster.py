import os
import socket
import time

import numpy as np
import pytest
import rig
from distributed import Client, LocalCluster

import napari_oem as oem
from napari_oem.batch import cluster as batch_cluster
from napari_oem.cli import main

FRAMES = 64


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=60,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def our_plugins(client):
    def names(dask_worker):
        return [name for name in dask_worker.plugins if name.startswith("napari-oem")]

    return client.run(names)


def assert_same_results(first, second):
    for one, other in zip(first.outputs, second.outputs, strict=True):
        np.testing.assert_array_equal(rig.pixels(one), rig.pixels(other))


def test_a_cluster_gives_the_same_files_though_a_worker_is_lost(tmp_path, client, monkeypatch):
    """One test, since starting workers is most of its time."""
    address, calibration = client.scheduler.address, rig.calibration()
    clip = rig.write(tmp_path / "in" / "a.tif", rig.clip(FRAMES))
    rig.write(tmp_path / "in" / "b.tif", rig.clip(3, seed=1))
    (tmp_path / "in" / "c.tif").write_bytes(b"")
    here = oem.restore_files(tmp_path / "in", calibration, tmp_path / "here")

    sent, pack = [], batch_cluster.Parcel.__init__
    monkeypatch.setattr(
        batch_cluster.Parcel, "__init__", lambda *parts: (sent.append(parts[1]), pack(*parts))[1]
    )
    workers = set(client.nthreads())

    def lose_a_worker(_fraction, stage):
        if stage == f"frame 9 of {FRAMES}" and set(client.nthreads()) == workers:
            client.run(os._exit, 1, workers=[min(workers)], on_error="ignore")

    there = oem.restore_files(
        tmp_path / "in",
        calibration,
        tmp_path / "there",
        output_format="zarr",
        scheduler=address,
        progress=lose_a_worker,
    )
    assert min(workers) not in client.nthreads()
    assert_same_results(here[0], there[0])
    assert_same_results(here[1], there[1])
    assert isinstance(there[2].error, oem.InputError)
    # One parcel holds the calibration, and the restorers of the two clips only refer to it.
    assert [b"napari_oem.bundle.calibration" in parcel for parcel in sent] == [True, False, False]

    client.wait_for_workers(2)
    calibration.save(tmp_path / "probe.oemcal")
    arguments = [clip, "--calibration", tmp_path / "probe.oemcal", "-o", tmp_path / "out.tif"]
    with pytest.raises(SystemExit, match="0"):
        main(["restore", *map(str, arguments), "--scheduler", address])
    np.testing.assert_array_equal(rig.pixels(tmp_path / "out.tif"), rig.pixels(here[0].outputs[0]))
    assert not any(our_plugins(client).values())


def test_a_run_that_is_killed_leaves_no_plugins(client):
    def left(dask_scheduler):
        names = [*dask_scheduler.worker_plugins, *dask_scheduler.plugins]
        return [name for name in names if name.startswith("napari-oem")]

    cluster = batch_cluster.Cluster(client.scheduler.address, rig.calibration())
    assert all(our_plugins(client).values())
    cluster._client.close()  # All that a scheduler sees of a killed process.
    for _ in range(200):
        if not any(our_plugins(client).values()):
            break
        time.sleep(0.05)
    assert not any(our_plugins(client).values())
    assert not client.run_on_scheduler(left)


@pytest.mark.parametrize("since", ["the start", "Ready"])
def test_a_worker_with_another_version_is_refused(tmp_path, client, since):
    def set_version(version):
        oem.__version__ = version

    def progress(_fraction, stage):
        if stage == since:
            client.run(set_version, "0.0.9")

    clip, address = rig.write(tmp_path / "a.tif", rig.clip(2)), client.scheduler.address
    progress(0, "the start")
    try:
        with pytest.raises(oem.InputError, match=r"has napari-oem 0\.0\.9, and this is"):
            oem.restore_files(
                clip, rig.calibration(), tmp_path / "b.tif", scheduler=address, progress=progress
            )
    finally:
        client.run(set_version, oem.__version__)
    assert rig.names_in(tmp_path) == ["a.tif"]
    assert not any(our_plugins(client).values())


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(batch_cluster, "_CONNECT_SECONDS", 0.3)
    clip = rig.write(tmp_path / "a.tif", rig.clip(2))
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(oem.InputError, match=address):
            oem.restore_files(clip, rig.calibration(), tmp_path / "out.tif", scheduler=address)
    assert rig.names_in(tmp_path) == ["a.tif"]
