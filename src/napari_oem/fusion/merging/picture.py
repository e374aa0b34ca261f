"""Merged samples to a picture and its uncertainty, with the Gaussian process of single frames."""

import itertools
import math

import numpy as np

from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.samples import Merged, SampleGrid
from napari_oem.interpolation.interpolator import Interpolator
from napari_oem.model.coupling import Coupling
from napari_oem.model.covariance import Field
from napari_oem.model.learning.learn import learn
from napari_oem.model.observations import observe
from napari_oem.progress import Progress, report, span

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
    """One channel's scene, given the samples in `gathered`. Learns the prior and the noise."""

    def __init__(self, gathered: SampleGrid, progress: Progress | None) -> None:
        self._gathered, self._progress = gathered, span(progress, 0.3, 1.0)
        self.field, self._noise_scale = _learn(gathered, span(progress, 0.0, 0.3))
        self._around = around = gathered.surroundings()
        # The scene's variance about each place, as a multiple of the prior's. Where it is smooth,
        # noise is averaged over more cores.
        noise = self._noise_scale * around.noise
        scene = np.maximum(around.roughness - _NOISE_IN_STEP * noise, _LEAST_SCENE * noise)
        self._local_variance = 0.02 + scene / np.average(scene, weights=around.precision)

    def picture(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The picture and its uncertainty: 0 and NaN outside the grid's mask."""
        image = np.zeros(grid.mask.shape, np.float32)
        uncertainty = np.full(grid.mask.shape, np.nan, np.float32)
        count = self._neighbours(grid.step)
        corners = list(itertools.product(*(range(0, size, _BLOCK) for size in grid.mask.shape)))
        for done, corner in enumerate(corners):
            report(self._progress, done / len(corners), "Interpolating")
            block = tuple(slice(start, start + _BLOCK) for start in corner)
            if (inside := grid.mask[block]).any():
                part = Grid(grid.origin + grid.step * np.array(corner), grid.step, inside)
                image[block][inside], uncertainty[block][inside] = self._interpolate_block(
                    part, count
                )
        return image, uncertainty

    def _neighbours(self, step: float) -> int:
        """Samples for each tile of 4 × 4 pixels: some beyond its corners, and more if noisy."""
        gathered, around = self._gathered, self._around
        seen = around.precision > 0.1 * np.median(around.precision[around.precision > 0])
        count = 60 * gathered.count() / seen.sum() * (step / gathered.pitch) ** 2
        noise = np.median((self._noise_scale * around.noise / self._local_variance)[seen])
        if noise > _NOISY * self.field.variance:
            count = max(count, np.mean(_NEIGHBOURS))
        return int(np.clip(count, *_NEIGHBOURS))

    def _interpolate_block(self, grid: Grid, neighbours: int) -> tuple[np.ndarray, np.ndarray]:
        """Values and standard deviations of the pixels in the mask."""
        gathered, field, around, inside = self._gathered, self.field, self._around, grid.mask
        samples = self._samples_near(grid)
        noise = (self._noise_scale - _CANCELLING) * samples.variances
        nugget = noise / gathered.read(self._local_variance, samples.positions)
        interpolator = Interpolator(
            (samples.positions - grid.origin) / grid.step,
            gathered.pitch / grid.step,
            inside,
            field,
            nugget=nugget,
            neighbours=neighbours,
        )
        pixels = grid.origin + grid.step * np.argwhere(inside)
        ones = np.ones(len(samples.values))
        # What the samples leave open falls back on the mean of the place, not of the whole scene.
        left_open = 1 - interpolator.picture(ones, 0.0)[inside]
        values = interpolator.picture(samples.values - field.mean, field.mean)[inside]
        values += left_open * (gathered.read(around.mean, pixels) - field.mean)

        unexplained = (
            interpolator.uncertainty(1.0, interpolator.propagate(0 * ones))[inside].astype(float)
            ** 2
        )
        variances = _UNSEEN * field.variance * unexplained
        variances *= gathered.read(self._local_variance, pixels) ** _FOLLOWING
        precision = gathered.read(around.precision, pixels) / self._noise_scale + 1 / field.variance
        return values, np.sqrt(variances + _SHARED / precision)

    def _samples_near(self, grid: Grid) -> Merged:
        gathered, margin = self._gathered, _MARGIN * self._gathered.pitch
        while True:
            samples = gathered.between(grid.origin - margin, grid.far_corner + margin)
            if (
                len(samples.values) >= _NEIGHBOURS[0]
                or margin > (gathered.highest - gathered.lowest).max()
            ):
                return samples
            margin *= 2  # The block lies in a saturated patch.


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
