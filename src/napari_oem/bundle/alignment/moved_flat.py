"""The flat and background as they would look with the bundle elsewhere on the camera."""

import dataclasses

import numpy as np
from scipy import ndimage

from napari_oem.bundle.detection.centres import SpotFit
from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.readout.core_reader import Neighbourhoods, Reader
from napari_oem.registration.motion import Motion


def moved_field(field: FlatField, around: Neighbourhoods, positions: np.ndarray) -> FlatField:
    """`field` with each core taken to its new position. Faulty pixels stay with the camera.

    Small spots are too sharp to interpolate, so they are drawn anew. Only what their model
    leaves over is interpolated.
    """
    backwards = Motion.fitted(positions, around.cores).matrix
    reader = Reader(around, "unmixed", field.faulty, field.clipped)
    inside = around.on_sensor

    def warped(picture: np.ndarray, order: int) -> np.ndarray:
        return ndimage.affine_transform(picture, backwards, order=order, mode="nearest")

    def moved(plane: np.ndarray) -> np.ndarray:
        brightness = reader.read(plane)[0] * inside
        old = SpotFit(plane, around.spot, around.pitch)
        old.add(around.cores, brightness)
        old.residual[field.clipped] = np.median(old.residual)
        new = SpotFit(warped(old.residual, 3), around.spot, around.pitch)
        new.add(positions, -brightness)
        return new.residual

    background, clipped = field.background, field.clipped
    return dataclasses.replace(
        field,
        resampled=True,
        flat=np.stack([moved(plane) for plane in field.flat]),
        background=None if background is None else np.stack([moved(plane) for plane in background]),
        clipped=warped(clipped.astype(np.float32), 1) > 0.4 if clipped.any() else clipped,
    )
