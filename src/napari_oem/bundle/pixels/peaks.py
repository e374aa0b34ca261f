"""Local maxima of the filtered picture: the candidates for cores."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_oem.numerics.neighbours import nearest

CLOSEST = 0.56  # Pitches. Two peaks nearer than this are one core.


@dataclass(frozen=True)
class Peaks:
    """Sub-pixel positions ``(n, 2)``, heights, and roundness (0 on a ridge, 1 on a spot)."""

    positions: np.ndarray
    heights: np.ndarray
    roundness: np.ndarray

    def __len__(self) -> int:
        return len(self.heights)

    def __getitem__(self, which: np.ndarray) -> "Peaks":
        return Peaks(*(each.compress(which, axis=0) for each in vars(self).values()))


def find_peaks(blobs: np.ndarray, lowest: float, pitch: float) -> Peaks:
    """The maxima of `blobs` above `lowest`, in reading order, no two on one core."""
    padded = np.pad(blobs, 1, mode="edge")
    across = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), padded[:, 1:-1])
    tallest = np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])
    rows, columns = pixels_where((blobs == tallest) & (blobs > lowest))
    middles = (rows + 1) * padded.shape[1] + columns + 1

    def at(down: int, right: int) -> np.ndarray:
        return padded.take(middles + (down * padded.shape[1] + right)).astype(float)

    centre = at(0, 0)
    slope = np.stack([at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1)], axis=1) / 2
    bend = 2 * centre[:, None] - np.stack([at(1, 0) + at(-1, 0), at(0, 1) + at(0, -1)], axis=1)
    bend = np.maximum(bend, 1e-9 * centre[:, None])
    twist = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    offsets = slope / bend
    mean, split = (bend[:, 0] + bend[:, 1]) / 2, np.hypot((bend[:, 0] - bend[:, 1]) / 2, twist)
    peaks = Peaks(
        np.stack([rows, columns], axis=1) + offsets,
        centre + (slope * offsets).sum(axis=1) / 2,
        (mean - split) / (mean + split),
    )
    return peaks[apart(peaks.positions, peaks.heights, CLOSEST * pitch)]


def apart(
    positions: np.ndarray, heights: np.ndarray, distance: float, rivals: int = 5
) -> np.ndarray:
    """Which points remain when the lower of any two within `distance` is dropped."""
    distances, near = nearest(positions, positions, rivals + 1, distance)
    own = np.arange(len(positions))[:, None]
    higher = (heights[near] > heights[own]) | ((heights[near] == heights[own]) & (near < own))
    return ~(higher & (distances < 0.999 * distance)).any(axis=1)


def level_at(picture: np.ndarray, places: np.ndarray, pitch: float) -> np.ndarray:
    """The picture's mean over the middle of a core at each of these places."""
    cross = 0.15 * pitch * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    points = (places[:, None] + cross).reshape(-1, 2).T
    return ndimage.map_coordinates(picture, points, order=1, mode="nearest").reshape(-1, 4).mean(1)


def pixels_where(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`numpy.nonzero` of a picture, ten times quicker where few pixels are chosen."""
    return np.divmod(np.flatnonzero(chosen), chosen.shape[1])


def dark_level(picture: np.ndarray) -> float:
    """The level of the darkest part: outside the bundle if that is in view, else the cladding."""
    return quantiles(picture[::3, ::3], 0.02)[0]


def quantiles(values: np.ndarray, *shares: float) -> list[float]:
    """`numpy.quantile` of finite values, by a vectorised sort, which is several times quicker."""
    ranked = np.sort(values, axis=None)
    places = np.multiply(shares, len(ranked) - 1)
    below, above = ranked[places.astype(int)], ranked[np.ceil(places).astype(int)]
    return (below + (above - below) * (places % 1)).tolist()
