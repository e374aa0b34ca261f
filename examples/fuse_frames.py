"""Pool the frames of a trembling probe into one picture that is finer than the cores.

    python examples/fuse_frames.py [output folder]

It runs on the simulated clip. Put in the paths of your own frames, flat and background.
"""

import sys
from pathlib import Path

import napari_oem as oem
from napari_oem.simulation import sample_path

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
frames = oem.read_frames(sample_path("clip", "frames"))
flat, background = (oem.read_frames(sample_path("clip", part)) for part in ("flat", "background"))
calibration = oem.calibrate(flat, background=background)

fused = oem.fuse(frames[:8], calibration)
print(fused.summary(), "Shifts:", fused.shifts.round(2), sep="\n")
print("Wrote", *oem.save_restoration(folder / "fused.tif", fused))

# With a window, each frame is fused with its neighbours when it is read.
steady = oem.fuse(frames[:10], calibration, window=5)
print("Wrote", *oem.save_restoration(folder / "fused_clip.tif", steady))
