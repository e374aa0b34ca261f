"""A flat-fielded low-pass filter, for cameras that do not resolve the cores."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage
from skimage.filters import threshold_otsu

from napari_oem.bundle.detection.spectrum import Spectrum
from napari_oem.bundle.pixels.defects import mended
from napari_oem.bundle.pixels.depth import conversion, may_need_conversion
from napari_oem.bundle.pixels.flat import average
from napari_oem.bundle.pixels.pictures import Repeats, planes_of, size_text, without_alpha
from napari_oem.errors import InputError
from napari_oem.progress import Progress, report, span

_NYQUIST = 0.5
_STEEPNESS = 3  # A Gaussian (2) leaves 6% at twice the cut-off, and a steeper filter rings.
_CUTOFFS = (0.02, 0.4)  # The lowest and highest that are chosen unaided.
_RINGS = 100  # Of the spectrum, up to the Nyquist frequency.
_HEADROOM = 1.15  # The filter already dims what lies below its cut-off.
_FADE = 5.0  # Pixels.
_FRAMES_STUDIED = 4
_DIMMEST = 0.05  # Of the typical flat: dimmer patches are not amplified further.


@dataclass(frozen=True, eq=False)
class Smoothed:
    """What `smooth` returns.

    Attributes
    ----------
    image : ([T,] H, W[, C]) float32 array
        1.0 is as bright as the flat; without a flat, grey levels. 0 outside `mask`.
        Lazy (dask) for a stack.
    mask : (H, W) bool array
        Where the flat is lit. Without a flat, everywhere.
    cutoff : float
        The frequency, in cycles a pixel, at which the filter passes half.
    """

    image: Any
    mask: np.ndarray
    cutoff: float


def smooth(
    frames: ArrayLike,
    flat: ArrayLike | None = None,
    *,
    background: ArrayLike | None = None,
    cutoff: float | None = None,
    progress: Progress | None = None,
) -> Smoothed:
    """Low-pass filter frames and divide by the filtered flat. It needs no cores.

    It undoes no coupling and gives no uncertainty: where cores are resolved, use `restore`.

    Parameters
    ----------
    frames : (H, W[, C]) or (T, H, W[, C]) array
    flat, background : array, optional
        One picture or a stack of repeats. NaN and hot pixels are filled in from around them.
    cutoff : float, optional
        In cycles a pixel, up to 0.5. By default, where the scene's detail sinks below the noise,
        or below what is left of the honeycomb.
    progress : callable, optional
        ``progress(fraction, stage)``; it cancels by returning False.

    Examples
    --------
    >>> import napari_oem as oem
    >>> from napari_oem.simulation import Probe, tissue
    >>> probe = Probe((128, 128), pitch=2.0, spot_width=0.5)
    >>> oem.smooth(probe.frame(tissue((128, 128))), probe.flat()).image.shape
    (128, 128)
    """
    if cutoff is not None and not (isinstance(cutoff, Real) and 0 < cutoff <= _NYQUIST):
        raise InputError(
            f"The cut-off must be above 0 and at most {_NYQUIST} cycles a pixel, not {cutoff!r}. "
            "Leave it out to have it found."
        )
    report(progress, 0.0, "Reading the frames")
    source: Any = frames
    pictures = Repeats(source, "frame")
    examples = list(pictures.at_most(_FRAMES_STUDIED))
    field = _Field(pictures, examples[0], flat, background, span(progress, 0.1, 0.6))
    report(progress, 0.6, "Finding the cut-off")
    if cutoff is None:
        cutoff = _find_cutoff(field, [np.moveaxis(planes, 0, -1) for planes in examples])
    low_pass = _LowPass(field, float(cutoff))
    report(progress, 0.9, "Smoothing")
    image: Any
    if np.ndim(source) - bool(pictures.channels) == 2:
        image = low_pass(source)
    else:
        # dask is slow to import, and single frames do without it.
        from napari_oem.restoration.stack import lazy_stack

        shape = (*pictures.shape, field.channels) if field.channels else pictures.shape
        image = lazy_stack(lambda index: low_pass(source[index]), np.shape(source)[0], shape)
    report(progress, 1.0, "Smoothed")
    return Smoothed(image, field.mask, float(cutoff))


class _Field:
    """What each pixel reads in the dark and gains in the light, as ``(C, H, W)`` planes."""

    def __init__(
        self,
        frames: Repeats,
        example: np.ndarray,
        flat: ArrayLike | None,
        background: ArrayLike | None,
        progress: Progress | None,
    ) -> None:
        named = {"flat": flat, "background": background}
        given = [Repeats(each, name) for name, each in named.items() if each is not None]
        self.shape, self.has_flat = frames.shape, flat is not None
        self.faulty, self.mask = np.zeros(self.shape, bool), np.ones(self.shape, bool)
        self.dark = np.zeros(without_alpha(example).shape, np.float32)
        self._factor = np.float32(1)
        if given:
            if given[0].shape != self.shape:
                raise InputError(
                    f"The frame is {size_text(self.shape)} but the {given[0].name} is "
                    f"{size_text(given[0].shape)}. Record both with the same region and binning."
                )
            field = average(given[0], given[1] if len(given) > 1 else None, progress)
            self.faulty, self.dark = field.faulty, field.flat
            if may_need_conversion(frames.source, field.depth, None):
                self._factor *= conversion(frames.depth(), field.depth, None)
        self.gain = np.ones_like(self.dark)
        if self.has_flat:
            self.dark = 0 * field.flat if field.background is None else field.background
            self.gain = field.flat - self.dark
            self.mask = _lit_area(self.gain.sum(axis=0))
        is_grey = not frames.channels or len(self.dark) == 1 < frames.channels
        self.channels = 0 if is_grey and len(self.dark) == 1 else len(self.dark)
        if not np.isfinite(self.light(np.moveaxis(example, 0, -1))).any() and len(frames) == 1:
            raise InputError("The frame is all NaN or infinite. Give a recorded picture.")

    def light(self, frame: ArrayLike) -> np.ndarray:
        """A frame's planes above the dark level."""
        return planes_of(frame, self.shape, len(self.dark)) * self._factor - self.dark


class _LowPass:
    """Filtering before dividing weighs each pixel by its light, so cladding adds little noise."""

    def __init__(self, field: _Field, cutoff: float) -> None:
        self._field = field
        self._padded = [fft.next_fast_len(side, real=True) for side in field.shape]
        exponent = np.minimum((_radii(self._padded) / cutoff) ** _STEEPNESS, 30)
        self._passed = np.exp(-math.log(2) * exponent).astype(np.float32)
        self._flat = self._filtered_flat(field.gain)

    def __call__(self, frame: ArrayLike) -> np.ndarray:
        field, flat = self._field, self._flat
        light = field.light(frame)
        bad = field.faulty | ~np.isfinite(light).all(axis=0)
        if bad.any():
            light = _mended(light, bad)
            if (bad != field.faulty).any():
                flat = self._filtered_flat(_mended(field.gain, bad))
        image = np.where(field.mask, self._filtered(light) / flat, np.float32(0))
        return np.ascontiguousarray(np.moveaxis(image, 0, -1)) if field.channels else image[0]

    def _filtered_flat(self, gain: np.ndarray) -> np.ndarray:
        flat = self._filtered(gain)
        typical = np.median(flat[:, self._field.mask], axis=1)
        # A channel that the flat leaves dark is scaled as the brightest one is.
        unlit = typical < 1e-3 * typical.max()
        flat[unlit] = flat[typical.argmax()]
        typical[unlit] = typical.max()
        return np.maximum(flat, np.float32(_DIMMEST) * typical[:, None, None])

    def _filtered(self, planes: np.ndarray) -> np.ndarray:
        height, width = self._field.shape
        padding = (0, 0), (0, self._padded[0] - height), (0, self._padded[1] - width)
        terms = fft.dctn(np.pad(planes, padding, mode="symmetric"), axes=(1, 2))
        return fft.idctn(terms * self._passed, axes=(1, 2))[:, :height, :width]


def _find_cutoff(field: _Field, frames: list[np.ndarray]) -> float:
    """Where the frames' spectrum sinks to twice its floor: noise, or the honeycomb's skirt."""
    rings = np.minimum(_radii(field.shape) / _NYQUIST * _RINGS, _RINGS).astype(np.intp).ravel()
    power, gain = np.zeros(_RINGS + 1), field.gain.sum(axis=0)
    # A hard rim would pass for fine detail.
    window = np.maximum(2 * ndimage.gaussian_filter(1.0 * field.mask, _FADE) - 1, 0) ** 2
    for frame in frames:
        light = field.light(frame).sum(axis=0, keepdims=True)
        light = _mended(light, field.faulty | ~np.isfinite(light[0]))[0].astype(float)
        detail = light - gain * (light[field.mask].sum() / gain[field.mask].sum())
        terms = fft.dctn(detail * window)
        power += np.bincount(rings, terms.ravel() ** 2, _RINGS + 1)
    counts = np.bincount(rings, minlength=_RINGS + 1)
    filled = np.flatnonzero(counts[:_RINGS])
    frequencies = (filled + 0.5) * _NYQUIST / _RINGS
    level = ndimage.gaussian_filter1d(np.log(power[filled] / counts[filled] + 1e-300), 1.5)
    cutoff = _HEADROOM * frequencies[np.argmax(level < level.min() + math.log(2))]

    pattern = gain if field.has_flat else light
    scale = np.abs(pattern).max()
    for pitch in Spectrum((pattern / scale).astype(np.float32)).pitches()[:1] if scale else []:
        ring = 2 / math.sqrt(3) / pitch
        between = np.flatnonzero((frequencies > 0.4 * ring) & (frequencies < 0.65 * ring))
        if len(between):
            trough = between[level[between].argmin()]
            if np.interp(ring, frequencies, level) > level[trough] + math.log(1.5):
                # With no flat to cancel it, the honeycomb must be filtered away whole.
                cutoff = min(cutoff, frequencies[trough] if field.has_flat else 0.45 * ring)
    return float(np.clip(cutoff, *_CUTOFFS))


def _lit_area(gain: np.ndarray) -> np.ndarray:
    """The bundle's face in a flat, with its dark specks filled in."""
    level = ndimage.gaussian_filter(gain, max(1.0, min(gain.shape) / 150))
    few = level[::2, ::2].ravel()
    bright = float(np.quantile(few, 0.99))
    if not bright > 0 or few.mean() < 0.01 * bright:
        raise InputError(
            "The flat is dark, or no brighter than the background. Record the evenly lit bundle, "
            "and check that flat and background are not swapped."
        )
    threshold = 0.15 * bright
    if np.ptp(few) > 0.1 * bright:
        upper = few > threshold_otsu(few)
        within = few[upper].var() * upper.mean() + few[~upper].var() * (~upper).mean()
        # Two distinct levels are the bundle and its surround, whatever the camera's black level.
        if within < 0.15 * few.var():
            dark = np.median(few[~upper])
            threshold = dark + 0.3 * (np.median(few[upper]) - dark)
    labels = ndimage.label(level > threshold)[0]
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return ndimage.binary_fill_holes((sizes > 0.1 * sizes.max())[labels])


def _mended(planes: np.ndarray, bad: np.ndarray) -> np.ndarray:
    return np.stack([mended(plane, bad) for plane in planes])


def _radii(shape: Any) -> np.ndarray:
    """The frequency of each term of a cosine transform, in cycles a pixel."""
    rows, columns = (np.arange(side) / (2 * side) for side in shape)
    return np.hypot(rows[:, None], columns)
