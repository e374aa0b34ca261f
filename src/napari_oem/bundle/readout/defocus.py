"""Where the flat is out of focus, and what that costs the values read there."""

import numpy as np
from scipy import ndimage

from napari_oem.bundle.pixels.cells import Cells
from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.peaks import dark_level, quantiles
from napari_oem.bundle.readout.core_reader import Neighbourhoods

# Of the cores' contrast where the flat is sharpest. A Gaussian blur of 0.3 and 0.4 pitch does this.
_FADING, _GONE = 0.1, 0.015
_CELL = 2.0  # Pitches.
_SMOOTHING = 1.3  # Cells.
_LEAST_CONTRAST = 5.0  # Standard errors.
_FEWEST_BLURRED, _LEAST_SHARE = 30, 0.005
_ERROR_PER_DETAIL = 1.4  # More would smooth away what the pixels still show.


def blur_of(
    field: FlatField, around: Neighbourhoods, usable: np.ndarray, *, even: bool
) -> np.ndarray:
    """For each core, from 0 where the flat shows cores plainly to 1 where it shows none.

    It is judged on the `usable` cores about each, by how much brighter they are than the cladding
    between them. Unless the flat is `even`, its dim parts are scene, and are not judged.
    """
    flat, cores = field.flat.sum(axis=0), around.cores
    if usable.sum() < _FEWEST_BLURRED:
        return np.zeros(len(cores))

    def light_at(places: np.ndarray) -> np.ndarray:
        rows, columns = places.astype(np.int32)
        return flat.take(rows * flat.shape[1] + columns)

    halves = ((cores.T + 0.5).clip(0, np.array(flat.shape)[:, None] - 0.5) / 2).astype(np.float32)
    peaks = light_at(2 * halves)
    between = light_at(halves[:, None] + halves.take(around.near.T[1:7], axis=1)).mean(axis=0)
    excess, level = (peaks - between) * usable, (peaks - dark_level(flat)) * usable
    cells = Cells(field.shape, _CELL * around.pitch)
    maps = cells.totals(cores, excess, excess**2, level, usable)
    excesses, squares, levels, counts = ndimage.gaussian_filter(maps, _SMOOTHING, axes=(1, 2))
    held = maps[-1] > 0
    brightness = levels / np.maximum(counts, 1e-9)
    judged = brightness > (0.05 if even else 0.4) * quantiles(brightness[held], 0.9)[0]
    if not (held & judged).any():
        return np.zeros(len(cores))
    contrast = excesses / np.where(judged, levels, np.inf)
    sharpest = quantiles(contrast[held & judged], 0.95)[0]
    # Cores that were given may lie beside the spots, and then say nothing of the focus.
    sureness = excesses / np.sqrt(squares / (4 * np.pi * _SMOOTHING**2) + 1e-30)
    if sharpest <= 0 or quantiles(sureness[held], 0.95)[0] < _LEAST_CONTRAST:
        return np.zeros(len(cores))
    # Capped, the contrast of sharp cells does not spill into the blurred ones beside them.
    most = 2.5 * _FADING * sharpest * np.abs(maps[2])
    capped = ndimage.gaussian_filter(np.clip(maps[0], -most, most), _SMOOTHING)
    contrast = capped / np.where(judged, levels, np.inf)
    fading = np.log(_FADING / np.clip(contrast / sharpest, _GONE, _FADING))
    blur = (judged * fading / np.log(_FADING / _GONE))[cells.of(cores)] * usable
    fewest = max(_FEWEST_BLURRED, _LEAST_SHARE * len(cores))
    return blur if np.count_nonzero(blur > 0.5) >= fewest else np.zeros(len(cores))


def blur_error(values: np.ndarray, near: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """The standard deviation of what blur has taken from one channel's ``(N,)`` `values`.

    That is the scene's fine detail, which is taken to be as strong as where the cores are sharp,
    or as what is left of it close by.
    """
    detail = np.square(values - values[near[:, 1:7]].mean(axis=1))
    sharp = detail[(blur == 0) & np.isfinite(detail)]
    left = np.nan_to_num(detail)
    for _ in range(3):
        left = left[near[:, :7]].mean(axis=1)
    return _ERROR_PER_DETAIL * blur * np.sqrt(left + (sharp.mean() if sharp.size else 0))
