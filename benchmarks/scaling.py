"""Time and peak memory for ten times the cores and pixels.

    python benchmarks/scaling.py

Each size has a fresh process. Memory is read from /proc, so this needs Linux with glibc.
"""

import ctypes
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ratios import Row, median, print_table, timed

import napari_oem as oem

SIDES = (913, 2846)  # About 29,000 and 290,000 cores.
TARGET = 10


def megabytes(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1024 for line in lines if line.startswith(field))


def measure(prepare, repeats):
    """The `Timing` of the call that `prepare` gives, and the peak megabytes that both add."""
    # Freed memory that the allocator keeps would hide part of a job's needs.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    idle = megabytes("VmRSS")
    call = prepare()
    return median([timed(call) for _ in range(repeats)]), megabytes("VmHWM") - idle


def jobs(side, repeats):
    """The number of cores, and each job's `measure`."""
    probe = oem.simulation.Probe((side, side), pitch=5.0)
    flat, frame = probe.flat(), probe.frame(oem.simulation.tissue((900, 900)))
    calibration = oem.calibrate(flat)

    def video(adaptive):
        restorer = oem.Restorer(calibration, frame, adaptive=adaptive)
        return lambda: restorer(frame).uncertainty

    once = {
        "`calibrate`": lambda: oem.calibrate(flat),
        "`restore`, default settings": lambda: oem.restore(frame, calibration),
        "MCMC, 60 sweeps": lambda: oem.deconvolve_frame(frame, calibration, "mcmc", sweeps=60),
    }
    figures = {name: measure(lambda call=call: call, repeats) for name, call in once.items()}
    figures["A `Restorer`'s frame"] = measure(lambda: video(False), 30)
    figures["A `Restorer`'s frame, adaptive"] = measure(lambda: video(True), 7)
    return len(calibration.cores), figures


def warm_jobs(side, repeats):
    warnings.simplefilter("ignore", oem.OEMWarning)  # The short MCMC runs do not mix.
    jobs(100, 1)
    return jobs(side, repeats)


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def rows():
    few, small = in_fresh_process(warm_jobs, SIDES[0], 3)
    many, large = in_fresh_process(warm_jobs, SIDES[1], 1)
    for job in small:
        for what, ours, theirs in zip(("time", "memory"), large[job], small[job], strict=True):
            yield Row(f"{job}: {what} for {many:,} cores", ours, f"{few:,} cores", theirs, TARGET)


if __name__ == "__main__":
    print_table(rows())
