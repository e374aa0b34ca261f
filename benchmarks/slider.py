"""A slider step on a restored clip, against napari's own step on an array of that size.

It needs a screen: xvfb-run -a python benchmarks/slider.py [--frames 60]
"""

import argparse
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

import napari_oem as oem

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
STEPS = 30
# Milliseconds from one step to the next: napari's default playing speed, and a dragged slider.
PACES = {"10 a second": 100, "no pause": 0}


def pause(milliseconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(max(round(milliseconds), 0), loop.quit)
    loop.exec()


def step_time(viewer: napari.Viewer, layer: napari.layers.Image, pace: int, draw: bool) -> float:
    """The median milliseconds until the next frame is in the layer and, with `draw`, on screen."""
    viewer.dims.set_current_step(0, 0)
    pause(1500)
    player, times = getattr(layer.data, "player", None), []
    for number in range(1, STEPS + 1):
        start = time.perf_counter()
        viewer.dims.set_current_step(0, number)
        while player is not None and player.is_late:
            pause(1)
        if draw:
            QApplication.processEvents()
        times.append(1000 * (time.perf_counter() - start))
        if pace:
            pause(pace - times[-1])
    return float(np.median(times))


def all_times(viewer: napari.Viewer, layer: napari.layers.Image) -> dict[tuple, float]:
    return {
        (name, draw): step_time(viewer, layer, pace, draw)
        for name, pace in PACES.items()
        for draw in (False, True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=60)
    count = max(parser.parse_args().frames, STEPS + 1)
    shifted = np.asarray(oem.read_frames(DATA / "shifted"))
    frames = shifted[np.arange(count) % len(shifted)]

    viewer = napari.Viewer()
    plain = viewer.add_image(frames.astype(np.float32))
    own = all_times(viewer, plain)
    viewer.layers.clear()
    pause(100)

    viewer.add_image(np.asarray(oem.read_frames(DATA / "usaf_flat.tif")[0]), name="flat")
    viewer.add_image(frames, name="clip")
    restore = viewer.window.add_plugin_dock_widget("napari-oem", "Restore")[1]
    restore.run()
    ours = all_times(viewer, restore.wait()[0])
    viewer.close()

    print("| Steps | Includes | napari (ms) | Restored (ms) | Ratio |\n|---|---|---|---|---|")
    for (pace, draw), theirs in own.items():
        what, time_taken = "drawing" if draw else "slicing", ours[pace, draw]
        print(f"| {pace} | {what} | {theirs:.1f} | {time_taken:.1f} | {time_taken / theirs:.2f} |")


if __name__ == "__main__":
    main()
