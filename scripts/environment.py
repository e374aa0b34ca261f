"""Makes the checkout's own environment, .venv, with nothing but the standard library.

``OEM_VENV`` names another folder for it.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / os.environ.get("OEM_VENV", ".venv")
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

OLDEST_PYTHON = (3, 11)
EXTRAS = ("", "all", "test")  # Each holds the ones before it.


def install(extra):
    """Install the checkout with one of `EXTRAS`, unless .venv already has it."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"napari-oem needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    _create()
    stamp = VENV / "napari-oem-installed"
    digest = _digest_of_install()
    enough = [f"{digest} {name}" for name in EXTRAS[EXTRAS.index(extra) :]]
    if stamp.exists() and stamp.read_text() in enough:
        return
    print(f"Installing napari-oem into {VENV}. The first time takes a few minutes.", flush=True)
    options = ["--quiet", "--prefer-binary", "--no-compile", "--disable-pip-version-check"]
    project = ["--constraint", "constraints.txt", "--editable", f".[{extra}]" if extra else "."]
    if not _install_with_uv(project) and run("-m", "pip", "install", *options, *project):
        sys.exit("The install failed: pip says why above. Run this again once that is mended.")
    stamp.write_text(f"{digest} {extra}")


def run(*arguments, launcher=(), variables=None):
    """Run the environment's Python in the checkout, and return its exit status."""
    path = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", "")])
    return subprocess.call(
        [*launcher, str(PYTHON), *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, "PATH": path, **(variables or {})},
    )


def _install_with_uv(project):
    """Whether uv did it. It is much quicker, but knows nothing of pip's settings."""
    command = [shutil.which("uv"), "pip", "install", "--quiet", "--python", str(PYTHON)]
    fresh = "--reinstall-package=napari-oem"
    return bool(command[0]) and subprocess.call([*command, fresh, *project], cwd=ROOT) == 0


def _create():
    if VENV.exists():
        if PYTHON.exists() and run("-c", "import pip") == 0:
            return
        sys.exit(f"{VENV} is not a working environment with pip. Delete it and run this again.")
    made = False
    try:
        made = subprocess.call([sys.executable, "-m", "venv", str(VENV)]) == 0
    finally:
        if not made:
            shutil.rmtree(VENV, ignore_errors=True)
    if not made:
        package = f"python3.{sys.version_info.minor}-venv"
        sys.exit(f"Cannot make {VENV}. On Debian or Ubuntu, first: sudo apt-get install {package}")


def _digest_of_install():
    """Changes with anything that an editable install copies instead of linking."""
    files = [ROOT / name for name in ("pyproject.toml", "constraints.txt", "napari.yaml")]
    files += sorted(file for file in (ROOT / "sample_data").rglob("*") if file.is_file())
    digest = hashlib.sha256(os.fsencode(ROOT))
    for file in files:
        digest.update(os.fsencode(file) + file.read_bytes())
    return digest.hexdigest()
