"""Calibrate on a running camera, then restore its frames as they come while recording them.

    python examples/live_camera.py [FOLDER]

The camera is simulated. For a real one, use ``oem.live.MicroManagerCamera("rig.cfg")``, and hold
the probe against each target where this script sets ``camera.subject``.
"""

import sys
import tempfile
from pathlib import Path

import napari_oem as oem

folder = Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp())
camera = oem.live.SimulatedCamera((192, 256))

with oem.live.Session(camera) as session:
    camera.subject = "background"
    background = session.acquire(8)
    camera.subject = "flat"
    flat = session.acquire(8)
    camera.subject = "tissue"
    session.calibration = oem.calibrate(flat, background=background)

    recording = None
    for view in session:  # Always the newest frame: a slow loop skips some, and never lags.
        if view.restoration is None:
            continue  # The restorer is still learning.
        recording = recording or session.record(folder / "live.tif", frames=30)
        brightness = view.restoration.image[view.restoration.mask].mean()
        print(f"Frame {view.frame.number}: mean brightness {brightness:.3f}", *session.notices)
        if not recording.running:
            break

print(f"Recorded {recording.written} frames to {recording.path}, and lost {recording.lost}.")
