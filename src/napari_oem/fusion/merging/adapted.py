"""Merged samples to a picture under the prior that follows the scene."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.picture import SceneModel, blocks
from napari_oem.fusion.merging.samples import Merged
from napari_oem.interpolation.channel import Channel, interpolate_channel
from napari_oem.model.prior import Prior, filled_in
from napari_oem.progress import Progress

_BINS_A_PITCH = 3.2
_ROW_HEIGHT = math.sqrt(3) / 2  # Of a honeycomb.
_TWO_RINGS = 12
_MOST_MEASURED = 2000
# Any spread at all marks values as estimates, which cannot be tested by hiding some of them.
_AS_ESTIMATES = 1e-3

_FEWEST_SAMPLES = 32
_CONTEXT, _FEATHER = 4.0, 1.5  # Pitches beyond a block: what is looked at, and what is blended.

# These were set on simulations. The adaptive prior takes noise as white, which it is not, and its
# picture is steadied by a share of the stationary one wherever it is no surer than that.
_AS_WHITE, _STEADYING = 1.3, 0.3
_ADAPTED_STDS = 0.97, 1.08  # Factors on its uncertainty: where it is far surer, and where no surer.
_MISPLACED = 0.02  # Pitches: the error in a frame's position, of which the prior knows nothing.
# Detail finer than the samples hides where the scene far outweighs the noise. At this ratio, the
# uncertainty has gone half of its way, which is the second figure, towards the stationary one.
_ROUGH, _TOWARDS_STATIONARY = 40.0, 0.7


def adapted(
    scene: SceneModel, grid: Grid, image: np.ndarray, std: np.ndarray, progress: Progress | None
) -> tuple[np.ndarray, np.ndarray]:
    """The adaptive picture and uncertainty, from the `scene`'s stationary `image` and `std`."""
    pitch, results = scene.gathered.pitch / grid.step, (image.copy(), std.copy())
    reach = round(_CONTEXT * pitch)
    for _, block in blocks(grid, progress, "Following the scene"):
        box = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in block)
        origin = grid.origin + grid.step * np.array([side.start for side in box])
        part = Grid(origin, grid.step, grid.mask[box])
        weights = np.outer(*map(_feather, block, box, grid.mask.shape, [_FEATHER * pitch] * 2))
        if (weights * part.mask).any():
            changes = _changes(scene, part, image[box], std[box])
            for result, change in zip(results, changes, strict=True):
                result[box][part.mask] += weights[part.mask] * change
    return results


def _feather(block: slice, box: slice, size: int, width: float) -> np.ndarray:
    """A block's weights along one side of its `box`. Those of all blocks sum to 1."""
    pixels = np.arange(size)[box] + 0.5
    start, stop = (
        np.clip(0.5 + (pixels - edge) / (2 * width), 0, 1) for edge in (block.start, block.stop)
    )
    return np.where(block.start > 0, start, 1) - np.where(block.stop < size, stop, 0)


def _changes(scene: SceneModel, grid: Grid, image: np.ndarray, std: np.ndarray) -> np.ndarray:
    """What adapting adds to the `image` and to its `std`, at each pixel in the mask."""
    gathered, inside, pitch = scene.gathered, grid.mask, scene.gathered.pitch / grid.step
    samples = gathered.between(
        grid.origin - 2 * gathered.pitch, grid.far_corner + 2 * gathered.pitch
    )
    if len(samples.values) < _FEWEST_SAMPLES or min(inside.shape) < 2:
        return np.zeros((2, inside.sum()))
    picture = np.where(inside, image, np.nan)
    slopes = np.hypot(*np.gradient(picture))
    places = (samples.positions - grid.origin).T / grid.step
    fitted, steepness = (
        ndimage.map_coordinates(each, places, float, order=1, cval=np.nan)
        for each in (picture, slopes)
    )
    variances = scene.noise_scale * samples.variances
    variances *= _AS_WHITE + _excess_at_edges(samples.values - fitted, variances, steepness)
    prior = filled_in(Prior(units="px"), scene.field, pitch)
    new, new_std = _picture(samples._replace(variances=variances), gathered.pitch, prior, grid)

    pixels = grid.origin + grid.step * np.argwhere(inside)
    precision = gathered.read(scene.around.precision, pixels) / scene.noise_scale
    known = np.minimum(precision * scene.field.variance, 1)
    signal = gathered.read(scene.signal_to_noise, pixels)
    wider = np.maximum(1 - known, _TOWARDS_STATIONARY * signal / (signal + _ROUGH))
    misplaced = _MISPLACED * pitch * np.nan_to_num(slopes[inside])
    old = std[inside].astype(float)
    unsure = np.minimum(new_std[inside] / old, 1) ** 4
    doubt = np.hypot(np.interp(unsure, (0, 1), _ADAPTED_STDS) * new_std[inside], misplaced)
    doubt = np.sqrt(doubt**2 + wider * np.maximum(old**2 - doubt**2, 0))
    return np.array([(1 - _STEADYING * unsure) * known * (new - image)[inside], doubt - old])


def _excess_at_edges(
    residuals: np.ndarray, variances: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Each sample's error beyond its noise, over its variance, as far as the slope explains it.

    Real cores see a little beside their places, and leak unevenly. Taken for scene, that would
    make edges ragged.
    """
    squares, steepness = residuals**2 / variances, np.nan_to_num(slopes) ** 2 / variances
    judged = np.isfinite(squares + slopes)
    if judged.sum() < _FEWEST_SAMPLES:
        return np.zeros(len(squares))
    steep = judged & (slopes > np.quantile(slopes[judged], 0.8))
    excess = np.sum(squares[steep] - 1) / (steepness[steep].sum() or np.inf)
    return _AS_WHITE * max(excess, 0) * steepness


def _picture(
    samples: Merged, pitch: float, prior: Prior, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The picture of `samples` on the `grid`, and its uncertainty. `prior` is in its pixels.

    The adaptive prior is made for points as evenly spread as cores, so near samples are joined.
    """
    positions, values, variances = _binned(samples, pitch / _BINS_A_PITCH)
    positions = (positions - grid.origin) / grid.step
    some = positions[:: 1 + len(positions) // _MOST_MEASURED]
    reach = np.median(KDTree(positions).query(some, k=[min(_TWO_RINGS + 1, len(positions))])[0])
    spacing = reach * math.sqrt(math.pi / (_TWO_RINGS + 0.5) / _ROW_HEIGHT)
    noise = np.sqrt(variances)
    channel = Channel(values, prior, _AS_ESTIMATES * noise, noise)
    return interpolate_channel(channel, positions, spacing, grid.mask, True, None)[:2]


def _binned(samples: Merged, width: float) -> Merged:
    """One sample for each bin of a honeycomb."""
    rows = np.floor(samples.positions[:, 0] / (width * _ROW_HEIGHT))
    columns = np.floor(samples.positions[:, 1] / width + rows % 2 / 2)
    bins = np.unique(rows * (np.ptp(columns) + 1) + columns, return_inverse=True)[1]
    precision = 1 / samples.variances
    totals = np.bincount(bins, precision)
    down, across, values = (
        np.bincount(bins, precision * each) / totals
        for each in (*samples.positions.T, samples.values)
    )
    return Merged(np.column_stack([down, across]), values, 1 / totals)
