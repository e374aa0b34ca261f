"""What a calibration keeps of the flat and the background."""

from dataclasses import dataclass

import numpy as np

from napari_oem.bundle.pixels.defects import hot_pixels, mended, saturation_level
from napari_oem.bundle.pixels.depth import Depth, conversion, warn_of_other_scale
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.bundle.pixels.pictures import Repeats, size_text, with_channels, without_alpha
from napari_oem.errors import InputError
from napari_oem.progress import Progress, report


@dataclass(frozen=True, eq=False)
class FlatField:
    """The mean flat and background as finite float32 ``(C, H, W)`` planes, in the camera's units.

    `faulty` marks hot, stamped and NaN pixels, and `clipped` those saturated in the flat;
    both are ``(H, W)``. `channels` is 0 for pictures with no channel axis.
    `noise_excess` is, for each channel, how much noisier repeats were than pixels suggest.
    `resampled` pictures were moved after they were recorded. `depth` is the flat's, and the
    background has been brought to it.
    """

    flat: np.ndarray
    background: np.ndarray | None
    faulty: np.ndarray
    clipped: np.ndarray
    channels: int
    flat_repeats: int
    background_repeats: int
    noise_excess: tuple[float, ...]
    depth: Depth
    resampled: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width."""
        return self.flat.shape[1], self.flat.shape[2]

    def grey(self) -> np.ndarray:
        """All channels of the flat in one picture of order one, with no colour mosaic."""
        return _grey(self.flat)


def average(
    flats: Repeats,
    backgrounds: Repeats | None,
    progress: Progress | None,
    bit_depth: int | None = None,
) -> FlatField:
    """Average the repeats, and find the pixels that cannot be trusted."""
    if backgrounds is not None and backgrounds.shape != flats.shape:
        raise InputError(
            f"The background is {size_text(backgrounds.shape)} but the flat is "
            f"{size_text(flats.shape)}. Record both with the same camera region and binning."
        )
    flat, brightest = _mean_and_maximum(flats, progress)
    flat = without_alpha(flat)
    background, depth = None, flats.depth()
    if backgrounds is not None:
        its_depth = backgrounds.depth()
        factor = conversion(its_depth, depth, bit_depth)
        # A background in floats may well be all but black.
        if factor == 1 and its_depth.top > 1:
            warn_of_other_scale(its_depth, depth)
        background = _mean_and_maximum(backgrounds, progress)[0]
        background = with_channels(background, len(flat), "background") * np.float32(factor)
    faulty = np.zeros(flats.shape, bool)
    for name, planes in (("flat", flat), ("background", background)):
        if planes is not None:
            faulty |= ~np.isfinite(planes).all(axis=0)
            if faulty.mean() > 0.99:
                raise InputError(f"The {name} is all NaN or infinite. Give a recorded picture.")
    flat = np.stack([mended(plane, faulty) for plane in flat]) if faulty.any() else flat
    faulty |= hot_pixels(_grey(flat))
    flat = np.stack([mended(plane, faulty) for plane in flat])
    if background is not None:
        background = np.stack([mended(plane, faulty) for plane in background])
    clipped = np.zeros(flats.shape, bool)
    for plane, mean in zip(brightest, flat, strict=False):
        sound = np.where(faulty, -np.inf, plane)
        # Something bright that crossed a clip saturates a pixel now and then, and does no harm.
        level = saturation_level(_block_maxima(sound))
        clipped |= (sound >= level) & (mean > 0.9 * level)
    return FlatField(
        flat=flat,
        background=background,
        faulty=faulty,
        clipped=clipped,
        channels=len(flat) if flats.channels else 0,
        flat_repeats=len(flats),
        background_repeats=0 if backgrounds is None else len(backgrounds),
        noise_excess=(1.0,) * len(flat),
        depth=depth,
    )


def _grey(planes: np.ndarray) -> np.ndarray:
    picture = planes.sum(axis=0)
    picture /= max(picture.max(), -picture.min()) or 1
    phases = [picture[row::2, column::2] for row in (0, 1) for column in (0, 1)]
    dark = min(dark_level(phase) for phase in phases)
    means = np.array([phase.mean() for phase in phases]) - dark
    # In a raw Bayer picture, the four pixels of each 2 x 2 block differ in sensitivity.
    if picture.size > 10_000 and 0 < 1.04 * means.min() < means.max():
        for phase, mean in zip(phases, means, strict=True):
            phase[...] = dark + (phase - dark) * np.float32(means.mean() / mean)
    return picture


def _mean_and_maximum(repeats: Repeats, progress: Progress | None) -> tuple[np.ndarray, np.ndarray]:
    frames = iter(repeats)
    brightest = next(frames).astype(np.float32)
    if len(repeats) == 1:
        return brightest, brightest
    counts = np.isfinite(brightest).astype(np.uint16)
    total = np.where(counts, brightest, 0).astype(float)
    for index, planes in enumerate(frames):
        report(progress, index / len(repeats), f"Averaging the {repeats.name}")
        finite = np.isfinite(planes)
        np.add(total, planes, out=total, where=finite)
        np.fmax(brightest, planes, out=brightest, where=finite)
        counts += finite
    with np.errstate(invalid="ignore"):
        return (total / counts).astype(np.float32), brightest


def _block_maxima(picture: np.ndarray) -> np.ndarray:
    """The brightest pixel of each 2 x 2 block."""
    even = np.pad(picture, [(0, side % 2) for side in picture.shape], mode="edge")
    rows = np.maximum(even[::2], even[1::2])
    return np.maximum(rows[:, ::2], rows[:, 1::2]).ravel()
