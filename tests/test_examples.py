import doctest
import importlib
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from dense import rms

import napari_oem as oem
from napari_oem.simulation import sample_path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
HOMES = sorted(
    {getattr(getattr(oem, n), "__module__", "napari_oem.simulation") for n in oem.__all__}
)


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_plain_script_restores_the_chart(tmp_path, monkeypatch):
    run("restore_frame.py", monkeypatch, tmp_path)
    paths = tmp_path / "chart_restored.tif", tmp_path / "chart_restored_uncertainty.tif"
    image, std, truth = (
        np.asarray(oem.read_frames(path)) for path in (*paths, sample_path("chart", "truth"))
    )
    assert rms(((image - truth) / std)[np.isfinite(std) & (truth > 0)]) < 1.3


def test_the_live_script_records_every_frame(tmp_path, monkeypatch, capsys):
    run("live_camera.py", monkeypatch, tmp_path)
    assert re.search(r"Frame \d+: mean brightness 0\.\d+", capsys.readouterr().out)
    assert oem.read_frames(tmp_path / "live.tif").shape == (30, 192, 256)


@pytest.mark.parametrize("home", HOMES)
def test_the_examples_in_docstrings_run(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(importlib.import_module(home)).failed == 0
