"""`LiveMosaic` and `ScanFuser` on the real 28,000-core probe, beside PyFibreBundle.

Usage: python benchmarks/fusion_rates.py

Needs the real frames in ../shared/data. Exits 1 if a limit is missed.
"""

import sys
import time

import numpy as np
from peer import REAL_DATA, Peer

import napari_oem as oem
from napari_oem.simulation import Probe, tissue

LEAST_RATE, MOST_TIME = 30.0, 1.0
GROUPS, REPEATS = (4, 8, 12), 30


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def scan_times(frames, flat, calibration):
    """For each size of group, our median time and PyFibreBundle's, taken in turns."""
    with Peer() as peer:
        peer.run("from pybundle import SuperRes", flat=flat)
        for size in GROUPS:
            group = frames[:size]
            peer.run(
                "learnt = SuperRes.calib_multi_tri_interp("
                "flat, stack, 5.2, 920, normalise=flat, filterSize=1)",
                stack=np.moveaxis(group, 0, -1).copy(),
            )
            fuser, theirs = oem.ScanFuser(calibration, group), "SuperRes.recon_multi_tri_interp"
            times = [
                (seconds(fuser, group), peer.run(f"{theirs}(stack, learnt, numba=True)"))
                for _ in range(REPEATS)
            ]
            yield size, *np.median(times, axis=0)


def live_times():
    """Seconds for each frame of a turning sweep, and the worst core's error in pixels."""
    probe = Probe((960, 1280), pitch=5.2)
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    steps = np.arange(60)
    shifts = np.column_stack([150 + 100 * np.sin(steps / 12), 18.0 * steps])
    frames = probe.frame(tissue((1300, 2400), alveolus=150), shifts, turn=0.5 * steps)
    live = oem.LiveMosaic(calibration)
    times = np.array([seconds(live.add, frame) for frame in frames])
    truth = probe.transform(shifts, turn=0.5 * steps)
    wrong = live.transforms - np.linalg.inv(truth[0]) @ truth
    cores = np.column_stack([calibration.cores, np.ones(len(calibration.cores))])
    return len(cores), times[1:], np.linalg.norm(wrong @ cores.T, axis=1).max()


def main():
    frames = np.asarray(oem.read_frames(REAL_DATA / "shifted"))
    flat = np.asarray(oem.read_frames(REAL_DATA / "usaf_flat.tif")[0])
    print("| Frames in a scan | `ScanFuser` (ms) | PyFibreBundle (ms) | Ratio |\n|---|---|---|---|")
    ratios = []
    for size, ours, theirs in scan_times(frames, flat, oem.calibrate(flat)):
        ratios.append(ours / theirs)
        print(f"| {size} | {1e3 * ours:.1f} | {1e3 * theirs:.1f} | {ratios[-1]:.2f} |")

    cores, times, worst = live_times()
    headings = "Frames a second | Median (ms) | Slowest (ms) | Worst core (px)"
    print(f"\n| `LiveMosaic`'s cores | {headings} |")
    print("|---" * 5 + "|")
    rate = 1 / times.mean()
    figures = f"{rate:.0f} | {1e3 * np.median(times):.0f} | {1e3 * times.max():.0f} | {worst:.1f}"
    print(f"| {cores:,} | {figures} |")
    return not (max(ratios) <= MOST_TIME and rate >= LEAST_RATE and np.isfinite(worst))


if __name__ == "__main__":
    sys.exit(main())
