import os
import subprocess
import sys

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
caching.InTreeCacheLocator.ensure_cache_path = refuse
caching.UserWideCacheLocator.ensure_cache_path = refuse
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


def test_the_library_loads_neither_napari_nor_qt():
    loaded = run(
        "import sys, napari_oem as oem\n"
        "print('numpy' in sys.modules)\n"
        "[getattr(oem, name) for name in oem.__all__]\n"
        "print({'napari', 'qtpy', 'magicgui'} & set(sys.modules))"
    )
    assert loaded.stdout.split() == ["False", "set()"]
    assert "restore" in dir(oem)
