"""PyFibreBundle, run beside us in an environment of its own, since it brings OpenCV.

The environment is made in ``.venv-peer`` on first use. ``OEM_PEER_PYTHON`` names another.
"""

import os
import pickle
import subprocess
import sys
import time
import venv
from pathlib import Path

from ratios import Timing

ROOT = Path(__file__).resolve().parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"
REQUIREMENTS = ("PyFibreBundle==1.3.6", "numba")
THEIR_CALIBRATION = "cal = pybundle.calib_tri_interp(flat, 5.2, 920, normalise=flat, filterSize=1)"
THEIR_FRAME = "pybundle.recon_tri_interp(frame, cal, numba=True)"


class Peer:
    """A Python process with ``pybundle`` and ``np`` imported. Its variables last between calls."""

    def __enter__(self):
        self._process = subprocess.Popen(
            [interpreter(), __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.run("import numpy as np, pybundle")
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def run(self, statements, **variables):
        """Set `variables`, run `statements` and return the seconds that they took."""
        return self._ask(statements, "exec", variables)[0].wall

    def timed(self, statements):
        """Run `statements` and return their `Timing`."""
        return self._ask(statements, "exec", {})[0]

    def get(self, expression):
        """The value of `expression`."""
        return self._ask(expression, "eval", {})[1]

    def _ask(self, *request):
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def interpreter():
    if "OEM_PEER_PYTHON" in os.environ:
        return os.environ["OEM_PEER_PYTHON"]
    folder = ROOT / ".venv-peer"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
        (folder / "ready").touch()
    return python


def _serve():
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    scope = {}
    while sys.stdin.buffer.peek(1):
        source, mode, variables = pickle.load(sys.stdin.buffer)
        scope.update(variables)
        code = compile(source, "<peer>", mode)
        wall, cpu = time.perf_counter(), time.process_time()
        value = eval(code, scope)
        timing = Timing(time.perf_counter() - wall, time.process_time() - cpu)
        pickle.dump((timing, value), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
