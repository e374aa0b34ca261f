"""Our pictures against linear interpolation: on withheld real cores, and on known scenes.

python benchmarks/accuracy.py
"""

import itertools

import numpy as np
from peer import REAL_DATA
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from skimage import color, data, util

import napari_oem as oem

REAL_FRAMES = (("usaf", "usaf_flat"), ("shifted/7", "usaf_flat"), ("colour", "colour_flat"))
SCENES = ("camera", "astronaut", "coffee", "chelsea", "immunohistochemistry", "brick", "coins")
PITCHES = (4.5, 5.0, 6.0, 7.0)
# A core averages the scene over its face. The simulator reads points, so the scene is blurred
# first, by this many pitches. At 0 most of the error is detail between the cores.
APERTURES = (0.0, 0.2, 0.3, 0.5)
FOLDS = 20


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def withheld(frame, flat, folds=FOLDS):
    """For each 5% of cores in turn: our errors, linear's errors, and our standard deviations."""
    calibration = oem.calibrate(flat)
    values = calibration.sample(frame)
    values = values if values.ndim == 1 else values[:, 1]
    cores, values = calibration.cores[np.isfinite(values)], values[np.isfinite(values)]
    fold_of = np.random.default_rng(0).integers(0, FOLDS, len(values))
    for fold in range(folds):
        kept, at = fold_of != fold, cores[fold_of == fold]
        out = oem.interpolate(values[kept], cores[kept], calibration.shape)
        ours, std = (
            ndimage.map_coordinates(a, at.T, order=1) for a in (out.image, out.uncertainty)
        )
        linear = LinearNDInterpolator(cores[kept], values[kept])(at)
        results = np.array([ours - values[~kept], linear - values[~kept], std])
        yield results[:, np.isfinite(results).all(axis=0)]


def linear_picture(frame, calibration):
    values = calibration.sample(frame)
    usable = np.isfinite(values)
    return LinearNDInterpolator(calibration.cores[usable], values[usable])(*np.indices(frame.shape))


def simulated(aperture, size=300):
    """For each scene: decibels gained over linear, and the share inside the 95% interval."""
    for seed, (name, pitch) in enumerate(zip(SCENES, itertools.cycle(PITCHES))):
        scene = util.img_as_float(getattr(data, name)())
        scene = color.rgb2gray(scene) if scene.ndim == 3 else scene
        top, left = (np.array(scene.shape) - size) // 2
        scene = ndimage.gaussian_filter(scene, aperture * pitch)[top:, left:][:size, :size]
        probe = oem.simulation.Probe(scene.shape, pitch=pitch, seed=seed)
        calibration = oem.calibrate(probe.flat(), background=probe.background())
        frame = probe.frame(scene)
        out, linear = oem.restore(frame, calibration), linear_picture(frame, calibration)
        both = out.mask & np.isfinite(linear)
        errors = (out.image - scene)[both]
        gain = 20 * np.log10(rms((linear - scene)[both]) / rms(errors))
        yield gain, np.mean(np.abs(errors) < 1.96 * out.uncertainty[both])


def main():
    print("| Frame | Error over linear's | Range of the folds | Inside the 95% interval |")
    print("|---|---|---|---|")
    for names in REAL_FRAMES:
        frame, flat = (np.asarray(oem.read_frames(REAL_DATA / f"{name}.tif")[0]) for name in names)
        folds = list(withheld(frame, flat))
        ratios = [rms(ours) / rms(linear) for ours, linear, _ in folds]
        ours, linear, std = np.hstack(folds)
        print(
            f"| `{names[0]}.tif` | {rms(ours) / rms(linear):.2f} | {min(ratios):.2f}–"
            f"{max(ratios):.2f} | {np.mean(np.abs(ours) < 1.96 * std):.1%} |"
        )
    print("\n| Scene blur (pitches) | Mean gain | Least gain | Inside the 95% interval |")
    print("|---|---|---|---|")
    for aperture in APERTURES:
        gains, inside = np.transpose(list(simulated(aperture)))
        print(
            f"| {aperture} | {gains.mean():.1f} dB | {gains.min():.1f} dB | "
            f"{inside.min():.1%}–{inside.max():.1%} |"
        )


if __name__ == "__main__":
    main()
