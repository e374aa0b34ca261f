"""One frame in a new process: ``napari-oem restore`` against a PyFibreBundle script.

Each side reads usaf.tif and its flat, calibrates, reconstructs and saves. Ours saves an uncertainty
too. Their script uses numba, as in speed.py; the last row is against what it takes without.

python benchmarks/cold_start.py
"""

import functools
import os
import subprocess
import sys
import tempfile
import time

from peer import REAL_DATA, THEIR_CALIBRATION, THEIR_FRAME, interpreter
from ratios import Row, Timing, in_turns, print_table

FRAME, FLAT = (str(REAL_DATA / name) for name in ("usaf.tif", "usaf_flat.tif"))
THEIR_SCRIPT = f"""
import numpy as np, pybundle
from PIL import Image
frame, flat = np.array(Image.open({FRAME!r})), np.array(Image.open({FLAT!r}))
{THEIR_CALIBRATION}
Image.fromarray({THEIR_FRAME}.astype("float32")).save("theirs.tif")
"""
OURS = [sys.executable, "-m", "napari_oem", "restore", FRAME, "--flat", FLAT]
OURS += ["-o", "ours.tif", "--overwrite"]


def timed(command, folder, **more_variables):
    # pip compiles bytecode as it installs, but other installers do not.
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    variables = os.environ | bytecode | more_variables
    before, start = os.times(), time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Timing(time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4]))


def rows(turns=3):
    script, plain_script = "a PyFibreBundle script", "that script with `numba=False`"
    ours = "`napari-oem restore` in a new process, default settings"
    plain = "`napari-oem restore --no-adaptive` in a new process"
    commands = {
        script: [interpreter(), "-c", THEIR_SCRIPT],
        ours: OURS,
        plain: [*OURS, "--no-adaptive"],
        plain_script: [interpreter(), "-c", THEIR_SCRIPT.replace("numba=True", "numba=False")],
    }
    with tempfile.TemporaryDirectory() as folder:
        timers = {name: functools.partial(timed, each, folder) for name, each in commands.items()}
        times = in_turns(timers, turns)
        first = timed(OURS, folder, NUMBA_CACHE_DIR=f"{folder}/empty")
    yield Row(ours, times[ours], script, times[script], 0.7)
    yield Row("The same, the first time after installing", first, script, times[script], 2)
    yield Row(plain, times[plain], script, times[script])
    yield Row(ours, times[ours], plain_script, times[plain_script])


if __name__ == "__main__":
    print_table(rows())
