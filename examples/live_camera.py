"""Restore a camera's frames as they come, dropping those that there is no time for.

    python examples/live_camera.py

The camera here replays the simulated clip. Replace `camera` with your own driver's loop, and
`show` with your display.
"""

import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import napari_oem as oem
from napari_oem.simulation import sample_path

FRAME_RATE = 60
WORKERS = 2
clip = np.asarray(oem.read_frames(sample_path("clip", "frames")))
waiting = queue.Queue(maxsize=WORKERS)
finished = threading.Event()


def camera():
    for number in range(2 * FRAME_RATE):
        time.sleep(1 / FRAME_RATE)
        yield number, clip[number % len(clip)]


def show(number, restored):
    if number % 20 == 0:
        print(f"Frame {number}: mean brightness {restored.image[restored.mask].mean():.3f}")


def restore_until_finished():
    count = 0
    while not (finished.is_set() and waiting.empty()):
        try:
            number, frame = waiting.get(timeout=0.1)
        except queue.Empty:
            continue
        show(number, restorer(frame))  # One restorer serves every thread.
        count += 1
    return count


calibration = oem.calibrate(
    oem.read_frames(sample_path("clip", "flat")),
    background=oem.read_frames(sample_path("clip", "background")),
)
restorer = oem.Restorer(calibration, clip[0])

dropped = 0
with ThreadPoolExecutor(WORKERS) as pool:
    workers = [pool.submit(restore_until_finished) for _ in range(WORKERS)]
    try:
        for numbered_frame in camera():
            try:
                waiting.put_nowait(numbered_frame)
            except queue.Full:
                dropped += 1
    finally:
        finished.set()
print(f"Restored {sum(worker.result() for worker in workers)} frames and dropped {dropped}.")
