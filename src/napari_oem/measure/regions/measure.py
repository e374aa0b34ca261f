"""Each region's mean in each frame, with an error bar."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.calibration import Calibration
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.measure.frames import Axes, as_stack, axes_of, by_channel, live_cores
from napari_oem.measure.noise import noise_curves
from napari_oem.measure.regions.labels import Pixels, pixels_of
from napari_oem.measure.regions.meter import Meter
from napari_oem.measure.regions.result import Regions
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.frame import check_calibration
from napari_oem.restoration.restorer import example_frame

_EXAMPLES = 7  # Frames along a clip that say what kind of scene it shows.
_FRAMES_WORTH_WEIGHING = 100  # Weighing the regions takes about as long as reading so many.


def measure_regions(
    frames: Any,
    calibration: Calibration,
    labels: ArrayLike,
    *,
    frame_times: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Regions:
    """Measure the mean brightness of regions in raw frames, with its standard deviation.

    The coupling is undone, and no picture is made. The error counts the noise of the frame, the
    flat and the background, and what the scene may do between the cores, judged by how rough it
    is about each region in each frame. It takes the calibration's coupling as right.

    Parameters
    ----------
    frames : (H, W[, channels]) or (T, H, W[, channels]) array
        May be lazy, as from `read_frames`: one frame is read at a time.
    calibration : Calibration
    labels : (H, W) array of integers
        0 for no region.
    frame_times : (T,) array, optional
        In seconds. By default the file's, if `frames` is all of one.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Regions
        With ``labels``, ``area``, ``mean``, ``std`` and ``status``, and ``save(path)`` for CSV.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> labels = np.zeros((96, 96), int)
    >>> labels[30:60, 30:60] = 1
    >>> regions = oem.measure_regions(probe.frame(np.full((96, 96), 0.5)), calibration, labels)
    >>> regions.mean.round(1)
    array([[0.5]])
    """
    check_calibration(calibration)
    calibration = calibration.for_frames(frames)
    stack = as_stack(frames)[0]
    pixels = pixels_of(labels, calibration.shape)
    return measure_pixels(
        stack, calibration, pixels, axes_of(stack, calibration, frame_times), progress
    )


def measure_pixels(
    stack: Any, calibration: Calibration, pixels: Pixels, axes: Axes, progress: Progress | None
) -> Regions:
    """`measure_regions` for regions that may overlap, in the frames of a `stack`."""
    count = stack.shape[0]
    report(progress, 0.0, "Measuring the noise")
    example = example_frame(stack) if count > 1 else np.asarray(stack[0])
    some = np.unique(np.linspace(0, count - 1, _EXAMPLES).astype(int)).tolist()
    values = np.stack([by_channel(calibration.sample(stack[index])) for index in some], axis=1)
    calibration.check_fit(example)
    cores, pitch = calibration.cores, calibration.pitch
    mask = bundle_mask(cores, pitch, calibration.shape)
    inside = [each[mask[tuple(each.T)]] for each in pixels.values()]
    area_inside = np.array([len(each) for each in inside])
    readings = np.full((3, count, len(inside), len(values)), np.nan)

    seen = np.flatnonzero(area_inside)
    if len(seen):
        split = _FRAMES_WORTH_WEIGHING / (_FRAMES_WORTH_WEIGHING + count)
        regions, share = [inside[at] for at in seen], split / len(values)
        noises, lives = noise_curves(calibration, example), live_cores(calibration)
        channels = zip(calibration.couplings, values, lives, noises, strict=True)
        meters = [
            Meter(regions, cores, pitch, *channel, span(progress, at * share, (at + 1) * share))
            for at, channel in enumerate(channels)
        ]
        for index in range(count):
            report(progress, split + (1 - split) * index / count, "Measuring the regions")
            values = by_channel(calibration.sample(stack[index]))
            for channel, meter in enumerate(meters):
                readings[:, index, seen, channel] = meter(values[channel])
    report(progress, 1.0, "Measured")
    mean, std, shared = readings if calibration.channels else readings[..., 0]
    area = np.array([len(each) for each in pixels.values()])
    return Regions(np.array(list(pixels)), area, area_inside, mean, std, shared, axes)
