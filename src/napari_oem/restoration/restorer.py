"""Restoring frame after frame with what was learnt on one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.deconvolution.result import join_channels
from napari_oem.deconvolution.streaming import StreamingDeconvolver
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.methods import method_named
from napari_oem.model.observations import setting_by_channel
from napari_oem.model.prior import as_prior, is_exact
from napari_oem.numerics.cache import RecentCache
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.frame import (
    check_calibration,
    deconvolve_frame,
    may_adapt,
    restore_frame,
)
from napari_oem.restoration.result import Restoration
from napari_oem.restoration.video_channel import VideoChannel

_CANDIDATE_FRAMES = 5


class Restorer:
    """Learns the prior and the noise once, then restores frames at video rate.

    Each frame's own brightness, contrast, noise and saturated cores are taken into account;
    ℓ and κ stay as learnt. A result depends on its frame alone, so one restorer can serve
    several threads, or be pickled to other processes.

    Parameters
    ----------
    calibration : Calibration
    example_frame : (H, W[, channels]) array
        A frame that shows a typical scene.
    method : {"vb", "admm", "mcmc"}
        MCMC has no fast form: it runs the whole sampler on every frame.
    adaptive : bool
        As in `restore`, but off unless asked for: it takes several times as long.
    progress : callable, optional
        Called as ``progress(fraction, stage)`` while learning. Return False to cancel.
    **options
        Those of `deconvolve`.

    Attributes
    ----------
    fit : Deconvolution
        Of the example frame.
    mask : (H, W) bool array
    adaptive : bool
        Whether the prior is adapted to each frame.

    Notes
    -----
    When the ratio of noise to contrast first halves or doubles, one frame waits for a new filter.
    Only the example is checked for drift: in a long session, call `Calibration.check_fit` now and
    then.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> frames = probe.frame(oem.simulation.tissue((128, 128)), shift=[(0, 0), (3, 4)])
    >>> restorer = oem.Restorer(oem.calibrate(probe.flat()), frames[0])
    >>> restorer(frames[1]).image.shape
    (96, 96)
    """

    def __init__(
        self,
        calibration: Calibration,
        example_frame: ArrayLike,
        method: str = defaults.METHOD,
        *,
        adaptive: bool = False,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        check_calibration(calibration)
        calibration = calibration.for_frames(example_frame)
        self._calibration, self._method, self._options = calibration, method, options
        self._is_sampler = method_named(method).is_sampler
        example = np.asanyarray(example_frame)
        # MCMC starts afresh on each frame, so a quick look at the example is enough.
        learner = defaults.METHOD if self._is_sampler else method
        self.fit = deconvolve_frame(
            example, calibration, learner, progress=span(progress, 0.0, 0.6), **options
        )
        exact = all(is_exact(channel.prior) for channel in self.fit.channels)
        self.adaptive = may_adapt(adaptive, options) and not exact
        self._noise_levels = calibration.noise_level(example)
        self.mask = bundle_mask(calibration.cores, calibration.pitch, calibration.shape)
        self.mask.flags.writeable = False
        self._prepared = RecentCache(1)
        if not self._is_sampler:
            self._channels(span(progress, 0.6, 1.0))
        report(progress, 1.0, "Ready")

    def __call__(self, frame: ArrayLike) -> Restoration:
        """Restore one frame. Its uncertainty and `fit` are worked out when first read."""
        calibration = self._calibration
        if self._is_sampler:
            return restore_frame(
                frame, calibration, self._method, self.adaptive, None, self._options
            )
        frame = np.asanyarray(frame)
        values = calibration.sample(frame)
        columns = values.reshape(len(values), -1).T
        noise_levels = calibration.noise_level(frame)
        channels = self._channels()
        solved = [
            channel.deconvolver(column, noise_level)
            for channel, column, noise_level in zip(channels, columns, noise_levels, strict=True)
        ]
        pictures = [channel.picture(one) for channel, one in zip(channels, solved, strict=True)]

        def joined(pictures: Sequence[np.ndarray]) -> np.ndarray:
            return pictures[0] if values.ndim == 1 else np.stack(pictures, axis=-1)

        return Restoration(
            joined([picture.image() for picture in pictures]),
            self.mask,
            lambda: joined([picture.uncertainty() for picture in pictures]),
            lambda: (
                solved[0].fit() if values.ndim == 1 else join_channels([s.fit() for s in solved])
            ),
            self.adaptive,
            calibration.pixel_size,
        )

    def _channels(self, progress: Progress | None = None) -> list[VideoChannel]:
        """The weights are large and quick to remake, so they are not pickled."""
        return self._prepared.get(None, lambda: self._prepare(progress))

    def _prepare(self, progress: Progress | None) -> list[VideoChannel]:
        calibration, options, fit = self._calibration, self._options, self.fit
        count = len(fit.channels)
        couplings = options.get("coupling") or calibration.couplings
        settings = zip(
            fit.channels,
            setting_by_channel(couplings, count, "coupling"),
            setting_by_channel(options.get("prior"), count, "prior"),
            self._noise_levels,
            strict=True,
        )
        channels = []
        for number, (example, coupling, prior, noise_level) in enumerate(settings):
            share = span(progress, number / count, (number + 1) / count)
            deconvolver = StreamingDeconvolver(
                example,
                calibration.cores,
                np.asarray(calibration.dead),
                coupling,
                as_prior(prior),
                noise_level=noise_level if options.get("noise_std") is None else None,
                ratio_is_fixed=options.get("regularisation") is not None,
                credible_level=options.get("credible_level", defaults.CREDIBLE_LEVEL),
                progress=span(share, 0.0, 0.5),
            )
            adapts = self.adaptive and not is_exact(example.prior)
            rest = span(share, 0.5, 1.0)
            channels.append(VideoChannel(deconvolver, calibration.cores, self.mask, adapts, rest))
        return channels


def example_frame(frames: Any) -> np.ndarray:
    """A frame to learn on: of a few along the stack, the one whose brightness varies most.

    Clips often begin or end in the dark, or with the probe in the air.
    """
    indices = np.unique(np.linspace(0, frames.shape[0] - 1, _CANDIDATE_FRAMES).astype(int))
    return max((np.asarray(frames[int(index)]) for index in indices), key=_detail)


def _detail(frame: np.ndarray) -> float:
    """Mean difference between neighbouring blocks, each large enough to average out the cores."""
    block = max(1, min(frame.shape[:2]) // 24)
    rows, columns = frame.shape[0] // block, frame.shape[1] // block
    blocks = frame[: rows * block, : columns * block].reshape(rows, block, columns, block, -1)
    means = np.nan_to_num(blocks.mean(axis=(1, 3, 4)))
    steps = np.concatenate([np.diff(means, axis=axis).ravel() for axis in (0, 1)])
    # The bundle's rim is in every frame; a square root keeps it from drowning the scene.
    return float(np.sqrt(np.abs(steps)).sum())
