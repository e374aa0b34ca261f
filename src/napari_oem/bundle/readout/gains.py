"""Each core's gain, and which cores are dead."""

import numpy as np

from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.bundle.readout.core_reader import Reader
from napari_oem.errors import InputError

_DEAD = 0.12  # Of the gain of the cores around.


def measure_gains(
    field: FlatField, reader: Reader, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``(C, N)`` gains in the camera's units, ``(C, N)`` dead cores, and ``(C,)`` unlit channels.

    An unlit channel borrows the gains of the others, so that its values stay finite.
    """
    gains = np.array([reader.read(plane)[0] for plane in field.flat]) - offsets
    seen = reader.readable
    unlit = (gains[:, seen] > 0).mean(axis=1) < 0.75
    if unlit.all():
        if field.background is None:
            raise InputError(
                "The flat is dark at the cores. Record the evenly lit bundle, "
                "or leave out flat-fielding (flat_field=False)."
            )
        raise InputError(
            "The flat is no brighter than the background. Check that the two are not swapped "
            "or the same, and record both with one exposure."
        )
    gains[unlit] = gains[~unlit].mean(axis=0)
    near = reader.around.near[:, :7]
    dead = np.array([_far_below(each, near, seen) for each in gains])
    if field.background is None:
        # The camera's black level is in every gain, a dead core's too.
        black = dark_level(field.flat[~unlit].sum(axis=0))
        light = gains[~unlit].sum(axis=0) - black * reader.read(np.ones(field.shape, np.float32))[0]
        if np.median(light[seen]) > 0.1 * abs(black):
            dead |= _far_below(light, near, seen)
    return gains, dead | ~seen, unlit


def _far_below(gains: np.ndarray, near: np.ndarray, seen: np.ndarray) -> np.ndarray:
    usual = np.sort(gains[near], axis=1)[:, 2 * near.shape[1] // 3]
    return gains <= _DEAD * np.maximum(usual, 0.05 * np.median(gains[seen]))
