"""Cores for the part of a bundle that is lit, but too blurred for `find_cores`.

Faint cores still show under a narrow filter. Where none do, stand-ins on a lattice read the light.
"""

import math

import numpy as np
from scipy import ndimage

from napari_oem.bundle.detection.outline import Outline
from napari_oem.bundle.detection.spectrum import Spectrum
from napari_oem.bundle.pixels.cells import Cells
from napari_oem.bundle.pixels.defects import white_noise
from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.peaks import apart, dark_level, find_peaks
from napari_oem.bundle.pixels.windows import on_sensor
from napari_oem.model.geometry import pitch_of
from napari_oem.numerics.neighbours import nearest

_DIMMEST = 0.12  # Of the bundle's typical light.
_EDGE_CELLS = 7  # The bundle ends where the light is half the most within a square this wide.
_FEWEST_CELLS = 12
_LARGEST_STEP = 1.35  # In light, from the last cores to the part beyond. Blur makes none.
_SHOWING = 2.5  # Power in the cores' ring, over that of noise.
_CLOSEST, _ROOM, _OVERHANG = 0.65, 0.8, 0.35  # Pitches.
_PLACINGS = 3
_AROUND = np.ones((3, 3), bool)


def with_blurred_part(
    cores: np.ndarray, rough_pitch: float, field: FlatField, picture: np.ndarray
) -> np.ndarray:
    """`cores`, and then more that cover the rest of the lit bundle in the flat's `picture`."""
    cells = Cells(field.shape, 1.2 * rough_pitch)
    light = field.flat if field.background is None else field.flat - field.background
    level = cells.means(light.sum(axis=0))
    if field.background is None:
        level -= min(dark_level(light.sum(axis=0)), level.min())
    missed = _missed(level, cells, cores)
    if not missed.any():
        return cores
    pitch = pitch_of(cores)

    def wanted(places: np.ndarray, clearance: float) -> np.ndarray:
        places = places[missed[cells.of(places)] & on_sensor(places, field.shape)]
        places = places[nearest(cores, places, 1, pitch)[0][:, 0] > clearance * pitch]
        return places[outline.depth(places) > -_OVERHANG * pitch]

    outline = _outline(missed, cells, cores)
    missed = ndimage.binary_dilation(missed, _AROUND, iterations=2)
    for places, clearance in (
        (_faint_cores(picture, pitch, cells, missed), _CLOSEST),
        (_lattice(field.shape, pitch), _ROOM),
    ):
        cores = np.vstack([cores, wanted(places, clearance)])
    # The seams between the three are left.
    places = _lattice(field.shape, pitch / 3)
    for _ in range(_PLACINGS):
        places = wanted(places, _ROOM)
        room = nearest(cores, places, 1, 2 * pitch)[0][:, 0]
        cores = np.vstack([cores, places[apart(places, room, _ROOM * pitch, rivals=24)]])
    return cores


def _missed(level: np.ndarray, cells: Cells, cores: np.ndarray) -> np.ndarray:
    """The cells of wide, lit parts without cores, into which the bundle's light runs on."""
    held = np.zeros(cells.shape, bool)
    held[cells.of(cores)] = True
    lit = level > _DIMMEST * np.median(level[held])
    bare = lit & ~ndimage.binary_dilation(held)
    missed = np.zeros(cells.shape, bool)
    if bare.sum() < _FEWEST_CELLS:
        return missed
    # Beyond the rim there is then a moat, which parts the bundle from glow and from the ferrule.
    level = ndimage.median_filter(level, 3)
    bare &= level > 0.5 * ndimage.maximum_filter(ndimage.grey_opening(level, 5), _EDGE_CELLS)
    parts = ndimage.label(bare)[0]
    wide = np.bincount(parts[ndimage.binary_erosion(bare)], minlength=1)
    for label in np.flatnonzero(wide >= _FEWEST_CELLS):
        part = parts == label
        inner = held & ndimage.binary_dilation(part, iterations=3)
        if inner.any():
            outer = part & ndimage.binary_dilation(inner, iterations=3)
            step = np.median(level[inner]) / np.median(level[outer])
            if 1 / _LARGEST_STEP < step < _LARGEST_STEP:
                missed |= part
    return ndimage.binary_fill_holes(missed) & lit


def _outline(missed: np.ndarray, cells: Cells, cores: np.ndarray) -> Outline:
    """The hull of each bundle with its missed part."""
    bundles = ndimage.label(missed | (cells.distances(cores) < 2.5 * cells.size))[0]
    homes = bundles[cells.of(cores)]
    return Outline(
        [
            np.vstack([cores[homes == label], cells.centres(missed & (bundles == label))])
            for label in np.unique(bundles[missed])
        ]
    )


def _faint_cores(picture: np.ndarray, pitch: float, cells: Cells, part: np.ndarray) -> np.ndarray:
    """Peaks of the cores' ring, wherever in the cells of `part` it rises above the noise."""
    ring, noise_gain = Spectrum(picture).ring(pitch)
    pixels = part.repeat(cells.size, 0).repeat(cells.size, 1)
    noise = noise_gain * white_noise(picture, pixels[: picture.shape[0], : picture.shape[1]])
    showing = ndimage.gaussian_filter(cells.means(ring**2), 2.0) > _SHOWING * noise**2
    places = find_peaks(ring, max(noise, 1e-6), pitch).positions
    return places[showing[cells.of(places)]]


def _lattice(shape: tuple[int, int], pitch: float) -> np.ndarray:
    """Hexagonally packed places all over a frame."""
    rows, columns = np.mgrid[pitch / 3 : shape[0] : pitch * math.sqrt(3) / 2, 0 : shape[1] : pitch]
    columns[1::2] += pitch / 2
    return np.column_stack([rows.ravel(), columns.ravel()])
