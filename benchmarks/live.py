"""The Live widget's path from a camera to its layers, at 960 × 1280 pixels.

    python benchmarks/live.py [--frames 10000] [--no-window]

It needs a screen: on a server, use ``xvfb-run -a``. With no graphics card, drawing the window
takes processor time from the rest, so the layers are timed both with and without it.
"""

import argparse
import itertools
import tempfile
import threading
import time
from pathlib import Path

import napari
import numpy as np
import psutil
from napari.components import ViewerModel
from napari.qt import get_qapp
from qtpy.QtCore import QEventLoop, QTimer

import napari_oem as oem
from napari_oem.live.frames import Frame
from napari_oem.plugin.widgets.live.bench import Bench
from napari_oem.simulation import Probe, tissue

SHAPE, FRAME_RATE, PACED_FRAMES = (960, 1280), 30, 240


class Replay:
    """Frames that were drawn beforehand, since a real camera costs the processor nothing."""

    def __init__(self, clip):
        self.clip, self.is_paced, self.wanted = clip, True, threading.Semaphore()

    def frames(self):
        due = time.perf_counter()
        for number, pixels in enumerate(itertools.cycle(self.clip)):
            due = max(due + 1 / FRAME_RATE, time.perf_counter())
            if self.is_paced:
                time.sleep(max(0, due - time.perf_counter()))
            while not (self.is_paced or self.wanted.acquire(timeout=0.05)):
                yield None
            yield Frame(pixels.copy(), number, time.perf_counter())


def wait_until(condition, bench=None):
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: (bench and bench.look_after(), condition() and loop.quit()))
    timer.start(100)
    loop.exec()


def started(viewer, clip, calibration):
    bench = Bench(viewer)
    bench.start(lambda: Replay(clip), None)
    wait_until(lambda: bench.running)
    bench.session.calibration = calibration
    wait_until(lambda: len(bench.delays) > FRAME_RATE)
    return bench


def paced(title, bench):
    session = bench.session
    bench.delays.clear()
    received, restored, spent = session.received, session.restored, time.process_time()
    first = bench.shown.frame.number
    wait_until(lambda: session.received - received >= PACED_FRAMES, bench)
    # The frame that is under way at either end counts on one side only.
    count = session.received - received
    shares = (
        min(1, (session.restored - restored) / count),
        len(bench.delays) / (bench.shown.frame.number - first),
    )
    delays = 1000 * np.percentile(bench.delays, [50, 99, 100])
    cells = [
        f"{session.frame_rate:.1f}",
        *(f"{share:.1%}" for share in shares),
        *(f"{delay:.0f} ms" for delay in delays),
        f"{1000 * (time.process_time() - spent) / count:.1f} ms",
    ]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def memory(bench, count):
    """Each frame is sent as soon as the last is in its layer."""
    session, process, sizes = bench.session, psutil.Process(), []
    bench.display.restored[0].events.data.connect(lambda: session.camera.wanted.release())
    session.camera.is_paced, first = False, session.restored
    for share in (0.1, 0.5, 1.0):
        wait_until(lambda share=share: session.restored - first >= share * count)
        sizes.append((session.restored - first, process.memory_info().rss / 2**20))
    print("\n| Frames restored and shown | Resident memory | Ratio |\n|---|---|---|")
    for frames, size in sizes:
        print(f"| {frames:,} | {size:.0f} MB | {size / sizes[0][1]:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=10_000, help="for the test of memory")
    parser.add_argument("--no-window", action="store_true")
    options = parser.parse_args()
    _application = get_qapp()
    probe = Probe(SHAPE, pitch=5.3)
    scene = tissue((SHAPE[0], SHAPE[1] + 100))
    there = list(probe.frame(scene, [(0, 8 * step) for step in range(10)]))
    clip = there + there[-2:0:-1]
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    print(f"{len(calibration.cores):,} cores, {SHAPE[0]} × {SHAPE[1]} pixels\n")
    print(
        "| | Frames a second | Restored | Shown | Arrival to layer, median | 99th percentile "
        "| Worst | Processor time a frame |\n|---|---|---|---|---|---|---|---|"
    )
    if not options.no_window:
        viewer = napari.Viewer()
        bench = started(viewer, clip, calibration)
        paced("Drawn in a window", bench)
        bench.stop()
        viewer.close()

    bench = started(ViewerModel(), clip, calibration)
    paced("Layers alone", bench)
    with tempfile.TemporaryDirectory() as folder:
        bench.toggle_recording(Path(folder))
        paced("… while recording", bench)
        bench.recorder.stop()
    bench.toggle_mosaic()
    wait_until(lambda: bench.sweep.preview is not None)
    paced("… while growing a mosaic", bench)
    bench.toggle_mosaic()
    print(f"\nRecorded {bench.recorder.written} frames and lost {bench.recorder.lost}.")
    memory(bench, options.frames)
    bench.session.stop()


if __name__ == "__main__":
    main()
