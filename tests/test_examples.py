import doctest
import importlib
import inspect
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from dense import rms

import napari_oem as oem
from napari_oem.simulation import sample_path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
PACKAGES = (oem, oem.live, oem.simulation)
EXPORTED = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
PUBLIC = {name: thing for name, thing in EXPORTED.items() if not inspect.ismodule(thing)}
HOMES = sorted({inspect.getmodule(thing).__name__ for thing in EXPORTED.values()})


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def error_in_deviations(stem):
    """Of a saved restoration of the sample chart."""
    paths = f"{stem}.tif", f"{stem}_uncertainty.tif", sample_path("chart", "truth")
    image, std, truth = (np.asarray(oem.read_frames(path)) for path in paths)
    return rms(((image - truth) / std)[np.isfinite(std) & (truth > 0)])


def test_the_plain_script_restores_the_chart(tmp_path, monkeypatch):
    run("restore_frame.py", monkeypatch, tmp_path)
    assert error_in_deviations(tmp_path / "chart_restored") < 1.3


def test_the_live_script_records_every_frame(tmp_path, monkeypatch, capsys):
    run("live_camera.py", monkeypatch, tmp_path)
    assert re.search(r"Frame \d+: mean brightness 0\.\d+", capsys.readouterr().out)
    assert oem.read_frames(tmp_path / "live.tif").shape == (30, 192, 256)


@pytest.mark.parametrize("home", HOMES)
def test_the_examples_in_docstrings_run(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # With none of the module's own names, as when a reader pastes them.
    assert doctest.testmod(importlib.import_module(home), globs={}).failed == 0


def test_every_public_name_has_an_example_that_is_run():
    def is_run(example):
        return not example.options.get(doctest.SKIP)

    examples = {name: doctest.DocTestParser().get_examples(PUBLIC[name].__doc__) for name in PUBLIC}
    assert [name for name, each in examples.items() if not (each and all(map(is_run, each)))] == []


def test_the_readme_restores_the_chart(tmp_path, monkeypatch):
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    shutil.copytree(ROOT / "sample_data" / "chart", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert error_in_deviations("restored") < 1.3
