"""The weights that turn the pixels about a core into its brightness."""

import numpy as np

from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.numerics.compiled import lean_kernel

SOUND, FAULTY, CLIPPED = 0, 1, 2

# Pixel variance is taken as this plus the light, in units of a spot's peak. That stays within
# a few percent of the least noise whether read noise or shot noise rules.
_READ_NOISE = 0.5
_CROSS_TALK_PRICE = 1000.0  # Against noise variance, both squared and relative to the core.
_TABLE = 2048
_FAINTEST = 1e-6  # Of a spot's peak.


def fill_weights(
    start: int,
    stop: int,
    spot: Spot,
    reading: str,
    offsets: np.ndarray,
    corners: np.ndarray,
    flags: np.ndarray,
    weights: np.ndarray,
    seen: np.ndarray,
) -> None:
    """Fill in `weights` and `seen` for the cores from `start` to `stop`.

    Parameters
    ----------
    offsets : (2, K, N) array
        From each near core, the own first, to the corner of the window. Infinite to ignore one.
    corners : (N, 2) int array
    flags : (H, W) uint8 array
        `SOUND`, `FAULTY` or `CLIPPED`.
    weights : (N, side * side) float32 array
    seen : (3, N) bool array
        For each flag, whether any of the core's own pixels has it.
    """
    count, size = offsets.shape[1], weights.shape[1]
    scale = _TABLE / spot.reach(_FAINTEST) ** 2
    profile = spot.at(np.arange(_TABLE + 2) / scale)
    profile[_TABLE:] = 0
    unmixed = count if reading == "unmixed" else 1
    scratch = np.empty((count, size)), np.empty((3, size)), np.empty((unmixed, unmixed + 1))
    side, by_noise = round(size**0.5), reading != "maximum"
    layout = offsets, corners, side, flags, profile, scale
    _fill(start, stop, *layout, reading == "unmixed", by_noise, *scratch, weights, seen)


@lean_kernel
def _fill(
    start: int,
    stop: int,
    offsets: np.ndarray,
    corners: np.ndarray,
    side: int,
    flags: np.ndarray,
    profile: np.ndarray,
    scale: float,
    unmix: bool,
    by_noise: bool,
    spots: np.ndarray,
    scratch: np.ndarray,
    normal: np.ndarray,
    weights: np.ndarray,
    seen: np.ndarray,
) -> None:
    """The own core's row of weighted least squares: least noise with next to no cross-talk."""
    count, size, unknowns = spots.shape[0], spots.shape[1], len(normal)
    for core in range(start, stop):
        row, column = 0, -1
        for p in range(size):
            row, column = (row, column + 1) if column + 1 < side else (row + 1, 0)
            total = brightest = 0.0
            for k in range(count):
                down, across = offsets[0, k, core] + row, offsets[1, k, core] + column
                place = (down * down + across * across) * scale
                place = place if place < _TABLE else _TABLE
                entry = np.intp(place)
                light = profile[np.uintp(entry)]
                light += (place - entry) * (profile[np.uintp(entry + 1)] - light)
                spots[k, p] = light
                total += light
                brightest = light if light > brightest else brightest
            flag = flags[corners[core, 0] + row, corners[core, 1] + column]
            own = spots[0, p] >= brightest and spots[0, p] > 0.05
            if own:
                seen[flag, core] = True
            precision = 1 / (total + _READ_NOISE) if by_noise else 1.0
            scratch[0, p] = precision if flag == SOUND and (own or unmix) else 0.0
            # Positive weights mark the pixels that are watched for saturation.
            scratch[1, p] = 1e-12 if own and flag == CLIPPED else 0.0
            scratch[2, p] = 0.0

        for k in range(unknowns):
            for other in range(k + 1):
                total = 0.0
                for p in range(size):
                    total += scratch[0, p] * spots[k, p] * spots[other, p]
                normal[k, other] = total
        ridge = normal[0, 0] / _CROSS_TALK_PRICE + 1e-12
        # Eliminate the neighbours, last first. Then the mixture follows from the own core's one.
        for k in range(unknowns - 1, 0, -1):
            normal[k, k] += ridge
            for first in range(k):
                share = normal[k, first] / normal[k, k]
                for second in range(first + 1):
                    normal[first, second] -= share * normal[k, second]
        for k in range(unknowns):
            mixture = 0.0 if k else 1.0
            for other in range(k):
                mixture -= normal[k, other] * normal[other, unknowns] / normal[k, k]
            normal[k, unknowns] = mixture
            for p in range(size):
                scratch[2, p] += mixture * spots[k, p]

        # What the elimination leaves is the weights' response to the own spot.
        response = normal[0, 0] if normal[0, 0] > 1e-12 else 1e-12
        for p in range(size):
            weight = scratch[0, p] * scratch[2, p] / response
            weight = 0.0 if weight > 0 and spots[0, p] < 0.002 else weight
            weights[core, p] = weight + scratch[1, p]
