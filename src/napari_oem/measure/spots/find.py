"""Finding spots at a chosen false-discovery rate."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.pixels.pictures import planes_of
from napari_oem.errors import InputError, OEMWarning
from napari_oem.measure.frames import Axes, as_stack, axes_of, by_channel, live_cores
from napari_oem.measure.spots.evidence import WINDOW, SpotModel
from napari_oem.measure.spots.pixels import has_hot_pixel, saturated_values
from napari_oem.measure.spots.result import Spots, SpotsByFrame
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.frame import check_calibration

_SATURATED_DOUBT = 0.1  # Of a saturated core's rough value.
_SAME_SPOT = 0.8  # Pitches between two channels' sightings.
_MOST_LOST = 0.05  # Of the cores, before a count needs a warning.
_NEGLIGIBLE = 1e-3


def find_spots(
    frame: Any,
    calibration: Calibration,
    false_discovery_rate: float = defaults.FALSE_DISCOVERY_RATE,
    *,
    channel: int | None = None,
    frame_times: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Any:
    """Find bright spots that are smaller than a core, such as labelled bacteria.

    A spot lights one core and leaks into its neighbours, over a scene that may be blank, rough,
    an edge or a fibre. Checked on simulation and on spots added to real frames, not on real
    bacteria. It is not for diagnosis.

    Parameters
    ----------
    frame : (H, W[, channels]) or (T, H, W[, channels]) array
        Raw. A stack may be lazy, as from `read_frames`.
    calibration : Calibration
    false_discovery_rate : float
        The share of a frame's spots that may be false, on average. Above 0 and below 1.
    channel : int, optional
        The one channel to search, from 0. By default all are, and a spot in several counts once.
    frame_times : (T,) array, optional
        In seconds, for the tables. By default the file's, if `frame` is all of one.
    progress : callable, optional
        Called as ``progress(fraction, stage)`` for a single frame. Return False to cancel.
        A stack's result takes one in ``compute(progress)``.

    Returns
    -------
    Spots, or a lazy sequence of them for a stack
        With ``positions``, ``brightness``, ``probability``, ``count`` and ``count_interval``.

    Notes
    -----
    The core values are ``y = H (x + r) + o + w``: the scene x and sparse, positive spots r, both
    seen through the coupling H, then faults o and noise w. A spot must explain its core and two
    rings of neighbours better than any texture does. How common each texture, spots and faults are
    is learnt from the frame.

    A hot pixel that the flat lacks is known by lighting one pixel of its core, and a core whose
    gain has changed by not leaking. On a busy scene a few such cores can pass for spots, and many
    can hide real ones. With no coupling they cannot be told apart at all.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> light = np.full(len(probe.cores), 0.2)
    >>> light[100] += 0.8
    >>> oem.find_spots(probe.frame_of_cores(light), calibration).count
    1
    """
    check_calibration(calibration)
    calibration = calibration.for_frames(frame)
    stack, is_stack = as_stack(frame)
    axes = axes_of(stack, calibration, frame_times)
    found = search(stack, calibration, false_discovery_rate, channel, axes)
    return found if is_stack else found.compute(progress)[0]


def search(
    stack: Any, calibration: Calibration, rate: float, channel: int | None, axes: Axes
) -> SpotsByFrame:
    """`find_spots` for a `stack`, whose tables get their units from `axes`."""
    if not (isinstance(rate, Real) and 0 < rate < 1):
        raise InputError(
            f"false_discovery_rate must be above 0 and below 1, such as 0.05 for 5%, not {rate!r}."
        )
    channels = range(len(calibration.couplings))
    if channel is not None and channel not in channels:
        raise InputError(f"There is no channel {channel!r}. Give one from 0 to {channels[-1]}.")
    planes_of(np.zeros(stack.shape[1:3], np.uint8), calibration.shape, 0)  # Checks the size.
    chosen = list(channels) if channel is None else [int(channel)]
    return SpotsByFrame(_Finder(stack, calibration, rate, chosen, axes), axes)


class _Finder:
    """Finds the spots of a stack's frames, one at a time."""

    def __init__(
        self, stack: Any, calibration: Calibration, rate: float, channels: list[int], axes: Axes
    ) -> None:
        self._stack, self._calibration, self._rate, self._axes = stack, calibration, rate, axes
        self._channels, self._live, self._is_checked = channels, live_cores(calibration), False
        if self._live[channels].sum(axis=1).min() <= 2 * WINDOW:
            raise InputError(f"Finding spots needs more than {2 * WINDOW} cores that can be read.")
        cores, pitch = calibration.cores, calibration.pitch
        self._models = {
            coupling: SpotModel(cores / pitch, coupling.matrix(cores, pitch))
            for coupling in {calibration.couplings[channel] for channel in channels}
        }

    def __call__(self, index: int, progress: Progress | None) -> Spots:
        calibration = self._calibration
        report(progress, 0.0, "Measuring the noise")
        frame = np.asarray(self._stack[index])
        values = by_channel(calibration.sample(frame))
        if not self._is_checked:
            self._is_checked = True
            calibration.check_fit(frame)
        std = by_channel(calibration.noise_std(frame))
        planes = planes_of(frame, calibration.shape, calibration.channels)
        planes = planes * np.float32(calibration.scale.factor(frame, planes))
        rows = []
        for at, channel in enumerate(self._channels):
            share = span(progress, at / len(self._channels), (at + 1) / len(self._channels))
            rows.append(self._weigh(planes[channel], channel, values[channel], std[channel], share))
        table = np.concatenate(rows)
        table = table[np.argsort(-table[:, 3], kind="stable")]
        repeats = KDTree(table[:, :2]).query_pairs(_SAME_SPOT, output_type="ndarray")[:, 1]
        table = np.delete(table, repeats, axis=0)

        probability = table[:, 3]
        false_shares = np.cumsum(1 - probability) / np.arange(1, len(table) + 1)
        # Sure spots must not make room for ones that are next to hopeless.
        count = int(np.sum((false_shares <= self._rate) & (probability > 0.25)))
        low, high = _quantile(probability[:count], 0.025), _quantile(probability, 0.975)
        found = table[:count]
        return Spots(
            found[:, :2] * calibration.pitch,
            found[:, 2],
            found[:, 3],
            found[:, 4].astype(int),
            (low, max(high, count)),
            self._axes,
            index,
            calibration.channels,
        )

    def _weigh(
        self,
        plane: np.ndarray,
        channel: int,
        values: np.ndarray,
        std: np.ndarray,
        progress: Progress | None,
    ) -> np.ndarray:
        """A row for each possible spot: row, column, brightness, probability and channel."""
        calibration = self._calibration
        lost = np.flatnonzero(~np.isfinite(values) & self._live[channel])
        if len(lost) > _MOST_LOST * len(values):
            warnings.warn(
                f"Over {_MOST_LOST:.0%} of the cores are saturated or NaN in a frame. Spots among "
                "them are missed, so its count may be too low. Record with a shorter exposure.",
                OEMWarning,
                stacklevel=2,
            )
        if len(lost) and np.isfinite(values).any():
            # The brightest spots saturate their cores.
            rough = saturated_values(calibration, plane, channel, lost)
            values[lost] = np.where(rough > np.nanmedian(values), rough, np.nan)
            std[lost] = np.hypot(std[lost], _SATURATED_DOUBT * rough)
        if np.isfinite(values).sum() <= WINDOW:
            return np.empty((0, 5))
        model = self._models[calibration.couplings[channel]]
        found = model.candidates(
            values, std, lambda cores: has_hot_pixel(calibration, plane, channel, cores), progress
        )
        rows = np.column_stack([*found[1:], np.full(len(found.cores), channel)])
        return rows[found.probability > _NEGLIGIBLE]


def _quantile(probabilities: np.ndarray, level: float) -> int:
    """Of the number of independent events that happen, with these probabilities."""
    chances = np.ones(1)
    for probability in probabilities:
        chances = np.convolve(chances, [1 - probability, probability])
    return int(np.searchsorted(chances.cumsum(), level))
