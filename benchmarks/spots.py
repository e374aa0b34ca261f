"""Spots on simulated tissue against the best Laplacian of Gaussian, and spots on real frames.

python benchmarks/spots.py
"""

import imageio.v3 as iio
import numpy as np
from adaptive import REAL_FRAMES
from peer import REAL_DATA
from regions import APERTURE, seconds
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.draw import bezier_curve
from skimage.feature import peak_local_max

import napari_oem as oem
from napari_oem.restoration.linear import interpolate_linearly
from napari_oem.simulation import Camera, Probe, chart, tissue

# Pitch, and electrons at full scale.
PROBES = ((3.8, 8_000), (4.6, 50_000), (5.5, 1_000), (7.5, 20_000))
ALVEOLI = (10, 18, 30)  # Pitches.
MICROGRAPHS = ("cytoplasm", "embryo", "worms")
SPOTS, FAULTS = 50, 15
FAINTEST, BRIGHTEST = 5.0, 1.0  # In the noise's standard deviations, and of the flat.


def hits(positions, truth, pitch):
    """Whether each position is the first within a pitch of a true spot."""
    distances, nearest = KDTree(truth).query(positions)
    close = np.flatnonzero(distances < pitch)
    return np.isin(np.arange(len(positions)), close[np.unique(nearest[close], True)[1]])


def best_laplacian(frame, calibration, truth):
    """The F1 of `blob_log`'s filter and peaks, at the width and threshold that suit `truth`."""
    linear, scores = interpolate_linearly(frame, calibration), []
    nearest = ndimage.distance_transform_edt(~linear.mask, None, False, True)
    for width in (0.3, 0.45, 0.6, 0.8):
        picture = linear.image[tuple(nearest)]
        peaks = peak_local_max(-ndimage.gaussian_laplace(picture, width * calibration.pitch))
        found = hits(peaks[linear.mask[tuple(peaks.T)]], truth, calibration.pitch).cumsum()
        scores.append(np.max(2 * found / (np.arange(1, len(found) + 1) + len(truth))))
    return max(scores)


def grounds(shape, pitch, seed):
    """Scenes with no spots in them."""
    for width in ALVEOLI:
        yield (
            f"Tissue, air sacs of {width} pitches",
            tissue(shape, alveolus=width * pitch, bacteria=0, seed=seed),
        )
    random, lines = np.random.default_rng(seed), np.zeros(shape)
    for points in random.integers(0, shape[0], (20, 6)).tolist():
        lines[bezier_curve(*points, 1, shape)] += random.uniform(0.2, 0.6)
    yield "Fibres a pitch wide", 0.1 + pitch * ndimage.gaussian_filter(lines, 0.4 * pitch)
    yield "A chart's edges", 0.1 + 0.6 * ndimage.gaussian_filter(chart(shape), APERTURE)
    for name in MICROGRAPHS:
        picture = iio.imread(REAL_DATA / "scenes" / f"{name}.png") / 255
        yield f"`{name}.png`", 0.7 * ndimage.gaussian_filter(picture, APERTURE)


def with_faults(frame, probe, random):
    """`frame` with hot pixels and brighter cores that the flat lacks."""
    gains = np.ones(len(probe.cores))
    gains[random.choice(len(gains), FAULTS)] = random.uniform(1.2, 1.8, FAULTS)
    owners = KDTree(probe.cores).query(np.argwhere(np.ones(frame.shape)))[1]
    faulty = np.minimum(frame * gains[owners].reshape(frame.shape), 4095).astype(frame.dtype)
    faulty.flat[random.choice(frame.size, FAULTS)] = random.uniform(2500, 4095, FAULTS)
    return faulty


def trial(scene, probe, calibration, random):
    """Our F1, the Laplacian's, spots false and found, those with none and with faults, cores."""
    light = probe.light(scene)
    clean = probe.frame_of_cores(light)
    lit = random.choice(np.flatnonzero(probe.visible), SPOTS, replace=False)
    light[lit] += np.geomspace(FAINTEST * np.median(calibration.noise_std(clean)), BRIGHTEST, SPOTS)
    frame, truth = probe.frame_of_cores(light), probe.cores[lit]
    right = hits(oem.find_spots(frame, calibration).positions, truth, probe.pitch)
    scores = 2 * right.sum() / (len(right) + SPOTS), best_laplacian(frame, calibration, truth)
    blanks = clean, with_faults(clean, probe, random)
    counts = [oem.find_spots(each, calibration).count for each in blanks]
    return *scores, np.sum(~right), len(right), *counts, len(light)


def simulated():
    rows = {}
    for seed, (pitch, well) in enumerate(PROBES, 50):
        shape, random = (round(72 * pitch),) * 2, np.random.default_rng(seed)
        camera = Camera(full_well=well, hot_pixels=1e-4)
        probe = Probe(shape, pitch=pitch, camera=camera, gain_spread=0.2, seed=seed)
        calibration = oem.calibrate(probe.flat(4), background=probe.background(4))
        for name, scene in grounds(shape, pitch, seed):
            rows.setdefault(name, []).append(trial(scene, probe, calibration, random))
    print("| Scene | F1 | Laplacian's | Frames won or drawn | False |", end=" ")
    print(f"With none, in 10,000 cores | With {2 * FAULTS} new faults a frame |\n|{'---|' * 7}")
    for name, trials in rows.items():
        ours, theirs, *counts = np.transpose(trials)
        false, found, blank, faulty, cores = np.sum(counts, axis=1)
        print(
            f"| {name} | {ours.mean():.2f} | {theirs.mean():.2f} | "
            f"{np.sum(ours >= theirs)} of {len(trials)} | {false:.0f} of {found:.0f} | "
            f"{1e4 * blank / cores:.1f} | {1e4 * faulty / cores:.1f} |"
        )


def with_spots(frame, flat, calibration, cores, brightness):
    """`frame` with the flat's own pixels added about `cores`, as the coupling spreads them."""
    added = np.zeros(len(calibration.cores))
    added[cores] = brightness
    owners = KDTree(calibration.cores).query(np.argwhere(np.ones(calibration.shape)))[1]
    values = (calibration.coupling.matrix(calibration.cores) @ added)[owners]
    return np.float32(frame + flat * values.reshape(flat.shape[:2] + (1,) * (flat.ndim - 2)))


def real(count=200, levels=(0.2, 0.4, 0.8, 1.6)):
    print("\n| Frame | With none added | Found again at", ", ".join(map(str, levels)), end=" ")
    print("of the flat | New and false | CPU time over `restore`'s |\n|---|---|---|---|---|")
    for names in REAL_FRAMES:
        frame, flat = (np.asarray(oem.read_frames(REAL_DATA / f"{name}.tif")[0]) for name in names)
        calibration = oem.calibrate(flat)
        usable, cores, pitch = (
            np.flatnonzero(~calibration.dead),
            calibration.cores,
            calibration.pitch,
        )
        lit = np.random.default_rng(0).choice(usable, count, replace=False)
        brightness = np.resize(levels, count)
        spotted = with_spots(frame, flat, calibration, lit, brightness)
        before, after = (oem.find_spots(each, calibration).positions for each in (frame, spotted))
        is_found = KDTree(after).query(cores[lit])[0] < pitch
        false = KDTree(np.vstack([before, cores[lit]])).query(after)[0] > pitch
        oem.restore(frame, calibration)  # Loads its compiled loops.
        ours, theirs = (
            seconds(lambda work=work, given=(frame, calibration): work(*given))
            for work in (oem.find_spots, oem.restore)
        )
        shares = ", ".join(f"{is_found[brightness == level].mean():.0%}" for level in levels)
        print(
            f"| `{names[0]}.tif` | {len(before)} in {len(cores):,} cores | {shares} | "
            f"{false.sum()} of {len(after)} | {ours / theirs:.2f} |"
        )


if __name__ == "__main__":
    simulated()
    real()
