"""Peak resident memory of `napari-oem mosaic` on one loop, filmed in 200 frames and in 2,000.

Usage: python benchmarks/mosaic_memory.py [--frames 2000]

Needs Linux or macOS. Exits 1 if memory grows by over a quarter, or a frame is over 1 px out.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from streaming_memory import MOST_GROWTH, measure

import napari_oem as oem
from napari_oem.simulation import Probe, tissue

SHAPE, RADIUS = (256, 256), 300


def film(path, probe, scene, count):
    """Write a loop of `count` frames, and return their shifts from the first."""
    angles = np.linspace(0, 2 * np.pi, count)
    shifts = RADIUS * np.column_stack([1 + np.sin(angles), 1 - np.cos(angles)])
    pages = (probe.frame(scene, shift) for shift in shifts)
    tifffile.imwrite(path, pages, shape=(count, *SHAPE), dtype="u2", photometric="minisblack")
    return shifts - shifts[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=2000)
    most = parser.parse_args().frames
    probe, scene = Probe(SHAPE), tissue(np.add(SHAPE, 2 * RADIUS))
    peaks, misses = [], []
    with tempfile.TemporaryDirectory() as scratch:
        clip, saved, out = (Path(scratch, name) for name in ("clip.tif", "a.oemcal", "out.tif"))
        calibration = oem.calibrate(probe.flat(), background=probe.background())
        calibration.save(saved)
        # Compiling takes memory of its own, so it is done beforehand.
        oem.mosaic(probe.frame(scene, [(0, 0), (9, 9)]), calibration)
        print("| Frames | Clip | Peak memory | CPU | Worst position |\n|---|---|---|---|---|")
        for count in (most // 10, most):
            shifts = film(clip, probe, scene, count)
            peak, cpu = measure("mosaic", clip, "--calibration", saved, "--overwrite", "-o", out)
            found, columns = oem.read_cores(out.with_name("out_path.csv"))
            whole = len(found) == count and not columns["piece"].any()
            peaks.append(peak)
            misses.append(np.hypot(*(found - shifts).T).max() if whole else np.inf)
            size = clip.stat().st_size / 1e6
            print(
                f"| {count} | {size:.0f} MB | {peak:.0f} MB | {cpu:.0f} s | {misses[-1]:.2f} px |"
            )
    print(f"\nTen times the frames take {peaks[1] / peaks[0]:.2f} times the memory.")
    return peaks[1] > MOST_GROWTH * peaks[0] or max(misses) > 1


if __name__ == "__main__":
    sys.exit(int(main()))
