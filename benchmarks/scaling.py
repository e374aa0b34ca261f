"""Time and peak memory for ten times the cores and pixels, and the cost of the first run.

    python benchmarks/scaling.py

Each job runs in a fresh process. Memory is read from /proc, so this needs Linux with glibc.
"""

import ctypes
import multiprocessing
import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from peer import REAL_DATA

import napari_oem as oem

SIDES = (900, 2846)  # About 28,000 and 280,000 cores.
JOBS = ("calibrate", "restore", "restorer(frame)", "MCMC, 60 sweeps")


def megabytes(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(field))


def simulate(side):
    probe = oem.simulation.Probe((side, side), pitch=5.0)
    return probe.flat(), probe.frame(oem.simulation.tissue((900, 900)))


def prepare(job, flat, frame):
    """The call to time, and how often."""
    if job == "calibrate":
        return lambda: oem.calibrate(flat), 3
    calibration = oem.calibrate(flat)
    if job == "restore":
        return lambda: oem.restore(frame, calibration).uncertainty, 3
    if job == "restorer(frame)":
        restorer = oem.Restorer(calibration, frame)
        return lambda: restorer(frame), 100
    return lambda: oem.deconvolve_frame(frame, calibration, "mcmc", sweeps=60, seed=0), 1


def measure(job, flat, frame):
    """Median seconds, and peak megabytes beyond those of a process that did a tiny job."""
    prepare(job, *simulate(100))[0]()
    # Freed memory that the allocator keeps would hide part of a small job's needs.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    idle = megabytes("VmRSS")
    call, repeats = prepare(job, flat, frame)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times), megabytes("VmHWM") - idle


def real_frame():
    """Seconds for everything that has compiled loops, and peak megabytes for `restore`."""
    start = time.perf_counter()
    flat, frame = (
        np.asarray(oem.read_frames(REAL_DATA / name)[0]) for name in ("usaf_flat.tif", "usaf.tif")
    )
    calibration = oem.calibrate(flat)
    oem.restore(frame, calibration)
    first, peak = time.perf_counter() - start, megabytes("VmHWM")
    frame = frame.copy()
    frame[400:410, 600:610] = 255
    assert oem.Restorer(calibration, frame, "admm")(frame).uncertainty.shape == frame.shape
    oem.deconvolve_frame(frame, calibration, "mcmc", sweeps=20, seed=0)
    return first, time.perf_counter() - start, peak


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    os.environ["PYTHONWARNINGS"] = "ignore"  # The short MCMC runs do not mix.
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        cold, warm = in_fresh_process(real_frame), in_fresh_process(real_frame)
        print(f"Compiling: {cold[0] - warm[0]:.0f} s for restore, {cold[1] - warm[1]:.0f} s in all")
        print(f"usaf.tif from a cold start: {warm[0]:.1f} s and {warm[2]:.0f} MB at the peak")
        print(f"The first run ever peaks at {cold[2]:.0f} MB")
        inputs = [simulate(side) for side in SIDES]
        print("| Job | Time, ×10 over ×1 | Memory, ×10 over ×1 |\n|---|---|---|")
        for job in JOBS:
            small, large = (in_fresh_process(measure, job, *pictures) for pictures in inputs)
            print(f"| {job} | {large[0] / small[0]:.1f} | {large[1] / small[1]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
