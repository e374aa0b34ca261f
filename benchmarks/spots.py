"""Spots on simulated tissue against the best Laplacian of Gaussian, and spots on real frames.

python benchmarks/spots.py
"""

import itertools

import numpy as np
from adaptive import REAL_FRAMES
from peer import REAL_DATA
from regions import seconds
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.feature import peak_local_max

import napari_oem as oem
from napari_oem.restoration.linear import interpolate_linearly
from napari_oem.simulation import Camera, Probe, tissue

PROBES = ((4.5, 20_000), (5.5, 2_000), (7.0, 20_000))  # Pitch, and electrons at full scale.
ALVEOLI = (60, 90, 150)  # Pixels.
SPOTS = 60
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


def simulated():
    print(
        "| Pitch | Full well | Alveolus | F1 | Laplacian's | False | With none, in 10,000 cores |"
    )
    print("|---|---|---|---|---|---|---|")
    for seed, ((pitch, well), alveolus) in enumerate(itertools.product(PROBES, ALVEOLI), 50):
        shape, random = (round(80 * pitch),) * 2, np.random.default_rng(seed)
        probe = Probe(shape, pitch=pitch, camera=Camera(full_well=well), seed=seed)
        calibration = oem.calibrate(probe.flat(4), background=probe.background(4))
        light = probe.light(tissue(shape, alveolus=alveolus, bacteria=0, seed=seed))
        clean = probe.frame_of_cores(light)
        lit = random.choice(np.flatnonzero(probe.visible), SPOTS, replace=False)
        faintest = FAINTEST * np.median(calibration.noise_std(clean))
        light[lit] += np.geomspace(faintest, BRIGHTEST, SPOTS)
        frame, truth = probe.frame_of_cores(light), probe.cores[lit]
        right = hits(oem.find_spots(frame, calibration).positions, truth, pitch)
        print(
            f"| {pitch} | {well} | {alveolus} | {2 * right.sum() / (len(right) + SPOTS):.2f} | "
            f"{best_laplacian(frame, calibration, truth):.2f} | {np.sum(~right)} of {len(right)} | "
            f"{1e4 * oem.find_spots(clean, calibration).count / len(light):.1f} |"
        )


def with_spots(frame, flat, calibration, cores, brightness):
    """`frame` with the flat's own pixels added about `cores`, as the coupling spreads them."""
    added = np.zeros(len(calibration.cores))
    added[cores] = brightness
    owners = KDTree(calibration.cores).query(np.argwhere(np.ones(calibration.shape)))[1]
    values = (calibration.coupling.matrix(calibration.cores) @ added)[owners]
    return np.minimum(frame + flat * values.reshape(flat.shape[:2] + (1,) * (flat.ndim - 2)), 255)


def real(count=200, levels=(0.1, 0.2, 0.4, 0.8)):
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
        spotted = np.rint(with_spots(frame, flat, calibration, lit, brightness)).astype(np.uint8)
        before, after = (oem.find_spots(each, calibration).positions for each in (frame, spotted))
        is_found = KDTree(after).query(cores[lit])[0] < pitch
        false = KDTree(np.vstack([before, cores[lit]])).query(after)[0] > pitch
        ours, theirs = (
            seconds(lambda work=work, given=(spotted, calibration): work(*given))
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
