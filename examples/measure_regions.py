"""Follow the brightness of two regions along a clip, with error bars.

    python examples/measure_regions.py [output folder]

It runs on the simulated clip. Put in the paths of your own frames, flat and background.
"""

import sys
from pathlib import Path

import numpy as np

import napari_oem as oem
from napari_oem.simulation import sample_path

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
frames = oem.read_frames(sample_path("clip", "frames"))
flat, background = (oem.read_frames(sample_path("clip", part)) for part in ("flat", "background"))
calibration = oem.calibrate(flat, background=background)

labels = np.zeros(calibration.shape, int)
labels[60:90, 60:90] = 1
labels[100:112, 100:112] = 2

regions = oem.measure_regions(frames, calibration, labels)
for label, mean, std in zip(regions.labels, regions.mean[0], regions.std[0], strict=True):
    print(f"Region {label} starts at {mean:.4f} +/- {std:.4f} of the flat")
regions.save(folder / "regions.csv")
regions.figure().savefig(folder / "regions.png")
