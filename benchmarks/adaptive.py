"""The adaptive prior against the stationary one and linear interpolation, scene by scene.

python benchmarks/adaptive.py
"""

import itertools

import numpy as np
from peer import REAL_DATA
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from skimage import color, data, util

import napari_oem as oem

REAL_FRAMES = (("usaf", "usaf_flat"), ("shifted/7", "usaf_flat"), ("colour", "colour_flat"))
PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "immunohistochemistry", "brick", "coins")
PITCHES = (4.5, 5.3, 6.2, 7.0)
APERTURE = 1.5  # Pixels. A core averages the scene over its face, and the simulator reads points.
FOLDS = 20


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def decibels(before, after):
    return 20 * np.log10(rms(before) / rms(after))


def linear_picture(values, cores, shape):
    usable = np.isfinite(values)
    return LinearNDInterpolator(cores[usable], values[usable])(*np.indices(shape))


def strata(linear, pitch):
    """Edges are the top tenth of the linear picture's gradient, and blanks its lower half."""
    slope = np.hypot(*np.gradient(linear))
    known = np.isfinite(slope)
    slope = ndimage.gaussian_filter(np.where(known, slope, 0), pitch)
    slope /= np.maximum(ndimage.gaussian_filter(1.0 * known, pitch), 1e-9)
    middle, top = np.percentile(slope[known], [50, 90])
    return known & (slope > top), known & (slope < middle)


def coverage(errors, std, places):
    return [float(np.mean(np.abs(errors[where]) < 1.96 * std[where])) for where in places]


def micrographs():
    for path in sorted((REAL_DATA / "scenes").glob("*.png")):
        picture = np.asarray(oem.read_frames(path)[0]) / 255
        yield path.stem, ndimage.gaussian_filter(picture, APERTURE)


def photographs(size=300):
    for name in PHOTOGRAPHS:
        picture = util.img_as_float(getattr(data, name)())
        picture = color.rgb2gray(picture) if picture.ndim == 3 else picture
        top, left = (np.array(picture.shape) - size) // 2
        yield name, ndimage.gaussian_filter(picture, APERTURE)[top:, left:][:size, :size]


def simulated(scene, pitch, seed=0):
    """Decibels gained over stationary and over linear, and coverage at edges and in blanks."""
    probe = oem.simulation.Probe(scene.shape, pitch=pitch, seed=seed)
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    frame = probe.frame(scene)
    ours = oem.restore(frame, calibration)
    fit = ours.fit
    paper = oem.interpolate(
        fit.intensity, calibration.cores, scene.shape, fit.prior, fit.std, adaptive=False
    )
    linear = linear_picture(calibration.sample(frame), calibration.cores, scene.shape)
    linear[~ours.mask] = np.nan
    errors, inside = ours.image - scene, np.isfinite(linear)
    gains = [decibels((other - scene)[inside], errors[inside]) for other in (paper.image, linear)]
    return *gains, *coverage(errors, ours.uncertainty, strata(linear, pitch))


def scores_of(scenes):
    """For each scene: its probe's pitch, and what `simulated` gives."""
    cases = enumerate(zip(scenes, itertools.cycle(PITCHES)))
    return {name: (pitch, *simulated(scene, pitch, seed)) for seed, ((name, scene), pitch) in cases}


def withheld(frame, flat, folds=3):
    """Our error at hidden cores over the stationary and the linear one, and our coverage."""
    calibration = oem.calibrate(flat)
    values = calibration.sample(frame)
    values = values if values.ndim == 1 else values[:, 1]
    cores, values = calibration.cores[np.isfinite(values)], values[np.isfinite(values)]
    places = strata(linear_picture(values, cores, calibration.shape), calibration.pitch)
    fold_of, results = np.random.default_rng(0).integers(0, FOLDS, len(values)), []
    for fold in range(folds):
        kept, at = fold_of != fold, cores[fold_of == fold]
        known = values[kept], cores[kept], calibration.shape
        ours = oem.interpolate(*known)
        paper = oem.interpolate(*known, ours.prior, adaptive=False)
        pictures = ours.image, paper.image, ours.uncertainty, *(1.0 * each for each in places)
        read = [ndimage.map_coordinates(each, at.T, order=1) for each in pictures]
        linear = LinearNDInterpolator(cores[kept], values[kept])(at)
        results.append([*(np.array([linear, *read[:2]]) - values[~kept]), *read[2:]])
    results = np.hstack(results)
    linear, ours, paper, std, *places = results[:, np.isfinite(results).all(axis=0)]
    ratios = rms(ours) / rms(paper), rms(ours) / rms(linear)
    return *ratios, *coverage(ours, std, np.array(places) > 0.5)


def real_frame(name):
    return np.asarray(oem.read_frames(REAL_DATA / f"{name}.tif")[0])


def main():
    coverage = "Inside at edges | Inside in blanks"
    print(f"| Scene | Pitch, px | Over stationary | Over linear | {coverage} |")
    print("|---|---|---|---|---|---|")
    for scenes in (micrographs, photographs):
        scores = scores_of(scenes())
        for name, score in scores.items():
            print("| {} | {} | {:.1f} dB | {:.1f} dB | {:.1%} | {:.1%} |".format(name, *score))
        means = np.mean(list(scores.values()), axis=0)
        print(f"| **{scenes.__name__}** | | {means[1]:.1f} dB | {means[2]:.1f} dB | | |")
    print(f"\n| Frame | Error over stationary | Over linear | {coverage} |")
    print("|---|---|---|---|---|")
    for names in REAL_FRAMES:
        figures = withheld(*map(real_frame, names))
        print("| `{}.tif` | {:.3f} | {:.3f} | {:.1%} | {:.1%} |".format(names[0], *figures))


if __name__ == "__main__":
    main()
