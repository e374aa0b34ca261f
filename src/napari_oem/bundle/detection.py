"""Finding a bundle's cores in a picture, with no hints."""

import numpy as np
from scipy.spatial import KDTree

from napari_oem.bundle.centres import SpotFit
from napari_oem.bundle.outline import bundle_peaks
from napari_oem.bundle.peaks import apart, find_peaks
from napari_oem.bundle.spectrum import FINEST_PITCH, Spectrum
from napari_oem.bundle.spots import Spot, fit_spot
from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError
from napari_oem.progress import Progress, report

_MOST_PITCHES_TRIED = 3
_SMOOTH = (
    "If this is a bundle whose cores the camera does not resolve (out of focus, or under "
    f"{FINEST_PITCH:g} pixels apart), refocus, or use smooth, which needs no cores."
)


def find_cores(
    picture: np.ndarray, usable: np.ndarray, pitch: float | None, progress: Progress | None = None
) -> tuple[np.ndarray, Spot]:
    """The ``(N, 2)`` centres of the cores in `picture`, and the shape of their spots.

    `picture` is finite, of order one, and free of hot pixels. Only `usable` pixels are fitted.
    """
    spectrum = Spectrum(picture)
    pitches = spectrum.pitches()[:_MOST_PITCHES_TRIED] if pitch is None else [pitch]
    pixel_noise = _pixel_noise(picture)
    if not pitches:
        if pixel_noise > 0.7 * picture.std():
            raise InputError(
                "No cores were found: the picture is only noise. Check that the light is on "
                "and the bundle is in view, or lengthen the exposure."
            )
        raise InputError(f"No cores were found: the picture has no pattern of spots. {_SMOOTH}")
    for tried in pitches:
        report(progress, 0.2, "Finding the cores")
        blobs = spectrum.blobs(tried)
        noise = pixel_noise * spectrum.noise_gain(tried)
        peaks = find_peaks(blobs, max(noise, 0.01 * float(blobs[::3, ::3].std())), tried)
        found = bundle_peaks(peaks, tried, noise)
        if found is not None:
            break
    else:
        hint = "" if pitch is None else f" {pitch:g} pixels apart (leave the pitch out to find it)"
        raise InputError(
            f"No cores were found: the bright spots are not packed like cores{hint}. {_SMOOTH}"
        )
    peaks, outline = peaks[found[0]], found[1]
    if len(peaks) > MAX_CORES:
        raise InputError(f"Found {len(peaks):,} cores, above {MAX_CORES:,}. Crop the pictures.")

    report(progress, 0.5, "Centring the cores")
    tree = KDTree(peaks.positions, balanced_tree=False, compact_nodes=False)
    bright = np.flatnonzero(peaks.heights >= np.median(peaks.heights))
    spot = fit_spot(picture, usable, tree, tried, bright)
    fit = SpotFit(np.where(usable, picture, np.nan), spot, tried)
    response = _response(peaks.positions, bright[len(bright) // 2], tree, spot, tried)
    fit.add(peaks.positions, peaks.heights / response)
    fit.improve(5)
    cores = fit.cores[apart(fit.cores[:, :2], fit.cores[:, 2], tried), :2]
    on_sensor = ((cores >= -0.5) & (cores <= np.subtract(picture.shape, 0.5))).all(axis=1)
    return np.ascontiguousarray(cores[on_sensor]), spot


def _response(positions: np.ndarray, middle: int, tree: KDTree, spot: Spot, pitch: float) -> float:
    """The height of the peaks that a patch of these cores gives at unit brightness."""
    side = int(10 * pitch)
    near = tree.query(positions[middle], k=min(120, len(positions)))[1]
    patch = positions[near] - np.rint(positions[middle]) + side // 2
    drawn = SpotFit(np.zeros((side, side)), spot, pitch)
    drawn.add(patch, -np.ones(len(patch)))
    return float(np.median(find_peaks(Spectrum(drawn.residual).blobs(pitch), 0, pitch).heights))


def _pixel_noise(picture: np.ndarray) -> float:
    """The noise of the brighter pixels, from a chequered contrast that spots barely excite."""
    step = max(1, picture.shape[0] // 200)
    rows = [picture[first : len(picture) - 4 + first : step] for first in range(5)]
    contrast = np.diff(rows[0] - 4 * rows[1] + 6 * rows[2] - 4 * rows[3] + rows[4], n=4, axis=1)
    level = sum(sum(rows)[:, first : first + contrast.shape[1]] for first in range(5))
    return float(np.median(np.abs(contrast[level >= level.mean()]))) / 0.6745 / 70
