"""Merged samples to a picture and its uncertainty, with the Gaussian process of single frames."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.samples import Merged, SampleGrid
from napari_oem.interpolation.interpolator import Interpolator
from napari_oem.model.coupling import Coupling
from napari_oem.model.covariance import Field
from napari_oem.model.learning.learn import learn
from napari_oem.model.observations import observe
from napari_oem.progress import Progress, report

_BLOCK = 384  # Pixels a side. Weights exist for one block at a time.
_MARGIN = 5.0  # Pitches of samples around a block.
_NEIGHBOURS = (32, 64)
_NOISY = 0.25  # Of the prior's variance. Noisier samples are averaged over further.
_TRAINING_SIZE, _TRAINING_BOX = 60_000, 8.0  # Samples to learn on, from boxes so many pitches wide.

# Undoing the coupling makes neighbouring cores err in opposite directions. So noise is this many
# times larger in the step from a core to its ring, and this much of it cancels in an average.
_NOISE_IN_STEP, _CANCELLING = 1.4, 0.45
_LEAST_SCENE = 0.15  # Of the noise: less of the scene cannot be told from none.
# Detail finer than the samples shows nowhere, so the uncertainty is raised by a factor, and follows
# a place's own variance only to a power. Both were set on simulations.
_UNSEEN, _FOLLOWING = 1.4, 0.75
_SHARED = 0.5  # The share of noise that does not average out beyond one core's area.


class SceneModel:
    """One channel's scene, given the samples in `gathered`.

    It learns the prior and the noise, unless it is to take them from a scene that it is `like`.
    """

    def __init__(
        self, gathered: SampleGrid, progress: Progress | None, like: "SceneModel | None" = None
    ) -> None:
        self.gathered = gathered
        self.field: Field
        self.noise_scale: float
        self.field, self.noise_scale = (
            (like.field, like.noise_scale) if like else _learn(gathered, progress)
        )
        self.around = around = gathered.surroundings()
        # The scene's variance about each place, as a multiple of the prior's. Where it is smooth,
        # noise is averaged over more cores.
        noise = self.noise_scale * around.noise
        scene = np.maximum(around.roughness - _NOISE_IN_STEP * noise, _LEAST_SCENE * noise)
        self.signal_to_noise = scene / noise
        self._usual: float = like._usual if like else np.average(scene, weights=around.precision)
        self._local_variance = 0.02 + scene / self._usual
        seen = around.precision > 0.1 * np.median(around.precision[around.precision > 0])
        self._density = gathered.count() / seen.sum()  # Samples in a square pitch.
        relative_noise = np.median((noise / self._local_variance)[seen])
        self._is_noisy = relative_noise > _NOISY * self.field.variance

    def picture(self, grid: Grid, progress: Progress | None) -> tuple[np.ndarray, np.ndarray]:
        """The picture and its uncertainty: 0 and NaN outside the grid's mask."""
        image = np.zeros(grid.mask.shape, np.float32)
        uncertainty = np.full(grid.mask.shape, np.nan, np.float32)
        for corner, block in blocks(grid, progress, "Interpolating"):
            if (inside := grid.mask[block]).any():
                part = Grid(grid.origin + grid.step * corner, grid.step, inside)
                image[block][inside], uncertainty[block][inside] = self._interpolate_block(part)
        return image, uncertainty

    def interpolator(
        self, positions: np.ndarray, variances: np.ndarray, grid: Grid, progress: Progress | None
    ) -> Interpolator:
        """Weights onto the `grid` from samples with these stated `variances`."""
        return Interpolator(
            (positions - grid.origin) / grid.step,
            self.gathered.pitch / grid.step,
            grid.mask,
            self.field,
            nugget=(self.noise_scale - _CANCELLING) * variances,
            neighbours=self._neighbours(grid.step),
            progress=progress,
        )

    def std(self, interpolator: Interpolator, grid: Grid, count: int) -> np.ndarray:
        """Standard deviations of the pixels in the mask, which weigh `count` samples."""
        gathered, field = self.gathered, self.field
        pixels = grid.origin + grid.step * np.argwhere(grid.mask)
        unexplained = interpolator.uncertainty(1.0, interpolator.propagate(np.zeros(count)))
        variances = _UNSEEN * field.variance * unexplained[grid.mask].astype(float) ** 2
        variances *= gathered.read(self._local_variance, pixels) ** _FOLLOWING
        precision = gathered.read(self.around.precision, pixels) / self.noise_scale
        return np.sqrt(variances + _SHARED / (precision + 1 / field.variance))

    def _neighbours(self, step: float) -> int:
        """Samples for each tile of 4 × 4 pixels: some beyond its corners, and more if noisy."""
        count = 60 * self._density * (step / self.gathered.pitch) ** 2
        return int(np.clip(max(count, np.mean(_NEIGHBOURS) * self._is_noisy), *_NEIGHBOURS))

    def _interpolate_block(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Values and standard deviations of the pixels in the mask."""
        gathered, field, around, inside = self.gathered, self.field, self.around, grid.mask
        samples = self._samples_near(grid)
        variances = samples.variances / gathered.read(self._local_variance, samples.positions)
        interpolator = self.interpolator(samples.positions, variances, grid, None)
        pixels = grid.origin + grid.step * np.argwhere(inside)
        ones = np.ones(len(samples.values))
        # What the samples leave open falls back on the mean of the place, not of the whole scene.
        left_open = 1 - interpolator.picture(ones, 0.0)[inside]
        values = interpolator.picture(samples.values - field.mean, field.mean)[inside]
        values += left_open * (gathered.read(around.mean, pixels) - field.mean)
        return values, self.std(interpolator, grid, len(ones))

    def _samples_near(self, grid: Grid) -> Merged:
        gathered, margin = self.gathered, _MARGIN * self.gathered.pitch
        while True:
            samples = gathered.between(grid.origin - margin, grid.far_corner + margin)
            if (
                len(samples.values) >= _NEIGHBOURS[0]
                or margin > (gathered.highest - gathered.lowest).max()
            ):
                return samples
            margin *= 2  # The block lies in a saturated patch.


def blocks(
    grid: Grid, progress: Progress | None, stage: str
) -> Iterator[tuple[np.ndarray, tuple[slice, ...]]]:
    """The corner and the slices of each block of the `grid`."""
    corners = list(itertools.product(*(range(0, size, _BLOCK) for size in grid.mask.shape)))
    for done, corner in enumerate(corners):
        report(progress, done / len(corners), stage)
        yield np.array(corner), tuple(slice(start, start + _BLOCK) for start in corner)


def _learn(gathered: SampleGrid, progress: Progress | None) -> tuple[Field, float]:
    """The prior, and how many times their stated variance the samples' errors have."""
    count = gathered.count()
    if count <= _TRAINING_SIZE:
        training = gathered.between(gathered.lowest, gathered.highest + gathered.pitch)
    else:
        side = _TRAINING_BOX * gathered.pitch
        edges = [
            np.arange(*ends, side) for ends in zip(gathered.lowest, gathered.highest, strict=True)
        ]
        boxes = np.array(list(itertools.product(*edges)))
        # Steps of the golden ratio spread the boxes evenly, without lining them up.
        chosen = np.arange(len(boxes)) * (math.sqrt(5) - 1) / 2 % 1 < _TRAINING_SIZE / count
        parts = [gathered.between(box, box + side) for box in boxes[chosen]]
        training = Merged(*map(np.concatenate, zip(*parts, strict=True)))
    noise = np.sqrt(training.variances)
    observations = observe(
        training.values, training.positions, gathered.pitch, Coupling.none(), measured_noise=noise
    )
    learnt = learn(observations, {}, progress)
    return learnt.field, max(learnt.noise_variance / float(np.median(training.variances)), 1.0)
