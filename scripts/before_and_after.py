"""Restore the sample chart on the command line, and draw it before and after.

Usage: python scripts/before_and_after.py FOLDER
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import napari_oem as oem
from napari_oem.simulation import sample_path


def main(folder):
    folder.mkdir(exist_ok=True)
    raw, restored = sample_path("chart", "frames"), folder / "restored.tif"
    command = [sys.executable, "-m", "napari_oem", "restore", raw, "-o", restored, "--overwrite"]
    for part in ("flat", "background"):
        command += [f"--{part}", sample_path("chart", part)]
    if status := subprocess.call(command):
        return status

    panels = [
        ("Raw frame", raw, "gray"),
        ("Restored", restored, "gray"),
        ("Uncertainty (standard deviation)", folder / "restored_uncertainty.tif", "magma"),
    ]
    figure = Figure(figsize=(16, 5.6), layout="constrained")
    for axes, (title, path, colours) in zip(figure.subplots(1, 3), panels, strict=True):
        picture = np.asarray(oem.read_frames(path)[0])
        shown = axes.imshow(picture, cmap=colours, vmin=0, vmax=np.nanpercentile(picture, 99.9))
        axes.set(title=title, xticks=[], yticks=[], facecolor="black")
    figure.colorbar(shown, shrink=0.8, label="share of the flat's brightness")
    figure.savefig(folder / "before_and_after.png", dpi=110)
    print(f"Open {folder / 'before_and_after.png'} to compare the raw and restored frames.")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
