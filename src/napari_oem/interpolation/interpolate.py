"""From values at scattered cores to a picture and its uncertainty."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.deconvolution.result import Deconvolution
from napari_oem.defaults import ADAPTIVE, MAX_CHANNELS, MAX_PIXELS
from napari_oem.errors import InputError
from napari_oem.interpolation.channel import Channel, interpolate_channel
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.model.geometry import as_cores, pitch_of
from napari_oem.model.observations import (
    as_values,
    setting_by_channel,
    spread_by_channel,
)
from napari_oem.model.prior import Prior, as_prior, is_exact
from napari_oem.progress import Progress, report, span


@dataclass(frozen=True, eq=False)
class Picture:
    """A picture and its uncertainty.

    Attributes
    ----------
    image : (H, W) or (H, W, channels) float32 array
        0 outside `mask`.
    uncertainty : float32 array, shaped as `image`
        A standard deviation, in the image's units. NaN outside `mask`.
    mask : (H, W) bool array
        The bundle, with its gaps and dead cores.
    prior : Prior, or a tuple with one for each channel
        With all that was learnt filled in.
    adaptive : bool
        Whether the prior was adapted to the scene, place by place.
    """

    image: np.ndarray
    uncertainty: np.ndarray
    mask: np.ndarray
    prior: Any
    adaptive: bool = False


def interpolate(
    values: ArrayLike,
    cores: ArrayLike,
    shape: Sequence[int],
    prior: Prior | Sequence[Prior] | None = None,
    std: ArrayLike | None = None,
    *,
    noise_std: ArrayLike | None = None,
    adaptive: bool = ADAPTIVE,
    progress: Progress | None = None,
) -> Picture:
    """Interpolate core values onto a pixel grid with a Gaussian process.

    Parameters
    ----------
    values : (N,) or (N, channels) array
        NaN marks a core without a value, which is filled from its neighbours.
    cores : (N, 2) array
        (row, column) in pixels.
    shape : (H, W)
        Size of the picture. A frame's shape with its channels will do.
    prior : Prior, or one for each channel, optional
        What it leaves open is learnt from `values`.
    std : number or array shaped as `values`, optional
        Uncertainty of values that are already estimates, such as `deconvolve`'s. It goes into the
        picture's uncertainty. An adaptive picture may depart from the values by about as much.
    noise_std : number or array shaped as `values`, optional
        Noise in values that are raw measurements. The picture smooths over it.
    adaptive : bool
        Let the prior's variance, length and direction follow the scene, place by place. False
        is the paper's model, with one prior for the whole frame. So is a `prior` that you wrote
        out in full; one that `deconvolve` learnt is adapted.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Picture
        With ``image``, ``uncertainty``, ``mask`` and ``prior``.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> cores = np.random.default_rng(0).uniform(0, 40, (200, 2))
    >>> picture = oem.interpolate(np.sin(cores[:, 0] / 8), cores, (40, 40))
    >>> round(float(picture.image[20, 20]), 1)
    0.6
    """
    cores = as_cores(cores)
    values = as_values(values, len(cores))
    columns = values.reshape(len(cores), -1).T
    settings = zip(
        columns,
        map(as_prior, setting_by_channel(prior, len(columns), "prior")),
        spread_by_channel(std, values, "std"),
        spread_by_channel(noise_std, values, "noise_std"),
        strict=True,
    )
    channels = [Channel(*setting) for setting in settings]
    pitch = pitch_of(cores)
    mask = bundle_mask(cores, pitch, _as_shape(shape))
    return _interpolate(channels, values.ndim > 1, cores, pitch, mask, adaptive, progress)


def interpolate_fit(
    fit: Deconvolution,
    cores: np.ndarray,
    pitch: float,
    mask: np.ndarray,
    adaptive: bool,
    progress: Progress | None,
) -> Picture:
    """`interpolate` of a deconvolution, which spares working out some of it again."""
    channels = [Channel(one.intensity, one.prior, one.std, None, one._pull) for one in fit.channels]
    return _interpolate(channels, fit.intensity.ndim > 1, cores, pitch, mask, adaptive, progress)


def _interpolate(
    channels: list[Channel],
    is_colour: bool,
    cores: np.ndarray,
    pitch: float,
    mask: np.ndarray,
    adaptive: bool,
    progress: Progress | None,
) -> Picture:
    if not mask.any():
        raise InputError(
            f"No core lies within the {mask.shape[0]} × {mask.shape[1]} picture. "
            "Give cores as (row, column) in pixels, and the shape of the frame they came from."
        )
    adapts = [bool(adaptive) and not is_exact(channel.prior) for channel in channels]
    parts = []
    for number, channel in enumerate(channels):
        share = span(progress, number / len(channels), (number + 1) / len(channels))
        parts.append(interpolate_channel(channel, cores, pitch, mask, adapts[number], share))
    report(progress, 1.0, "Interpolating")
    images, uncertainties, priors = zip(*parts, strict=True)
    if not is_colour:
        return Picture(images[0], uncertainties[0], mask, priors[0], adapts[0])
    return Picture(np.stack(images, -1), np.stack(uncertainties, -1), mask, priors, any(adapts))


def _as_shape(shape: Sequence[int]) -> tuple[int, int]:
    try:
        height, width, *channels = (operator.index(size) for size in shape)
        valid = min(height, width) > 0 and len(channels) <= 1 and sum(channels) <= MAX_CHANNELS
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"shape must be one frame's (height, width) in pixels, not {shape!r}.")
    if height * width > MAX_PIXELS:
        raise InputError(
            f"A {height} × {width} picture is over the limit of {MAX_PIXELS // 10**6} megapixels. "
            "Use a coarser grid."
        )
    return height, width
