"""Region means against the truth and against linear interpolation, and their cost along a clip.

python benchmarks/regions.py
"""

import time
import tracemalloc

import imageio.v3 as iio
import numpy as np
from peer import REAL_DATA
from scipy import ndimage

import napari_oem as oem
from napari_oem.restoration.linear import interpolate_linearly
from napari_oem.simulation import Camera, Probe

SIZE = 512
WIDTHS = (2, 6, 20)  # Pitches.
# Pitch, electrons at full scale, and repeats of the flat and the background.
PROBES = ((4.0, 20_000, 1), (4.5, 2_000, 4), (5.0, 40_000, 8), (6.0, 8_000, 2), (8.0, 20_000, 4))
APERTURE = 1.5  # Pixels.


def discs(mask, pitch, width, most):
    """A label picture of discs that lie apart, well inside `mask`."""
    radius = width * pitch / 2
    step = max(2 * radius + 2, np.sqrt(0.6 * mask.sum() / most))
    lines = [np.arange(radius + 2 * pitch, side - radius - 2 * pitch, step) for side in mask.shape]
    centres = np.rint([(row, column) for row in lines[0] for column in lines[1]]).astype(int)
    depth = ndimage.distance_transform_edt(mask)[tuple(centres.T)]
    centres = centres[depth > radius + pitch][:most]
    seeds = np.zeros(mask.shape, int)
    seeds[tuple(centres.T)] = 1 + np.arange(len(centres))
    distances, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    return seeds[tuple(nearest)] * (distances <= radius)


def errors_on(scene, probe, calibration, pictures):
    """For each label picture, ``(3, R)``: the errors, their stated size, and linear's errors."""
    frame = probe.frame(scene)
    linear = interpolate_linearly(frame, calibration).image
    for labels in pictures:
        found = oem.measure_regions(frame, calibration, labels)
        truth, plain = (ndimage.mean(each, labels, found.labels) for each in (scene, linear))
        yield np.array([found.mean[0] - truth, found.std[0], plain - truth])


def accuracy():
    scenes = {}
    for path in sorted((REAL_DATA / "scenes").glob("*.png")):
        scene = np.pad(iio.imread(path) / 255, [(0, SIZE)] * 2, "reflect")[:SIZE, :SIZE]
        scenes[path.stem] = ndimage.gaussian_filter(scene, APERTURE)
    rows = {name: [] for name in scenes}
    for seed, (pitch, well, repeats) in enumerate(PROBES):
        camera = Camera(full_well=well)
        probe = Probe((SIZE, SIZE), pitch=pitch, outline="square", camera=camera, seed=seed)
        cores = oem.calibrate(probe.flat(repeats)).cores
        pictures = [discs(probe.mask, pitch, width, 100) for width in WIDTHS]
        for draw, (name, scene) in enumerate(scenes.items()):
            # A flat's noise is much of a large disc's error, so each scene draws its own.
            flat, background = (each(repeats, seed=draw) for each in (probe.flat, probe.background))
            calibration = oem.calibrate(flat, background=background, cores=cores)
            errors = list(errors_on(np.rot90(scene, seed), probe, calibration, pictures))
            for row in (name, f"all, at {pitch} px and {well:,} electrons", "all"):
                rows.setdefault(row, []).append(errors)
    rows["all"] = rows.pop("all")
    print("Inside the 95% interval (regions), and error over linear's.\n")
    print("| Scene |", " | ".join(f"{width} pitches" for width in WIDTHS), "|\n|---|---|---|---|")
    for name, parts in rows.items():
        cells = []
        for error, std, plain in map(np.hstack, zip(*parts, strict=True)):
            inside, ratio = np.mean(np.abs(error) < 1.96 * std), np.hypot.reduce([error, plain], 1)
            cells.append(f"{inside:.1%} ({len(error)}), {ratio[0] / ratio[1]:.2f}")
        print(f"| {name} |", " | ".join(cells), "|")


def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def cost(count=50):
    names = ("usaf.tif", "usaf_flat.tif")
    frame, flat = (np.asarray(oem.read_frames(REAL_DATA / name)[0]) for name in names)
    calibration = oem.calibrate(flat)
    mask = oem.Restorer(calibration, frame).mask

    def clip(length):
        return np.broadcast_to(frame, (length, *frame.shape))

    def pictures(length):
        restorer = oem.Restorer(calibration, frame)
        return [restorer(each).image.max() for each in clip(length)]

    print("\n| 50 discs on `usaf.tif` | Frames | CPU time over `Restorer`'s |\n|---|---|---|")
    for length in (count, 4 * count):
        theirs = seconds(lambda n=length: pictures(n))
        for width in WIDTHS[1:]:
            arguments = clip(length), calibration, discs(mask, calibration.pitch, width, 50)
            ours = seconds(lambda given=arguments: oem.measure_regions(*given))
            print(f"| {width} pitches | {length} | {ours / theirs:.2f} |")
    peaks = []
    for length in (10, 100):
        tracemalloc.start()
        oem.measure_regions(clip(length), *arguments[1:])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"\nPeak memory for 100 frames over that for 10: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    accuracy()
    cost()
