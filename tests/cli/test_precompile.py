import os
import subprocess
import sys

import pytest

from napari_oem.cli import precompile
from napari_oem.numerics import compiled


@pytest.fixture
def cold(monkeypatch, tmp_path):
    monkeypatch.setattr(compiled, "THREADS", 2)
    monkeypatch.setattr(compiled, "awaits_compiling", lambda kernel: True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize(
    "reason",
    [
        (compiled, "THREADS", 1),
        (compiled, "awaits_compiling", lambda kernel: False),
        (sys, "frozen", True),
        (sys, "executable", ""),
        (sys, "executable", "/no/such/python"),
    ],
)
def test_no_second_process_where_it_cannot_help(cold, monkeypatch, reason):
    monkeypatch.setattr(*reason, raising=False)
    with precompile.compiling_ahead(True) as second:
        assert second is None


def test_the_second_process_ends_with_a_failed_command(cold):
    with pytest.raises(KeyError), precompile.compiling_ahead(True) as second:
        raise KeyError
    assert second.returncode is not None


@pytest.mark.skipif(os.name == "nt", reason="There it finishes its few seconds of work.")
def test_the_second_process_ends_when_the_first_vanishes(cold, tmp_path):
    with precompile.compiling_ahead(True) as second:
        second.stdin.close()
        assert second.wait(30) == 0
    assert not list(tmp_path.rglob("*.nbc"))


RESTORE = """
from numba.core import event
import napari_oem as oem
from napari_oem.simulation import Probe, tissue
probe = Probe((80, 80), seed=0)
with event.install_recorder("numba:compile") as record:
    oem.restore(probe.frame(tissue((80, 80), seed=0)), oem.calibrate(probe.flat()))
print(*(each.data["dispatcher"].py_func.__module__ for _, each in record.buffer))
"""


@pytest.mark.slow
def test_it_silently_compiles_all_that_a_restoration_would_wait_for(cold, capfd):
    with precompile.compiling_ahead(True) as second:
        assert second.wait(300) == 0
    assert capfd.readouterr() == ("", "")
    modules = subprocess.check_output([sys.executable, "-c", RESTORE], text=True)
    assert "napari_oem.bundle" in modules
    assert "napari_oem.interpolation" not in modules
