"""A calibrated bundle: it turns frames into one value a core."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.defects import saturation_level
from napari_oem.bundle.detection import _pixel_noise
from napari_oem.bundle.flat import FlatField
from napari_oem.bundle.pictures import planes_of
from napari_oem.bundle.reading import Neighbourhoods, reading_weights
from napari_oem.bundle.spots import Spot
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import as_cores, pitch_of


class Calibration:
    """Where a bundle's cores lie on the camera, and how bright each is. Made by `calibrate`."""

    def __init__(
        self,
        field: FlatField,
        cores: np.ndarray,
        spot: Spot,
        coupling: Coupling | Sequence[Coupling] | None,
        *,
        flat_field: bool,
        reading: str,
    ) -> None:
        self._field, self._spot = field, spot
        self.flat_field, self.reading = flat_field, reading
        self.cores = as_cores(cores).copy()
        self.pitch = pitch_of(self.cores)
        self.shape, self.channels = field.shape, field.channels
        coupling = coupling or Coupling()
        count = len(field.flat)
        self.couplings = (coupling,) * count if isinstance(coupling, Coupling) else tuple(coupling)
        self.coupling = self.couplings[0]
        self._around = Neighbourhoods(self.cores, spot, self.pitch, self.shape)
        self._windows = reading_weights(self._around, reading, field.faulty, field.clipped)
        self._offset = np.zeros((count, len(self.cores)))
        if field.background is not None:
            self._offset = np.array([self._windows.read(plane)[0] for plane in field.background])
        gain = np.array([self._windows.read(plane)[0] for plane in field.flat]) - self._offset
        if not flat_field:
            gain = np.ones_like(gain)
        dead = gain <= 0.1 * np.median(gain[:, self._around.near], axis=2).clip(0)
        self._scale = 1 / np.where(dead, np.nan, gain)
        self.dead = dead.all(axis=0)
        self.gain = self._shaped(gain / np.median(gain, axis=1, keepdims=True))

    def sample(self, frame: ArrayLike) -> np.ndarray:
        """One value a core, ``(N,)`` or ``(N, channels)``. NaN where saturated or dead."""
        values = np.empty_like(self._scale)
        for channel, plane in enumerate(planes_of(frame, self.shape, self.channels)):
            sums, peaks = self._windows.read(plane)
            sums[peaks >= saturation_level(peaks)] = np.nan
            values[channel] = (sums - self._offset[channel]) * self._scale[channel]
        return self._shaped(values)

    def noise_std(self, frame: ArrayLike) -> np.ndarray:
        """The standard deviation of each of `sample`'s values."""
        ones = np.ones(self.shape, np.float32)
        spread = np.sqrt(self._windows.squared().read(ones)[0]) * np.nan_to_num(self._scale, nan=1)
        return self._shaped(spread * self.noise_level(frame)[:, None])

    def noise_level(self, frame: ArrayLike) -> np.ndarray:
        """A figure for each channel that is proportional to the typical `noise_std`."""
        planes = planes_of(frame, self.shape, self.channels)
        return np.array([_pixel_noise(np.nan_to_num(p.astype(float))) + 1e-9 for p in planes])

    def with_coupling(self, coupling: Coupling | Sequence[Coupling]) -> "Calibration":
        """The same calibration with another coupling, or one for each channel."""
        options: Any = {"flat_field": self.flat_field, "reading": self.reading}
        return Calibration(self._field, self.cores, self._spot, coupling, **options)

    def with_cores(self, cores: ArrayLike) -> "Calibration":
        """The same flat, read at these ``(N, 2)`` cores."""
        options: Any = {"flat_field": self.flat_field, "reading": self.reading}
        return Calibration(self._field, as_cores(cores), self._spot, self.couplings, **options)

    def _shaped(self, per_channel: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(per_channel.T) if self.channels else per_channel[0]
