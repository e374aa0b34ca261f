"""What the pixels of a core say that its value does not."""

import numpy as np

from napari_oem.bundle.calibration import Calibration

_HALF_WINDOW = 0.45  # Pitches.
_HOT_SHARE = 0.8  # Of a window's misfit, that one pixel must account for.
_HOT_SIZE = 0.3  # Of the core's brightness, by which that pixel must stand out.


def has_hot_pixel(
    calibration: Calibration, plane: np.ndarray, channel: int, cores: np.ndarray
) -> np.ndarray:
    """Whether each of `cores` owes its light to a single pixel, and not to its whole spot."""
    light, shape = _windows(calibration, plane, channel, cores)
    design = np.stack([shape, np.ones_like(shape)], axis=-1)
    basis = np.linalg.qr(design)[0]
    misfits = light - (basis @ (basis.transpose(0, 2, 1) @ light[..., None]))[..., 0]
    freedom = np.maximum(1 - np.square(basis).sum(axis=-1), 1e-3)
    removed = np.maximum(misfits, 0) ** 2 / freedom
    worst = np.arange(len(cores)), removed.argmax(axis=1)
    is_alone = removed[worst] > _HOT_SHARE * np.square(misfits).sum(axis=1)
    return is_alone & (misfits[worst] / freedom[worst] > _HOT_SIZE * np.ptp(light, axis=1))


def saturated_values(
    calibration: Calibration, plane: np.ndarray, channel: int, cores: np.ndarray
) -> np.ndarray:
    """Rough values of saturated `cores`, from their clipped pixels: if anything, too low."""
    light, shape = _windows(calibration, plane, channel, cores)
    if not calibration.flat_field:
        return light.max(axis=1)
    return (light * shape).sum(axis=1) / np.maximum(np.square(shape).sum(axis=1), 1e-30)


def _windows(
    calibration: Calibration, plane: np.ndarray, channel: int, cores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels about each core in the frame and in the flat, less the background."""
    field = calibration.field
    half = max(2, round(_HALF_WINDOW * calibration.pitch))
    steps = np.argwhere(np.hypot(*np.mgrid[-half : half + 1, -half : half + 1]) < half + 0.5) - half
    places = np.rint(calibration.cores[cores]).astype(int)[:, None] + steps
    at = tuple(np.moveaxis(np.clip(places, 0, np.subtract(field.shape, 1)), -1, 0))
    base = 0.0 if field.background is None else field.background[channel][at]
    is_sound = ~field.faulty[at] & np.isfinite(plane[at])
    light, shape = plane[at].astype(float) - base, field.flat[channel][at].astype(float) - base
    return np.where(is_sound, light, 0), np.where(is_sound, shape, 0)
