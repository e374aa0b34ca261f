"""Whatever a release offered is still there. Layer features are checked in tests/plugin."""

import subprocess
import sys
from pathlib import Path

import promises
import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def test_names_and_arguments():
    assert not promises.released("name") - set(promises.names())


def test_fields_of_results(tmp_path):
    assert not promises.released("field") - set(promises.fields(tmp_path))


def test_commands_and_flags():
    assert not promises.released("command") - set(promises.flags())


def test_widgets_and_plugin_commands():
    assert not promises.released("plugin") - set(promises.contributions(ROOT / "napari.yaml"))


def test_importing_loads_nothing_heavy_and_no_name_loads_napari_or_qt():
    code = """
import sys
import napari_oem as oem
loaded = lambda: {name.partition(".")[0] for name in sys.modules}
print(*loaded() & {"numpy", "scipy", "numba", "dask"})
for module in (oem, oem.simulation):
    for name in module.__all__:
        getattr(module, name)
print(*loaded() & {"napari", "magicgui", "superqt", "qtpy", "PyQt5", "PyQt6", "PySide6"})
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, []), done.stderr


@pytest.mark.slow  # The quick run's own mypy reads this script too.
def test_mypy_understands_a_users_script(tmp_path):
    script = tmp_path / "script.py"
    script.write_bytes((HERE / "user_script.py").read_bytes())
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
