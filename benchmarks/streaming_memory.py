"""Peak resident memory of `napari-oem restore` on a clip, and on one ten times as long.

Usage: python benchmarks/streaming_memory.py [--frames 30] [--formats tif zarr mp4]

Needs the real frames in ../shared/data, and Linux or macOS. Exits 1 if a ratio is over 1.25.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import tifffile

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
MOST_GROWTH = 1.25


def measure(*arguments):
    """Peak resident megabytes, mapped pages included, and CPU seconds of one command."""
    command = [sys.executable, "-m", "napari_oem", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, usage.ru_utime + usage.ru_stime


def write_clip(path, count):
    frames = [tifffile.imread(file) for file in sorted((DATA / "shifted").glob("*.tif"))]
    pages = itertools.islice(itertools.cycle(frames), count)
    tifffile.imwrite(
        path, pages, shape=(count, *frames[0].shape), dtype="u1", photometric="minisblack"
    )
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=30)
    parser.add_argument("--formats", nargs="+", default=["tif", "zarr", "mp4"])
    options = parser.parse_args()
    counts, ratios = (options.frames, 10 * options.frames), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # A saved calibration keeps the peak of calibrating from hiding any growth.
        calibration = folder / "probe.oemcal"
        measure("calibrate", DATA / "usaf_flat.tif", "-o", calibration)
        restore = ("restore", "--calibration", calibration, "--overwrite", "-o")
        measure(*restore, folder / "out.tif", write_clip(folder / "compiling.tif", 2))
        clips = [write_clip(folder / f"{count}.tif", count) for count in counts]
        print(f"| Output | {counts[0]} frames | {counts[1]} frames | Ratio | CPU a frame |")
        print("|---|---|---|---|---|")
        for suffix in options.formats:
            (short, short_cpu), (long, long_cpu) = (
                measure(*restore, folder / f"out.{suffix}", clip) for clip in clips
            )
            ratios.append(long / short)
            each = 1000 * (long_cpu - short_cpu) / (counts[1] - counts[0])
            print(
                f"| {suffix} | {short:.0f} MB | {long:.0f} MB | {ratios[-1]:.2f} | {each:.0f} ms |"
            )
    return max(ratios) > MOST_GROWTH


if __name__ == "__main__":
    sys.exit(main())
