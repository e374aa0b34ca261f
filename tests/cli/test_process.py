"""The command as a process: its imports, signals, and a disk that fills."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import rig

from napari_oem.batch.frame_work import FrameWork

INPUTS = ["clip.tif", "flat.tif", "frame.tif"]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.mark.parametrize("arguments", ["--help", "--version", "restore --help"])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "napari_oem", *arguments.split()]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "napari-oem" in ended.stdout
    imported = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "numba", "dask", "napari", "qtpy", "tifffile", "tqdm"}


def test_restoring_a_frame_imports_only_what_it_needs(folder):
    line = "-X importtime -m napari_oem restore frame.tif --flat flat.tif -o out.tif"
    ended = subprocess.run([sys.executable, *line.split()], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    imported = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "tifffile" in imported
    slow = {"av", "dask", "h5py", "matplotlib", "napari", "pandas", "skimage", "zarr"}
    # SciPy loads its subpackages in a way that only their modules are listed.
    assert not imported & (slow | {"scipy.stats._stats_py", "scipy.signal._signaltools"})


@pytest.fixture
def signal_at_frame_2(monkeypatch):
    def arrange(number):
        work = FrameWork.__call__

        def signalling(self, index):
            if index == 2:
                monkeypatch.setattr(FrameWork, "__call__", work)
                signal.raise_signal(number)
            return work(self, index)

        monkeypatch.setattr(FrameWork, "__call__", signalling)

    return arrange


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("output", ["out.tif", "out.mp4", "folder"])
def test_a_signal_leaves_nothing(cli, folder, signal_at_frame_2, number, output):
    signal_at_frame_2(number)
    said = cli(f"restore clip.tif --flat flat.tif -o {output}", status=128 + number)
    assert said.errors == "Stopped.\n"
    assert rig.names_in(folder) == INPUTS


def test_a_stopped_zarr_says_how_to_resume(cli, folder, signal_at_frame_2):
    signal_at_frame_2(signal.SIGTERM)
    line = "restore clip.tif --flat flat.tif -o out.zarr"
    assert "--resume" in cli(line, status=128 + signal.SIGTERM).errors
    assert rig.names_in(folder) == [*INPUTS, "out.zarr.partial"]
    cli("info out.zarr.partial", status=2)
    cli(f"{line} --resume")
    assert "Already done" in cli(f"{line} --resume").out


@posix_only
def test_a_killed_run_resumes_to_the_same_result(cli, folder):
    line = "restore clip.tif --flat flat.tif -o out.zarr"
    pausing = (
        "import sys; from napari_oem.cli import main\n"
        "from napari_oem.batch.resume import Unfinished\n"
        "note = Unfinished.note\n"
        "Unfinished.note = lambda self, c: input('paused\\n') if self.done else note(self, c)\n"
        "main()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", pausing, *line.split()], **pipes) as first:
        assert first.stdout.readline() == "paused\n"
        assert "Another run" in cli(f"{line} --overwrite", status=2).errors
        first.kill()
    assert rig.names_in(folder) == [*INPUTS, "out.zarr.partial"]
    cli(f"{line} --resume")
    cli("restore clip.tif --flat flat.tif -o whole.tif")
    np.testing.assert_array_equal(rig.pixels("out.zarr"), rig.pixels("whole.tif"))


@posix_only
@pytest.mark.parametrize(
    ("output", "limit"), [("out.tif", 60_000), ("out.zarr", 5000), ("out.mp4", 1500)]
)
def test_a_disk_that_fills_keeps_the_old_result(cli, folder, output, limit):
    import resource

    line = f"restore clip.tif --flat flat.tif -o {output} --overwrite"
    cli(line)
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, hard))
    try:
        [error] = cli(line, status=1).errors.splitlines()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert f"Could not write {output}" in error
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before
