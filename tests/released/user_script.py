# mypy: warn-unused-ignores
"""For mypy alone. It must reject each line that has a ``type: ignore``, and no other."""

import numpy as np

import napari_oem as oem

flat = oem.simulation.Probe((96, 96)).flat()
frame = np.zeros((96, 96))
calibration = oem.calibrate(flat, pitch=5)

image: np.ndarray = oem.restore(frame, calibration).image
fused: oem.Fusion = oem.fuse(np.stack([frame, frame]), calibration)
fit: oem.Deconvolution = oem.deconvolve(calibration.sample(frame), calibration.cores)

text: str = oem.restore(frame, calibration).image  # type: ignore[assignment]
text = oem.restore(oem.read_frames("a.tif")[0], calibration).image  # type: ignore[assignment]
oem.calibrate(flat, pich=5)  # type: ignore[call-arg]
oem.callibrate(flat)  # type: ignore[attr-defined]
