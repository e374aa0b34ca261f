"""Registered frames to one picture: the steps that fusing and mosaicking share."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.ghosts import LENIENT, Ghosts
from napari_oem.fusion.merging.picture import SceneModel
from napari_oem.fusion.merging.residual_gains import distinct_places, residual_gains, trust_in
from napari_oem.fusion.merging.samples import SampleGrid
from napari_oem.fusion.result import Fusion
from napari_oem.fusion.tracking.register import Registration
from napari_oem.model.geometry import FEWEST_CORES
from napari_oem.model.prior import Prior, filled_in
from napari_oem.progress import Progress, report, span
from napari_oem.registration.motion import Motion
from napari_oem.registration.resampling import corners, stamp

_RING = 7
# Frames are smoothed less than their number warrants, because the merged picture is smoothed too.
_LENIENCE, _MOST_AVERAGED = 3.0, 128
_SAME_PLACE = 0.3  # Pitches.
_FADE = 0.3  # Of the bundle's radius: the rim over which a frame gives way to better views.
_FAINTEST = 1e-3


def merge_frames(
    clip: Clip,
    found: Registration,
    rows: np.ndarray,
    first: int,
    grid: Grid,
    *,
    model: int | None,
    adaptive: bool,
    ghost_limit: float = LENIENT,
    progress: Progress | None,
) -> Fusion:
    """One picture of the frames in `rows` of `found`, on a `grid` laid over the frame in `first`.

    With a `model` row, the picture has that frame's brightness, and what differs from it is
    dropped as `ghost_limit` says. The result has no notes.
    """
    moves = found.motions_to(first)
    frames = _Levelled(clip, found, rows, moves, model)
    channels = _gather(frames, grid, ghost_limit, span(progress, 0.0, 0.4))
    count, pictures, priors = len(channels), [], []
    for done in range(count):
        share = span(progress, 0.4 + 0.6 * done / count, 0.4 + 0.6 * (done + 1) / count)
        gathered, prior = channels.pop(0), clip.restorer.fit.channels[done].prior
        if gathered.count() < FEWEST_CORES:
            # Saturated all over: only what was learnt on another frame is known.
            outcome = (prior.mean, 0.0), (math.sqrt(prior.variance), np.nan)
            pictures.append(tuple(np.where(grid.mask, *each).astype("f4") for each in outcome))
        else:
            scene = SceneModel(gathered, share)
            pictures.append(scene.picture(grid))
            prior = filled_in(Prior(), scene.field, clip.pitch)
        priors.append(prior)

    is_grey = not clip.calibration.channels
    image, uncertainty, core_gains = (
        planes[0] if is_grey else np.stack(planes, axis=-1)
        for planes in (*zip(*pictures, strict=True), list(frames.core_gains))
    )
    transforms = np.full((len(clip), 3, 3), np.nan)
    transforms[found.frames] = moves.matrix
    return Fusion(
        image=image,
        uncertainty=uncertainty,
        mask=grid.mask,
        shifts=Motion(transforms).displacement(clip.cores.mean(axis=0)),
        transforms=transforms,
        pixel_size=grid.pixel_size,
        adaptive=adaptive,
        used=np.isin(np.arange(len(clip)), found.frames[rows]),
        reference=int(found.frames[first]),
        origin=grid.origin,
        step=grid.step,
        core_gains=core_gains,
        prior=priors[0] if is_grey else tuple(priors),
        notes=(),
    )


class _Levelled:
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
            values, noise = map(
                np.array, zip(*(clip.read(self._frames[row]) for row in apart), strict=True)
            )
            values = (values - self._offsets[apart]) / self._gains[apart]
            places = clip.cores / clip.pitch, moves[apart](clip.cores) / clip.pitch
            for channel, noise_std in enumerate(np.median(noise, axis=0)):
                self.core_gains[channel] = residual_gains(values[:, channel], noise_std, *places)

    def at(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Restored values and their std, ``(2, C, N)``, and the share of noise that is fixed."""
        samples = self.clip.samples(self._frames[row], self._averaged, self.core_gains)
        pair = np.stack([samples.intensity - self._offsets[row], samples.std])
        return pair / self._gains[row], samples.fixed_share


def _count_within(places: np.ndarray, distance: float) -> np.ndarray:
    """For each of the `places`, how many lie within `distance`, itself included."""
    return KDTree(places).query_ball_point(places, distance, return_length=True)


def _gather(
    frames: _Levelled, grid: Grid, ghost_limit: float, progress: Progress | None
) -> list[SampleGrid]:
    """The samples of each channel."""
    cores, pitch, model, moves = frames.clip.cores, frames.clip.pitch, frames.model, frames.moves
    trust = trust_in(frames.core_gains)
    channels = [
        SampleGrid(grid.origin - 3 * pitch, grid.far_corner + 3 * pitch, pitch) for _ in trust
    ]
    rings = KDTree(cores).query(cores, k=min(_RING, len(cores)))[1]
    fade = _Fade(frames.clip, moves[frames.rows])
    ghosts = (
        None if model is None else Ghosts(cores, pitch, rings, frames.at(model)[0], ghost_limit)
    )
    # Frames are in the same place if two cores, on opposite sides of the centre, both are.
    pair = cores.mean(axis=0) + np.outer([1, -1], cores.std(axis=0))
    places = moves[frames.rows](pair).reshape(-1, 4) / math.sqrt(2)
    repeats = _count_within(places, _SAME_PLACE * pitch)
    for done, row in enumerate(frames.rows):
        report(progress, done / len(frames.rows), "Undoing the coupling")
        frame, fixed_share = frames.at(row)
        values, noise = frame[0], frame[1] ** 2
        # What stays with a core does not average away while the probe stands still.
        variances = noise * (1 + fixed_share * (repeats[done] - 1)) / trust
        if row != model:
            variances /= fade.at(moves[row])
            if ghosts is not None:
                variances[:, ghosts.of(frame, moves[model].inverse() @ moves[row])] = np.inf
        steps = np.nan_to_num(values[:, rings[:, 1:]] - values[..., None]).mean(axis=2)
        for gathered, *samples in zip(channels, values, variances, steps**2, noise, strict=True):
            gathered.add(moves[row](cores), *samples)
    return channels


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
