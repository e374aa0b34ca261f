"""Check that an installed napari-oem has its plugin, samples and command.

Run it from outside the checkout, with the Python that napari-oem is installed in. With
``--no-qt``, the widgets are left out.
"""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
from npe2 import PluginManager
from npe2.manifest.utils import import_python_name

import napari_oem as oem
from napari_oem.simulation import sample_path


def check(holds, what):
    print("ok    " if holds else "FAILED", what)
    if not holds:
        sys.exit(1)


def main():
    frames, flat = sample_path("chart", "frames"), sample_path("chart", "flat")
    for file in (Path(oem.__file__), Path(frames)):
        check(file.resolve().is_relative_to(Path(sys.prefix).resolve()), f"{file} is installed")

    plugins = PluginManager.instance()
    plugins.discover()
    offers = plugins.get_manifest("napari-oem").contributions
    check(offers.readers and offers.widgets and offers.sample_data, "napari finds the plugin")
    for command in offers.commands if "--no-qt" not in sys.argv else ():
        check(callable(import_python_name(command.python_name)), f"{command.id} imports")
    for sample in offers.sample_data if "--no-qt" not in sys.argv else ():
        layers = sample.open()
        check(layers and all(np.asarray(data).any() for data, *_ in layers), f"{sample.key} opens")

    program = shutil.which("napari-oem", path=sysconfig.get_path("scripts"))
    check(program, "the command is installed")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out.tif"
        subprocess.run([program, "restore", frames, "--flat", flat, "-o", output], check=True)
        check(np.asarray(oem.read_frames(output)).max() > 0, "the command restores a sample")


if __name__ == "__main__":
    main()
