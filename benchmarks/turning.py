"""`fuse` and `mosaic` with a probe that turns and drags the tissue, against known truth.

Usage: python benchmarks/turning.py [--size 256] [--pitch 5] [--scenes NAME ...]

Uses the micrographs in ../shared/data/scenes. Exits 1 if a limit is missed. A loop that is
missed with a note, as where the probe sees next to nothing, is marked and does not count.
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

LEAST_GAIN, COVERAGE, WORST_CORE, MOST_LOSS = 5.0, (0.90, 0.99), 1.5, 0.2
APERTURE = 1.5  # Pixels.


def scenes(names):
    for path in sorted((REAL_DATA / "scenes").glob("*.png")):
        if not names or path.stem in names:
            yield path.stem, ndimage.gaussian_filter(imageio.imread(path) / 255, APERTURE)


def worst_core(transforms, truth, cores):
    """Pixels between a core's true place in the first frame and where it was put."""
    wrong = transforms - np.linalg.inv(truth[0]) @ truth
    return np.linalg.norm(wrong @ np.column_stack([cores, np.ones(len(cores))]).T, axis=1).max()


def burst(probe, calibration, scene):
    """Eight frames, each turned 0.7° more than the last and stretched by up to 2%, or only slid."""
    random, later = np.random.default_rng(0), np.arange(8)[:, None] > 0
    start = np.subtract(scene.shape, probe.shape) // 2
    shifts = start + later * random.uniform(-0.7, 0.7, (8, 2)) * probe.pitch
    pose = {"turn": 0.7 * np.arange(8), "stretch": 1 + later * random.uniform(-0.02, 0.02, (8, 2))}
    turned, slid = probe.frame(scene, shifts, **pose), probe.frame(scene, shifts)
    truth, inside = probe.truth(scene, start), ndimage.binary_erosion(probe.mask, iterations=8)

    def decibels(result):
        return -10 * np.log10(np.mean((result.image - truth)[inside] ** 2))

    fused, plain = (oem.fuse(turned, calibration, adaptive=each) for each in (True, False))
    auto, shift = (
        oem.fuse(slid, calibration, motion=each, adaptive=False) for each in ("auto", "shift")
    )
    linear = oem.compare(turned[0], calibration).linear
    slope = ndimage.gaussian_gradient_magnitude(linear, probe.pitch)[inside]
    held = (np.abs(fused.image - truth) < 1.96 * fused.uncertainty)[inside]
    return {
        "gain": decibels(fused) - decibels(oem.restore(turned[0], calibration, adaptive=False)),
        "adapting": decibels(fused) - decibels(plain),
        "all": held.mean(),
        "edges": held[slope > np.quantile(slope, 0.9)].mean(),
        "blank": held[slope < np.median(slope)].mean(),
        "sliding": decibels(auto) - decibels(shift),
    }


def loop(probe, calibration, scene):
    """Sixty frames around a loop, turning by 30° on the way."""
    angles, turn = np.linspace(0, 2 * np.pi, 60), np.linspace(0, 30, 60)
    shifts = 0.5 * probe.shape[0] * np.column_stack([np.sin(angles), -np.cos(angles)])
    shifts += np.subtract(scene.shape, probe.shape) / 2
    shifts += np.random.default_rng(0).normal(0, 1, shifts.shape)
    joined = oem.mosaic(probe.frame(scene, shifts, turn=turn), calibration, adaptive=False)
    truth = probe.transform(shifts, turn=turn)
    return worst_core(joined.transforms, truth, calibration.cores), bool(joined.notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--pitch", type=float, default=5.0)
    parser.add_argument("--scenes", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore", oem.OEMWarning)
    probe = Probe((options.size,) * 2, pitch=options.pitch)
    calibration = oem.calibrate(probe.flat(8), background=probe.background(8))
    print(
        "| Scene | Over one frame (dB) | Of that, adapting | Inside 95% | At edges | In blanks "
        "| Pure shifts: auto over shift (dB) | Loop's worst core (px) |"
    )
    print("|---" * 8 + "|")
    holds = True
    for name, scene in scenes(options.scenes):
        found = burst(probe, calibration, scene)
        worst, noted = loop(probe, calibration, scene)
        path = ("lost" if np.isnan(worst) else f"{worst:.2f}") + ", with a note" * noted
        row = "{gain:.1f} | {adapting:.1f} | {all:.1%} | {edges:.1%} | {blank:.1%} | {sliding:.2f}"
        print(f"| {name} | {row.format(**found)} | {path} |", flush=True)
        holds &= found["gain"] >= LEAST_GAIN and COVERAGE[0] <= found["all"] <= COVERAGE[1]
        holds &= min(found["adapting"], found["sliding"]) >= -MOST_LOSS
        holds &= noted or worst <= WORST_CORE
    return not holds


if __name__ == "__main__":
    sys.exit(main())
