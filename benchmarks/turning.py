"""`fuse` and `mosaic` with a probe that turns and drags the tissue, against known truth.

Usage: python benchmarks/turning.py [--size 256] [--pitch 5] [--no-adaptive] [--scenes NAME ...]

Uses the micrographs in ../shared/data/scenes. Exits 1 if a limit is missed.
"""

import argparse
import sys
import warnings

import imageio.v3 as imageio
import numpy as np
from peer import REAL_DATA
from scipy import ndimage

import napari_oem as oem
from napari_oem.simulation import Probe

LEAST_GAIN, COVERAGE, WORST_CORE = 5.0, (0.90, 0.99), 1.5
APERTURE = 1.5  # Pixels.


def scenes(names):
    for path in sorted((REAL_DATA / "scenes").glob("*.png")):
        if not names or path.stem in names:
            yield path.stem, ndimage.gaussian_filter(imageio.imread(path) / 255, APERTURE)


def worst_core(transforms, truth, cores):
    """Pixels between a core's true place in the first frame and where it was put."""
    wrong = transforms - np.linalg.inv(truth[0]) @ truth
    return np.linalg.norm(wrong @ np.column_stack([cores, np.ones(len(cores))]).T, axis=1).max()


def burst(probe, calibration, scene, adaptive):
    """Eight frames, each turned 0.7° more than the last, and stretched by up to 2%."""
    random, later = np.random.default_rng(0), np.arange(8)[:, None] > 0
    start = np.subtract(scene.shape, probe.shape) // 2
    shifts = start + later * random.uniform(-0.7, 0.7, (8, 2)) * probe.pitch
    pose = {"turn": 0.7 * np.arange(8), "stretch": 1 + later * random.uniform(-0.02, 0.02, (8, 2))}
    frames, truth = probe.frame(scene, shifts, **pose), probe.truth(scene, start)
    fused = oem.fuse(frames, calibration, adaptive=adaptive)
    one = oem.restore(frames[0], calibration, adaptive=False)
    inside = ndimage.binary_erosion(probe.mask, iterations=8)
    before, after = ((each.image - truth)[inside] for each in (one, fused))
    return (
        10 * np.log10(np.mean(before**2) / np.mean(after**2)),
        np.mean(np.abs(after) < 1.96 * fused.uncertainty[inside]),
        worst_core(fused.transforms, probe.transform(shifts, **pose), calibration.cores),
    )


def loop(probe, calibration, scene):
    """Sixty frames around a loop, turning by 30° on the way."""
    angles, turn = np.linspace(0, 2 * np.pi, 60), np.linspace(0, 30, 60)
    shifts = 0.5 * probe.shape[0] * np.column_stack([np.sin(angles), -np.cos(angles)])
    shifts += np.subtract(scene.shape, probe.shape) / 2
    shifts += np.random.default_rng(0).normal(0, 1, shifts.shape)
    joined = oem.mosaic(probe.frame(scene, shifts, turn=turn), calibration, adaptive=False)
    return worst_core(joined.transforms, probe.transform(shifts, turn=turn), calibration.cores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--pitch", type=float, default=5.0)
    parser.add_argument("--adaptive", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--scenes", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("always", oem.OEMWarning)
    probe = Probe((options.size,) * 2, pitch=options.pitch)
    calibration = oem.calibrate(probe.flat(8), background=probe.background(8))
    print("| Scene | Gain (dB) | Inside 95% | Burst's worst core (px) | Loop's worst core (px) |")
    print("|---" * 5 + "|")
    holds = True
    for name, scene in scenes(options.scenes):
        gain, covered, miss = burst(probe, calibration, scene, options.adaptive)
        worst = loop(probe, calibration, scene)
        print(f"| {name} | {gain:.1f} | {covered:.1%} | {miss:.2f} | {worst:.2f} |", flush=True)
        holds &= (
            gain >= LEAST_GAIN and COVERAGE[0] <= covered <= COVERAGE[1] and worst <= WORST_CORE
        )
    return not holds


if __name__ == "__main__":
    sys.exit(main())
