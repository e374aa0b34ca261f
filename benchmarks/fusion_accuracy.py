"""`fuse` and `mosaic` against known truth, on a simulated probe.

Usage: python benchmarks/fusion_accuracy.py [--full-well 20000] [--aperture 0.25]
"""

import argparse

import numpy as np
from scipy import ndimage
from skimage import color, data

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, chart, tissue

PITCH, SHAPE = 5.0, (256, 256)
NATURAL = "camera", "astronaut", "coins", "brick", "grass", "chelsea", "hubble_deep_field"


def scenes():
    for name in NATURAL:
        picture = getattr(data, name)() / 255
        yield name, color.rgb2gray(picture) if picture.ndim == 3 else picture
    yield "tissue", tissue((700, 700))
    yield "chart", chart((512, 512))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full-well", type=float, default=20000, help="Lower is noisier.")
    parser.add_argument("--aperture", type=float, default=0.25, help="A core's blur, in pitches.")
    options = parser.parse_args()
    probe = Probe(SHAPE, pitch=PITCH, camera=Camera(full_well=options.full_well))
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    inside = ndimage.binary_erosion(probe.mask, iterations=8)
    random, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 60)
    print(
        "| Scene | Over the paper's one frame (dB) | Over one adaptive frame (dB) "
        "| Shifts (px RMS) | Inside 95% | Loop's worst position (px) |"
    )
    print("|---" * 6 + "|")
    for name, picture in scenes():
        scene = ndimage.gaussian_filter(picture.astype(float), options.aperture * PITCH)
        shifts = random.uniform(-1, 1, (8, 2)) * PITCH / np.sqrt(2) * (np.arange(8) > 0)[:, None]
        start = np.array([40, 100])
        frames, truth = probe.frame(scene, start + shifts), probe.truth(scene, start)
        fused = oem.fuse(frames, calibration)
        ones = [oem.restore(frames[0], calibration, adaptive=each) for each in (False, True)]
        *before, after = ((each.image - truth)[inside] for each in (*ones, fused))
        gains = 10 * np.log10(np.mean(np.square(before), axis=1) / np.mean(after**2))
        gain = " | ".join(f"{each:.1f}" for each in gains)
        miss = np.sqrt(np.mean(np.sum((fused.shifts - shifts)[1:] ** 2, axis=1)))
        covered = np.mean(np.abs(after) < 1.96 * fused.uncertainty[inside])

        loop = 150 * np.column_stack([1 + np.sin(angles), 1 - np.cos(angles)])
        loop += random.normal(0, 1, loop.shape)
        path = oem.mosaic(probe.frame(scene, loop), calibration, adaptive=False).shifts
        worst = np.hypot(*(path - loop + loop[0]).T).max()
        print(f"| {name} | {gain} | {miss:.2f} | {covered:.1%} | {worst:.2f} |", flush=True)


if __name__ == "__main__":
    main()
