import os
import subprocess
import sys

import pytest

import napari_oem as oem

SOLVE = """
import numpy as np
from napari_oem.numerics import dense
print(dense.solve(np.ones((1, 1, 16)), 1, np.ones((1, 1))).solutions[0, 0, 0])
"""
# Root may write anywhere, so a read-only install and home are imitated.
READ_ONLY = """
from numba.core import caching
def refuse(self):
    raise PermissionError
for name, locator in vars(caching).items():
    if name.lstrip("_") in ("InTreeCacheLocator", "UserWideCacheLocator"):
        locator.ensure_cache_path = refuse
"""


def run(code, **variables):
    environment = {**os.environ, "NUMBA_CACHE_DIR": "", **variables}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_a_read_only_install_compiles_once_and_says_so(tmp_path):
    temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
    first, second = (run(READ_ONLY + SOLVE, **temporary) for _ in range(2))
    assert first.stdout.strip() == second.stdout.strip() == "0.5"
    assert first.stderr.count("compiling") == 1
    assert "compiling" not in second.stderr
    assert list(tmp_path.rglob("*.nbc"))


CALLEE = """
from napari_oem.numerics.compiled import inner_kernel
@inner_kernel
def callee():
    return {}
"""
CALLER = """
from napari_oem.callee import callee
from napari_oem.numerics.compiled import lean_kernel
@lean_kernel
def caller():
    return callee()
"""


@pytest.mark.slow
def test_the_cache_follows_a_callee_in_another_file_and_survives_damage(tmp_path):
    code = (
        f"import napari_oem; napari_oem.__path__.append({str(tmp_path)!r})\n"
        "from napari_oem.caller import caller; print(caller())"
    )

    def call():
        done = run(code, PYTHONDONTWRITEBYTECODE="1")
        return int(done.stdout), "compiling" in done.stderr

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [call(), call()] == [(1, True), (1, False)]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert call() == (2, True)
    (kept,) = tmp_path.rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:100])
    assert call() == (2, True)


def test_the_library_loads_neither_napari_nor_qt():
    loaded = run(
        "import sys, napari_oem as oem\n"
        "print('numpy' in sys.modules)\n"
        "[getattr(oem, name) for name in oem.__all__]\n"
        "print({'napari', 'qtpy', 'magicgui'} & set(sys.modules))"
    )
    assert loaded.stdout.split() == ["False", "set()"]
    assert "restore" in dir(oem)
