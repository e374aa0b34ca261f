"""Registered frames to weighted samples of one scene."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.deconvolution.streaming import Solved
from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.ghosts import Ghosts
from napari_oem.fusion.merging.residual_gains import distinct_places, residual_gains, trust_in
from napari_oem.fusion.merging.samples import SampleGrid
from napari_oem.fusion.tracking.register import Registration
from napari_oem.progress import Progress, report
from napari_oem.registration.motion import Motion
from napari_oem.registration.resampling import corners, stamp

_RING = 7
# Frames are smoothed less than their number warrants, because the merged picture is smoothed too.
_LENIENCE, _MOST_AVERAGED = 3.0, 128
_SAME_PLACE = 0.3  # Pitches.
_FADE = 0.3  # Of the bundle's radius: the rim over which a frame gives way to better views.
_FAINTEST = 1e-3


Reading = tuple[np.ndarray, np.ndarray]  # A frame's (C, N) core values and (C,) noise levels.


class FrameSamples(NamedTuple):
    """One frame's cores in the scene. All but `positions` are ``(C, N)``, as `SampleGrid` takes."""

    positions: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    roughness: np.ndarray
    noise: np.ndarray


class Levelled:
    """The frames to merge, brought to one brightness and cleared of what stands still."""

    def __init__(
        self,
        clip: Clip,
        found: Registration,
        rows: np.ndarray,
        moves: Motion,
        model: int | None,
    ) -> None:
        self.clip, self.rows, self.moves, self.model = clip, rows, moves, model
        self._shifts = moves.displacement(clip.cores.mean(axis=0))
        self._frames = found.frames.tolist()
        self._gains, self._offsets = found.gains[..., None], found.offsets[..., None]
        if model is not None:
            self._gains = self._gains / self._gains[model]
            self._offsets = self._offsets - self._gains * self._offsets[model]
        overlapping = _count_within(self._shifts[rows], clip.matcher.width / 2)
        self._averaged = min(_LENIENCE * float(np.median(overlapping)), _MOST_AVERAGED)

        self.core_gains = np.ones((len(clip.calibration.couplings), len(clip.cores)))
        apart = rows[distinct_places(self._shifts[rows], clip.pitch)]
        if len(apart):
            values, noise = map(np.array, zip(*map(self.read, apart), strict=True))
            values = (values - self._offsets[apart]) / self._gains[apart]
            places = clip.cores / clip.pitch, moves[apart](clip.cores) / clip.pitch
            for channel, noise_std in enumerate(np.median(noise, axis=0)):
                self.core_gains[channel] = residual_gains(values[:, channel], noise_std, *places)

    def read(self, row: int) -> Reading:
        """The clip's frame in `row`."""
        return self.clip.read(self._frames[row])

    def deconvolve(self, reading: Reading) -> list[Solved]:
        """Each channel of a frame, before it is levelled."""
        return self.clip.deconvolve(reading[0] / self.core_gains, reading[1], self._averaged)

    def level(self, row: int, values: np.ndarray) -> None:
        """Bring the ``(C, N)`` restored `values` of the frame in `row` to the common brightness."""
        values -= self._offsets[row].astype(values.dtype)
        values *= (1 / self._gains[row]).astype(values.dtype)

    def at(self, row: int, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """Restored values and their std, ``(2, C, N)``, and the share of noise that is fixed."""
        samples = self.clip.samples(reading[0] / self.core_gains, reading[1], self._averaged)
        pair = np.stack([samples.intensity - self._offsets[row], samples.std])
        return pair / self._gains[row], samples.fixed_share


def _count_within(places: np.ndarray, distance: float) -> np.ndarray:
    """For each of the `places`, how many lie within `distance`, itself included."""
    return KDTree(places).query_ball_point(places, distance, return_length=True)


def gather(samples: Iterable[FrameSamples], grid: Grid, pitch: float) -> list[SampleGrid]:
    """The `samples` on and around the `grid`, for each channel."""
    channels: list[SampleGrid] = []
    box = grid.origin - 3 * pitch, grid.far_corner + 3 * pitch
    for positions, *columns in samples:
        channels = channels or [SampleGrid(*box, pitch) for _ in columns[0]]
        for gathered, *each in zip(channels, *columns, strict=True):
            gathered.add(positions, *each)
    return channels


def weighted_samples(
    frames: Levelled,
    read: Callable[[int], Reading],
    ghost_limit: float | None,
    progress: Progress | None,
) -> Iterator[FrameSamples]:
    """The samples of each row, as `read` gives it.

    With a `ghost_limit`, those that differ from the model frame get no weight.
    """
    cores, pitch, model, moves = frames.clip.cores, frames.clip.pitch, frames.model, frames.moves
    trust = trust_in(frames.core_gains)
    rings = KDTree(cores).query(cores, k=min(_RING, len(cores)))[1]
    fade = _Fade(frames.clip, moves[frames.rows])
    ghosts = None
    if model is not None and ghost_limit is not None:
        ghosts = Ghosts(cores, pitch, rings, frames.at(model, read(model))[0], ghost_limit)
    # Frames are in the same place if two cores, on opposite sides of the centre, both are.
    pair = cores.mean(axis=0) + np.outer([1, -1], cores.std(axis=0))
    places = moves[frames.rows](pair).reshape(-1, 4) / math.sqrt(2)
    repeats = _count_within(places, _SAME_PLACE * pitch)
    for done, row in enumerate(frames.rows):
        report(progress, done / len(frames.rows), "Undoing the coupling")
        frame, fixed_share = frames.at(row, read(row))
        values, noise = frame[0], frame[1] ** 2
        # What stays with a core does not average away while the probe stands still.
        variances = noise * (1 + fixed_share * (repeats[done] - 1)) / trust
        if row != model:
            variances /= fade.at(moves[row])
            if ghosts is not None:
                variances[:, ghosts.of(frame, moves[model].inverse() @ moves[row])] = np.inf
        steps = np.nan_to_num(values[:, rings[:, 1:]] - values[..., None]).mean(axis=2)
        yield FrameSamples(moves[row](cores), values, variances, steps**2, noise)


class _Fade:
    """Weights that fall towards a frame's rim, but only where another frame has a better view."""

    def __init__(self, clip: Clip, motions: Motion) -> None:
        self._window, depth = clip.previewer.window, clip.previewer.depth
        self._cells = (clip.cores - self._window.corner) / self._window.step
        depth = np.minimum(depth, _FADE * depth.max()).astype(np.float32)
        self._own = ndimage.map_coordinates(depth, self._cells.T, order=1)
        motions = self._window.in_cells(motions)
        ends = motions(corners(depth.shape)).reshape(-1, 2)
        self._to_map = Motion.shift(-ends.min(axis=0))
        self._best = np.zeros(np.rint(np.ptp(ends, axis=0)).astype(int) + 1, np.float32)
        stamp(self._best, depth, self._to_map @ motions)

    def at(self, motion: Motion) -> np.ndarray:
        """``(N,)`` weights, at most 1, of the cores of the frame with this `motion`."""
        cells = (self._to_map @ self._window.in_cells(motion))(self._cells)
        best = ndimage.map_coordinates(self._best, cells.T, order=1)
        # Rims that lie within a pitch or two of each other are equally good.
        share = np.minimum((self._own + 0.5) / np.maximum(best - 3, 0.5), 1)
        return np.maximum(np.sin(math.pi / 2 * share) ** 4, _FAINTEST)
