"""Restore one raw frame, and save the picture and its uncertainty.

    python examples/restore_frame.py [output folder]

It runs on the simulated chart. Put in the paths of your own frame, flat and background.
"""

import sys
from pathlib import Path

import numpy as np

import napari_oem as oem
from napari_oem.simulation import sample_path

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
frame = oem.read_frames(sample_path("chart", "frames"))[0]
flat = oem.read_frames(sample_path("chart", "flat"))
background = oem.read_frames(sample_path("chart", "background"))

calibration = oem.calibrate(flat, background=background)
print(calibration)

out = oem.restore(frame, calibration, method="vb")
print(out.fit.summary())
print(f"A typical pixel is known to ±{np.nanmedian(out.uncertainty):.3f} of the flat's brightness.")

for path in oem.save_restoration(folder / "chart_restored.tif", out):
    print("Wrote", path)
