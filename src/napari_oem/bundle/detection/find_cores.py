"""Finding a bundle's cores in a picture, with no hints."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_oem.bundle.detection.centres import SpotFit
from napari_oem.bundle.detection.gaps import add_hidden_cores, with_lit_gaps_filled
from napari_oem.bundle.detection.outline import Outline, bundle_peaks
from napari_oem.bundle.detection.spectrum import FINEST_PITCH, Spectrum
from napari_oem.bundle.pixels.defects import white_noise
from napari_oem.bundle.pixels.peaks import Peaks, apart, dark_level, find_peaks, level_at
from napari_oem.bundle.pixels.spot_shape import Spot, fit_spot
from napari_oem.bundle.pixels.windows import on_sensor
from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError
from napari_oem.model.geometry import pitch_of
from napari_oem.progress import Progress, report

_MOST_PITCHES_TRIED = 3
_SHARPER = 1.7
_MERGED = 0.45  # Pitches. Spots this wide no longer make a peak each.
_OVERLAPPING = 0.003  # A spot's light at the next core, above which fitting takes longer.
_SMOOTH = (
    "If this is a bundle whose cores the camera does not resolve (out of focus, or under "
    f"{FINEST_PITCH:g} pixels apart), refocus, or use smooth, which needs no cores."
)


@dataclass(frozen=True)
class _Sighting:
    """A bundle's peaks, under the filter for `scale`, whose noise is `noise`."""

    peaks: Peaks
    outline: Outline
    pitch: float
    scale: float
    noise: float


def find_cores(
    picture: np.ndarray,
    usable: np.ndarray,
    pitch: float | None,
    *,
    even: bool = True,
    progress: Progress | None = None,
) -> tuple[np.ndarray, Spot, float]:
    """The ``(N, 2)`` centres of the cores in `picture`, the shape of their spots, and the pitch.

    `picture` is finite, of order one, and free of hot pixels. Only `usable` pixels are fitted.
    Unless it is `even`, as a flat is, its dark parts are scene and get cores too.
    """
    report(progress, 0.0, "Finding the pitch")
    seen = _sight(picture, pitch, even, progress)
    seen = seen or _sight_past_glare(picture, pitch, even, progress)
    if seen is None:
        raise InputError(f"No cores were found: {_why_no_cores(picture, usable, pitch)}")
    pitch, positions = seen.pitch, seen.peaks.positions
    if len(positions) > MAX_CORES:
        raise InputError(f"Found {len(positions):,} cores, over {MAX_CORES:,}. Crop the pictures.")

    report(progress, 0.4, "Centring the cores")
    bright = positions[seen.peaks.heights >= np.median(seen.peaks.heights)]
    spot, speckled = fit_spot(picture, usable, positions, pitch, bright)
    response = _response(seen, bright[len(bright) // 2], spot)
    fitted = np.where(usable, picture, np.float32(np.nan))
    fit = SpotFit(fitted, spot, pitch)
    fit.add(positions, seen.peaks.heights / response)
    faintest = 4 * seen.noise / response
    _settle(fit, 6, (0.68 if speckled else 0.5) * pitch)
    if not speckled:
        add_hidden_cores(fit, seen.outline, pitch, faintest)
    if spot.at(np.array([pitch**2]))[0] > _OVERLAPPING:
        # The first shape was fitted while merged cores were still missing.
        report(progress, 0.7, "Separating overlapping spots")
        rough, spot = fit, fit_spot(picture, usable, fit.positions, pitch, bright, patches=21)[0]
        if spot.width > _MERGED * pitch:
            raise InputError(f"The cores' spots run together, too wide to tell apart. {_SMOOTH}")
        fit = SpotFit(fitted, spot, pitch)
        fit.add(rough.positions, rough.brightness)
        for _ in range(3):
            _settle(fit, 10, 0.5 * pitch)
            add_hidden_cores(fit, seen.outline, pitch, faintest)
    cores = with_lit_gaps_filled(fit, picture, seen.outline, pitch, even=even)
    return cores.compress(on_sensor(cores, picture.shape), axis=0), spot, pitch


def spot_of(
    picture: np.ndarray, usable: np.ndarray, cores: np.ndarray, pitch: float | None
) -> Spot:
    """The shape of the spots at `cores` that were given, which may be only some of them."""
    spacing = pitch_of(cores)
    rings = [pitch] if pitch else Spectrum(picture).pitches()
    if rings and spacing > 1.15 * rings[0]:
        with contextlib.suppress(InputError):
            return find_cores(picture, usable, pitch)[1]
    return fit_spot(
        picture, usable, cores, min(spacing, max(picture.shape) / 4), cores, patches=15
    )[0]


def _sight(
    picture: np.ndarray, pitch: float | None, even: bool, progress: Progress | None
) -> _Sighting | None:
    """The first pitch at which the picture's peaks are packed like cores."""
    spectrum = Spectrum(picture)
    pitches = spectrum.pitches()[:_MOST_PITCHES_TRIED] if pitch is None else [pitch]
    pixel_noise = white_noise(picture)
    for tried in pitches:
        # Wide spots merge under the usual filter.
        for scale in (tried, tried / _SHARPER):
            report(progress, 0.15, "Finding the cores")
            blobs = spectrum.blobs(scale)
            noise = pixel_noise * spectrum.noise_gain(scale)
            peaks = find_peaks(blobs, max(noise, 0.01 * float(blobs[::3, ::3].std())), tried)
            found = bundle_peaks(peaks, picture, tried, noise, even=even)
            if found is not None:
                return _Sighting(peaks[found[0]], found[1], tried, scale, noise)
    return None


def _sight_past_glare(
    picture: np.ndarray, pitch: float | None, even: bool, progress: Progress | None
) -> _Sighting | None:
    """`_sight` on a logarithmic scale, where a few bright cores cannot hide the rest."""
    light, pixel_noise = np.maximum(picture - dark_level(picture), 0), white_noise(picture)
    knee = max(float(np.median(light[::3, ::3])), 3 * pixel_noise, 1e-4)
    seen = _sight(np.log1p(light / np.float32(knee)), pitch, even, progress)
    if seen is None:
        return None
    noise = pixel_noise * Spectrum.noise_gain(seen.scale)
    heights = level_at(Spectrum(picture).blobs(seen.scale), seen.peaks.positions, 0)
    peaks = replace(seen.peaks, heights=np.maximum(heights, max(noise, 1e-5)))
    return replace(seen, peaks=peaks, noise=noise)


def _why_no_cores(picture: np.ndarray, usable: np.ndarray, pitch: float | None) -> str:
    if usable.mean() < 0.7:
        return "much of the picture is saturated or NaN. Shorten the exposure."
    # Averaging 5 x 5 pixels leaves a fifth of white noise, and all of a lit bundle's outline.
    spread = picture.std()
    if white_noise(picture) > 0.7 * spread > 2.3 * ndimage.uniform_filter(picture, 5).std():
        return (
            "the picture is only noise. Check that the light is on and the bundle is in view, "
            "or lengthen the exposure."
        )
    if pitch is not None:
        return f"no spots lie {pitch:g} pixels apart. Leave the pitch out, to have it found."
    return f"the picture has no regular pattern of spots. {_SMOOTH}"


def _settle(fit: SpotFit, sweeps: int, closest: float) -> None:
    fit.improve(1)
    fit.remove_pedestal()
    fit.improve(sweeps)
    fit.keep(apart(fit.positions, fit.brightness, closest))


def _response(seen: _Sighting, middle: np.ndarray, spot: Spot) -> float:
    """The height of the peaks that the cores about `middle` give at unit brightness."""
    side = int(10 * seen.pitch)
    offsets = seen.peaks.positions - np.rint(middle)
    patch = offsets[np.argsort(np.hypot(*offsets.T))[:200]] + side // 2
    drawn = SpotFit(np.zeros((side, side)), spot, seen.pitch)
    drawn.add(patch, -np.ones(len(patch)))
    blobs = Spectrum(drawn.residual).blobs(seen.scale)
    heights = ndimage.map_coordinates(blobs, patch[:37].T, order=3, mode="nearest")
    return max(float(np.median(heights)), 1e-3)
