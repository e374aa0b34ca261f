"""A quick picture of a frame with no honeycomb, for telling where the frame lies.

Raw frames cannot be registered: their honeycomb stands still while the scene moves.
"""

import numpy as np
from scipy import ndimage

from napari_oem.bundle.calibration import Calibration
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.registration.pictures import bilinear_shares
from napari_oem.registration.preview import Preview, Window, coarse

CELLS_A_PITCH = 2
_FINE = 1.3  # Cells. Finer detail is aliased.
_RIM = 8.0
_LOUDEST = 4.0  # Times the mean energy. No speck or moving cell may outvote the rest.
_LEAST_TEXTURE = 1.6  # Times the energy of noise alone.
_FEWEST_READABLE = 0.25
# Noise is the same pattern in every frame that is far darker than the background.
_DARKEST = -3.0  # Noise standard deviations.


class Previewer:
    """Draws previews for one bundle. `example` is a typical frame, which sets the cores' weights.

    Cells are `cells_a_pitch` to a pitch: fewer are quicker, and see less.

    Attributes
    ----------
    window : Window
    depth : (h, w) array
        Cells from the rim.
    fixed_pattern : (h, w) array or float
        What is taken off every band because it stands still with the bundle.
    """

    def __init__(
        self, calibration: Calibration, example: np.ndarray, cells_a_pitch: float = CELLS_A_PITCH
    ) -> None:
        step = calibration.pitch / cells_a_pitch
        self.fixed_pattern: np.ndarray | float = 0.0
        cores, live = calibration.cores, ~calibration.dead
        self._cells = (cores - cores[live].min(axis=0)) / step + 2
        self._cells[~live] = 0
        self._live = live
        shape = tuple(self._cells.max(axis=0).astype(int) + 4)
        inside = bundle_mask(self._cells[live], cells_a_pitch, shape)
        self.depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
        corner = cores[live].min(axis=0) - 2 * step
        rim = min(_RIM, self.depth.max() / 3)
        self._taper = np.sin(np.pi / 2 * np.clip((self.depth - 2) / rim, 0, 1)).astype("f4") ** 2
        self.window = Window(self._taper, step, corner)
        self._spread = bilinear_shares(self._cells, shape).astype("f4")

        noise = calibration.noise_std(example).reshape(len(cores), -1).T
        self._noise = np.median(noise[:, live], axis=1)
        self._levels = calibration.noise_level(example)
        relative = noise / self._noise[:, None]
        self._weights = (np.minimum(1, 4 / relative**2) * live).astype("f4")
        self._cover = self._blur(self._weights.mean(axis=0), _FINE)
        self._coarse_cover = coarse(self._cover)
        self._mix = (1 / self._noise / (1 / self._noise).sum()).astype("f4")
        draws = np.random.default_rng(0).standard_normal((4, len(cores))) * relative.mean(axis=0)
        bands = (self._band(self._shade(draw, self._weights.mean(axis=0))) for draw in draws)
        self._noise_gain = float(np.mean([self.average(band**2) for band in bands]))

    def __call__(self, values: np.ndarray, noise_levels: np.ndarray) -> Preview:
        """The preview of ``(C, N)`` core `values`."""
        seen = np.isfinite(values)
        values = np.where(seen, values, 0).astype("f4")
        shades = np.stack(list(map(self._shade, values, self._weights * seen)))
        grey = np.tensordot(self._mix, shades, 1)
        band = self.band_of(shades) - self.fixed_pattern
        noise_std = self._noise * noise_levels / self._levels
        noise = self._noise_gain * float(((self._mix * noise_std) ** 2).sum())
        finer = (self._mix @ values - self._spread.T @ grey.ravel()) * seen.all(axis=0)
        finer = self._spread @ (finer**2 * self._weights.min(axis=0))

        energy, fault = self.average(band**2), ""
        if seen.any(axis=0).sum() < _FEWEST_READABLE * self._live.sum():
            fault = "saturated or unreadable"
        elif self.average(grey) < _DARKEST * self._mix @ noise_std:
            fault = "too dark"
        elif not energy > _LEAST_TEXTURE * noise:
            fault = "blank"
        quiet = 1 / (1 + coarse(band**2 * self._taper) / (_LOUDEST * energy or 1.0))
        detail = finer.reshape(band.shape)
        return Preview(
            shades, grey - self.fixed_pattern, band * np.sqrt(quiet), detail, noise, fault
        )

    def band_of(self, shades: np.ndarray) -> np.ndarray:
        """The texture of a preview's `shades`, with nothing taken off or toned down."""
        return self._band(np.tensordot(self._mix, shades, 1))

    def average(self, picture: np.ndarray) -> float:
        """The mean of a `picture` over the window."""
        return float((picture * self._taper).sum(dtype=float) / self._taper.sum(dtype=float))

    def _blur(self, per_core: np.ndarray, width: float) -> np.ndarray:
        spread = (self._spread @ per_core.astype("f4")).reshape(self._taper.shape)
        return ndimage.gaussian_filter(spread, width, mode="constant", truncate=3.5)

    def _shade(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The local mean of the values, which falls back on a wider one where cores are missing."""
        total, cover = self._blur(values * weights, _FINE), self._blur(weights, _FINE)
        wide = (coarse(total) + 1e-6 * total.mean()) / (coarse(cover) + 1e-6 * cover.mean() + 1e-30)
        return (total + 1e-3 * wide) / (cover + 1e-3)

    def _band(self, shade: np.ndarray) -> np.ndarray:
        return shade - (coarse(shade * self._cover) + 1e-6 * shade) / (self._coarse_cover + 1e-6)
