"""Join a sweep into one picture that is wider than the bundle.

    python examples/mosaic_sweep.py [output folder]

It runs on the simulated clip. Put in the paths of your own frames, flat and background.
"""

import sys
from pathlib import Path

import napari_oem as oem
from napari_oem.simulation import sample_path

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
flat, background = (oem.read_frames(sample_path("clip", part)) for part in ("flat", "background"))
calibration = oem.calibrate(flat, background=background)

wide = oem.mosaic(oem.read_frames(sample_path("clip", "frames")), calibration)
print("The probe ended at", wide.shifts[-1].round(1), "px from where it began.")

# There is more than one piece only if tracking was lost.
for number, piece in enumerate(wide.pieces):
    print(piece.summary(), "Its corner is at", piece.origin)
    print("Wrote", *oem.save_restoration(folder / f"mosaic_{number}.tif", piece))
