"""Count bacteria, each smaller than a core, on simulated lung tissue.

    python examples/find_spots.py [output folder]

For your own data, take the frame, the flat and the background from `oem.read_frames`.
"""

import sys
from pathlib import Path

import numpy as np

import napari_oem as oem

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
probe = oem.simulation.Probe((256, 256))
light = probe.light(oem.simulation.tissue((256, 256), bacteria=0))
light[np.random.default_rng(0).choice(len(light), 20, replace=False)] += 0.6
frame = probe.frame_of_cores(light)

calibration = oem.calibrate(probe.flat(), background=probe.background())
spots = oem.find_spots(frame, calibration)
print(f"Found {spots.count} of 20 spots, with a 95% interval of {spots.count_interval}")
spots.save(folder / "spots.csv")
