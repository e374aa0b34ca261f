"""Finding the parts of a frame where the scene is not what the reference frame shows."""

import numpy as np
from scipy.spatial import KDTree

from napari_oem.numerics.robust import robust_std
from napari_oem.registration.motion import Motion

_NOISE_ALLOWED = 2.0  # Standard deviations.
_DETAIL_ALLOWED = 0.25  # Of the local range: what may hide between the cores.
_MOST_EXCESS = 2.0  # Times what is allowed, so that one core alone cannot decide.
_STEEPEST = 1.5  # Local ranges a pitch.
_MARGIN = 2  # Rings.

# The mean excess in a ring that counts as a change. A strict test also costs some still detail.
STRICT, LENIENT = 0.3, 1.0


class Ghosts:
    """Compares frames with a `reference`. A frame is its values and their std, ``(2, C, N)``.

    Two frames of one scene sample it at different places, so their values differ at every edge.
    But each value must lie within the range of the other frame's cores around it, and the
    nearer it is to one of them, the closer to that one's value.

    `rings` is ``(N, K)``: each core and its neighbours.
    """

    def __init__(
        self,
        cores: np.ndarray,
        pitch: float,
        rings: np.ndarray,
        reference: np.ndarray,
        limit: float,
    ) -> None:
        self._cores, self._pitch, self._tree = cores, pitch, KDTree(cores)
        self._rings, self._reference, self._limit = rings, reference, limit

    def of(self, frame: np.ndarray, motion: Motion) -> np.ndarray:
        """``(N,)`` bool: the cores to drop from a `frame` that `motion` takes to the reference."""
        under, gaps = self._nearest(motion)
        appeared = self._strays(frame, self._reference, under, gaps)
        vanished = self._strays(self._reference, frame, *self._nearest(motion.inverse()))
        changed = appeared | (vanished[under] & np.isfinite(gaps))
        for _ in range(_MARGIN):
            changed = changed[self._rings].any(axis=1)
        return changed

    def _nearest(self, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
        """The core nearest to each moved one, and how many pitches off: infinite outside."""
        reach = 0.8 * self._pitch
        distances, nearest = self._tree.query(motion(self._cores), distance_upper_bound=reach)
        return np.where(np.isfinite(distances), nearest, 0), distances / self._pitch

    def _strays(
        self, frame: np.ndarray, other: np.ndarray, partners: np.ndarray, gaps: np.ndarray
    ) -> np.ndarray:
        """Where the `frame` leaves the range of the `other`'s cores, over more than one core."""
        strays, paired = np.zeros(len(partners), bool), np.isfinite(gaps)
        freedom = np.minimum(0.1 + _STEEPEST * gaps, 1)
        for values, std, others, others_std in zip(*frame, *other, strict=True):
            around = others[self._rings[partners]]
            lowest, highest = np.fmin.reduce(around, axis=1), np.fmax.reduce(around, axis=1)
            nearest, noise = others[partners], np.hypot(std, others_std[partners])
            scores = np.abs(values - nearest) / noise
            known = paired & np.isfinite(scores)
            if not known.any():
                continue
            # Real frames differ by more than the camera's noise, as their smooth parts show.
            ranges = (highest - lowest)[known]
            noise *= max(robust_std(scores[known][ranges <= np.median(ranges)]), 1.0)
            allowed = _NOISE_ALLOWED * noise + _DETAIL_ALLOWED * freedom * (highest - lowest)
            bounds = (nearest + freedom * (end - nearest) for end in (lowest, highest))
            excess = np.nan_to_num((values - np.clip(values, *bounds)) / allowed) * paired
            excess = np.clip(excess, -_MOST_EXCESS, _MOST_EXCESS)
            strays |= np.abs(excess[self._rings].mean(axis=1)) > self._limit
        return strays
