"""The honeycomb as a picture: what a frame shows, and what a calibration expects."""

import math

import numpy as np

from napari_oem.registration.pictures import bilinear_shares

RING = 2 / math.sqrt(3)  # The honeycomb's frequency, in cycles a pitch.

_WORKING_PITCH = 3.4  # Pixels. Wider pitches are binned down to between this and twice this.


def binning_for(pitch: float) -> int:
    """How many pixels a side can be merged while the cores stay well resolved."""
    return max(1, int(pitch / _WORKING_PITCH))


def spot_weights(gain: np.ndarray) -> np.ndarray:
    """How bright to draw each core, from ``(N,)`` or ``(N, C)`` gains about one."""
    return np.clip(np.nan_to_num(gain.reshape(len(gain), -1)), 0, 3).mean(axis=1)


def to_binned(positions: np.ndarray, binning: int) -> np.ndarray:
    """Positions on the camera's pixels as positions on binned ones."""
    return (positions - (binning - 1) / 2) / binning


def binned_grey(planes: np.ndarray, binning: int) -> np.ndarray:
    """``(C, ..., H, W)`` planes summed over channels and bins, as float32 of about unit size.

    Pixels that are not finite take the mean of their picture.
    """
    height, width = (side // binning * binning for side in planes.shape[-2:])
    with np.errstate(invalid="ignore", over="ignore"):
        grey = planes[..., :height, :width].sum(axis=0, dtype=np.float32)
    finite = np.isfinite(grey)
    if not finite.all():
        grey[~finite] = 0
        count = np.maximum(finite.sum(axis=(-2, -1), keepdims=True), 1)
        grey += ~finite * (grey.sum(axis=(-2, -1), keepdims=True) / count)
    grey /= max(grey.max(), -grey.min()) or 1
    if binning > 1:
        grey = np.sum([grey[..., row::binning, :] for row in range(binning)], axis=0)
        grey = np.sum([grey[..., column::binning] for column in range(binning)], axis=0)
    return grey


def draw_points(positions: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A float32 picture in which each point is shared among its four pixels."""
    inside = ((positions >= 0) & (positions < np.subtract(shape, 1))).all(axis=1)
    picture = bilinear_shares(positions[inside], shape) @ weights[inside]
    return picture.reshape(shape).astype(np.float32)


def frequencies(shape: tuple[int, ...], pitch: float) -> tuple[np.ndarray, np.ndarray]:
    """Row and column frequencies of a real FFT's terms, in cycles a pitch. They broadcast."""
    rows = np.fft.fftfreq(shape[0], 1 / pitch).astype(np.float32)
    columns = np.fft.rfftfreq(shape[1], 1 / pitch).astype(np.float32)
    return rows[:, None], columns[None, :]


def band(radii: np.ndarray, width: float) -> np.ndarray:
    """A smooth filter about the honeycomb's ring. Both arguments are in cycles a pitch."""
    # Cutting the exponent keeps float32 clear of subnormal numbers, which are slow.
    return np.exp(-np.minimum(0.5 * ((radii - np.float32(RING)) / width) ** 2, 15))
