"""One frame in a new process: ``napari-oem restore`` against a PyFibreBundle script.

Each side reads usaf.tif and its flat, calibrates, reconstructs and saves. Ours saves an uncertainty
too. Their script uses numba, as in speed.py; the last row shows what it takes without.

python benchmarks/cold_start.py
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

from peer import REAL_DATA, _interpreter
from speed import THEIR_CALIBRATION, THEIR_FRAME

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
    """Seconds on the clock and on the processors."""
    # pip compiles bytecode as it installs, but other installers do not.
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    variables = os.environ | bytecode | more_variables
    before, start = os.times(), time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--turns", type=int, default=3)
    turns = parser.parse_args().turns
    commands = {
        "PyFibreBundle": [_interpreter(), "-c", THEIR_SCRIPT],
        "`napari-oem restore`": OURS,
        "`napari-oem restore --no-adaptive`": [*OURS, "--no-adaptive"],
        "PyFibreBundle, `numba=False`": [
            _interpreter(),
            "-c",
            THEIR_SCRIPT.replace("numba=True", "numba=False"),
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        for command in (OURS, commands["PyFibreBundle"]):
            timed(command, folder)
        first = timed(OURS, folder, NUMBA_CACHE_DIR=f"{folder}/empty")
        times = {"`napari-oem restore`, the first time after installing": [first]}
        for _ in range(turns):
            for name, command in commands.items():
                times.setdefault(name, []).append(timed(command, folder))
    medians = {
        name: [*map(statistics.median, zip(*each, strict=True))] for name, each in times.items()
    }
    their_wall, their_cpu = medians["PyFibreBundle"]
    print("| One frame in a new process | Seconds | Ratio | CPU seconds | Ratio |")
    print("|---|---|---|---|---|")
    for name, (wall, cpu) in medians.items():
        ratios = f"{wall:.1f} | {wall / their_wall:.2f} | {cpu:.1f} | {cpu / their_cpu:.2f}"
        print(f"| {name} | {ratios} |")


if __name__ == "__main__":
    main()
