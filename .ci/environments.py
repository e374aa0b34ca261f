"""The Pythons and environments that the checks run in, made with the standard library and uv."""

import functools
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv-ci"
UV = "uv==0.13.15"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
# From the oldest to the newest, which is the newest that napari supports.
PYTHONS = re.findall(r"Python :: (3\.\d+)", " ".join(PROJECT["classifiers"]))


@dataclass(frozen=True)
class Environment:
    folder: Path

    @property
    def python(self):
        return self.program("python")

    def program(self, name):
        return self.folder / (f"Scripts/{name}.exe" if os.name == "nt" else f"bin/{name}")

    def create(self, run, base_python, *requirements):
        run(uv(), "venv", "--quiet", "--python", base_python, self.folder)
        run(uv(), "pip", "install", "--quiet", "--python", self.python, *requirements)


@functools.cache
def uv():
    """The uv program, which is installed beside the environments if need be."""
    if found := shutil.which("uv"):
        return found
    tools = Environment(HOME / "tools")
    if not tools.program("uv").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", tools.folder], check=True)
        subprocess.run([tools.python, "-m", "pip", "install", "--quiet", UV], check=True)
    return tools.program("uv")


def floors():
    """Every dependency, in the extras too, pinned to the oldest version that it allows."""
    extras = PROJECT["optional-dependencies"].values()
    requirements = [*PROJECT["dependencies"], *(each for extra in extras for each in extra)]
    for requirement in requirements:
        wanted, _, marker = requirement.partition(";")
        name = re.match(r"[\w.-]+", wanted)[0]
        if floor := re.search(r">=\s*([\w.]+)", wanted):
            yield f"{name}=={floor[1]}" + f";{marker}" * bool(marker)
        elif name != PROJECT["name"]:
            raise OSError(f"pyproject.toml gives no floor for {name}.")


def newest_python():
    return _first_of(PYTHONS[::-1])


def oldest_python():
    return _first_of(PYTHONS)


def _first_of(versions):
    """The first of these Pythons that is on this machine. Only the very first is fetched."""
    wanted = versions[0]
    if python := _installed(wanted) or _from_conda_forge(wanted):
        return python
    for version in versions[1:]:
        if python := _installed(version):
            print(f"WARNING: there is no Python {wanted} here, so {version} stands in for it.")
            return python
    sys.exit(f"Install Python {wanted}.")


def _installed(version):
    # pyenv puts only its chosen version on the path.
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [os.environ.get("PATH", ""), *map(str, pyenv.glob(f"versions/{version}.*/bin"))]
    found = subprocess.run(
        [uv(), "python", "find", "--system", "--no-project", version],
        env=os.environ | {"PATH": os.pathsep.join(folders)},
        capture_output=True,
        text=True,
    )
    return found.stdout.strip() if found.returncode == 0 else None


def _from_conda_forge(version):
    folder = HOME / f"python{version}"
    python = folder / ("python.exe" if os.name == "nt" else "bin/python")
    if not python.exists() and shutil.which("micromamba"):
        create = ["create", "--quiet", "--yes", "--prefix", folder, "--channel", "conda-forge"]
        subprocess.run(["micromamba", *create, f"python={version}"])
    return python if python.exists() else None
