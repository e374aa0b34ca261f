"""The longest that each action in napari keeps the window from answering, on the real frames.

It needs a screen: xvfb-run -a python benchmarks/responsiveness.py
The first rows are napari alone. They are the floor: a result takes a layer or two to show.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QTimer
from slider import DATA, pause

import napari_oem as oem
from napari_oem.plugin.warm_up import is_warming_up

BEAT_MS = 5
OURS = {"plugin": "napari-oem"}


class Pulse:
    """Times the gaps between the ticks of a timer, on the clock and in the window's CPU time."""

    def __init__(self) -> None:
        self._beats: list[tuple[float, float]] = []
        self._timer = QTimer()
        self._timer.timeout.connect(self._beat)
        self._timer.start(BEAT_MS)
        print("| Action | Longest pause (s) | In CPU time (s) |\n|---|---|---|")

    def take(self, name: str, action: Callable[[], Any], settle: int = 300) -> Any:
        self._beats.clear()
        self._beat()
        result = action()
        pause(settle)
        clock, cpu = np.diff(self._beats, axis=0).max(axis=0)
        print(f"| {name} | {clock:.2f} | {cpu:.2f} |", flush=True)
        return result

    def _beat(self) -> None:
        self._beats.append((time.perf_counter(), time.thread_time()))


def napari_alone(viewer: napari.Viewer, pulse: Pulse) -> None:
    frame = np.asarray(oem.read_frames(DATA / "usaf.tif")[0])
    points = np.random.default_rng(0).random((28_000, 2)) * frame.shape
    viewer.add_image(frame)
    viewer.add_points(points[:9])
    pause(500)
    pulse.take("napari: add a picture", lambda: viewer.add_image(frame.astype(np.float32)))
    pulse.take("napari: add 28,000 points", lambda: viewer.add_points(points, size=3))
    viewer.layers.clear()
    pause(300)


def afternoon(viewer: napari.Viewer, pulse: Pulse, folder: Path) -> None:
    def dock(name: str) -> Any:
        return viewer.window.add_plugin_dock_widget("napari-oem", name)[1]

    def run(widget: Any, **fields: Any) -> Any:
        for name, value in fields.items():
            widget[name].value = value
        widget.run()
        return widget.wait()[0]

    pulse.take("Open the first file", lambda: viewer.open(DATA / "usaf_flat.tif", **OURS))
    while is_warming_up():
        pause(100)
    pulse.take("Open a clip", lambda: viewer.open(DATA / "shifted", **OURS))
    restore = pulse.take("Open Restore", lambda: dock("Restore"))
    clip = pulse.take("Restore a clip", lambda: run(restore))
    pulse.take("Move the slider", lambda: viewer.dims.set_current_step(0, 7))
    pulse.take("Roll the axes", viewer.dims.roll, settle=1500)
    viewer.dims.order = (0, 1, 2)
    pulse.take("Save the clip", lambda: clip.save(str(folder / "clip.ome.tif")))
    pulse.take("Enter a pixel size", lambda: run(restore, pixel_size="0.6"))
    pulse.take("Try another method", lambda: run(restore, method="admm"))
    steps = [dock(name) for name in ("Detect cores", "Deconvolve (VB)", "Interpolate (GP)")]
    pause(300)
    for step in steps:
        pulse.take(type(step).__name__, lambda step=step: run(step))
    pulse.take("Reopen the saved clip", lambda: viewer.open(folder / "clip.ome.tif", **OURS))


def main() -> None:
    viewer = napari.Viewer()
    pulse = Pulse()
    napari_alone(viewer, pulse)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        afternoon(viewer, pulse, Path(folder))
        viewer.close()


if __name__ == "__main__":
    main()
