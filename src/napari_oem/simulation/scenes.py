"""Scenes to put in front of a simulated probe. 1.0 is as bright as the flat."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.simulation.checks import as_shape, check_count, check_range

# An element's bar width, and its corner (row, column), in hundredths of the chart's side.
_ELEMENTS = (
    (2.9, 21.0, 17.5),
    (2.4, 40.0, 13.0),
    (2.0, 56.5, 13.0),
    (1.7, 21.0, 58.0),
    (1.45, 33.5, 58.0),
    (1.25, 44.5, 62.0),
    (1.05, 54.5, 62.0),
    (0.9, 63.5, 62.0),
    (0.75, 71.5, 62.0),
)
_BLOCKS = ((44.0, 44.5, 12.0, 12.0), (72.0, 29.0, 14.0, 24.0), (9.0, 40.0, 6.0, 20.0))


def chart(shape: Sequence[int] = (256, 256), *, turn: float = 4.0) -> np.ndarray:
    """A resolution chart: opaque bars in threes, and blocks, on a clear ground.

    Parameters
    ----------
    shape : (int, int)
        Height and width in pixels. Bars are from 2.9% down to 0.75% of the shorter side.
    turn : float
        Degrees by which the chart is turned, anticlockwise on the screen.

    Returns
    -------
    (H, W) ndarray of float32
        0 on the bars and 1 between them, with edges one pixel wide.

    Examples
    --------
    >>> from napari_oem import simulation
    >>> simulation.chart((64, 96)).shape
    (64, 96)
    """
    shape = as_shape(shape)
    check_range("turn", turn, -360, 360)
    unit = min(shape) / 100
    rows, columns = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    cosine, sine = math.cos(math.radians(turn)), math.sin(math.radians(turn))
    down = (cosine * rows + sine * columns + 50 * unit).astype(np.float32)
    across = (cosine * columns - sine * rows + 50 * unit).astype(np.float32)
    boxes = list(_BLOCKS)
    for width, top, left in _ELEMENTS:
        for bar in (0, 2, 4):
            boxes.append((top + bar * width, left, width, 5 * width))
            boxes.append((top, left + (7 + bar) * width, 5 * width, width))
    cover = np.zeros(shape, dtype=np.float32)
    for top, left, height, width in boxes:
        inside = _between(down, top * unit, height * unit)
        cover += inside * _between(across, left * unit, width * unit)
    return np.clip(1 - cover, 0, 1)


def tissue(
    shape: Sequence[int] = (256, 256),
    *,
    alveolus: float = 90.0,
    bacteria: int | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Lung as endomicroscopy sees it: elastin strands around dark air sacs, and labelled bacteria.

    Parameters
    ----------
    shape : (int, int)
        Height and width in pixels.
    alveolus : float
        Width of an air sac in pixels. Everything else scales with it.
    bacteria : int, optional
        How many bright dots. By default, about two for each air sac.
    seed : int

    Returns
    -------
    (H, W) ndarray of float32
        From 0 to 1.

    Examples
    --------
    >>> from napari_oem import simulation
    >>> simulation.tissue((64, 96), alveolus=30).shape
    (64, 96)
    """
    shape = as_shape(shape)
    check_range("alveolus", alveolus, 4)
    check_count("seed", seed, 0)
    if bacteria is None:
        bacteria = round(2 * shape[0] * shape[1] / alveolus**2)
    check_count("bacteria", bacteria, 0)
    random = np.random.default_rng(seed)
    in_focus = _walls(shape, alveolus, 0.045, random)
    in_focus *= 0.5 + 0.12 * _clouds(shape, 0.25 * alveolus, random)
    thin = _walls(shape, 0.8 * alveolus, 0.025, random)
    thin *= np.maximum(0.14 + 0.1 * _clouds(shape, 0.3 * alveolus, random), 0)
    deeper = 0.13 * _walls(shape, 0.7 * alveolus, 0.1, random)
    grain = 1 + 0.1 * _clouds(shape, 0.04 * alveolus, random)
    picture = np.clip(0.03 + (np.hypot(in_focus, thin) + deeper) * grain, 0, 0.8)
    for place in random.uniform(0, shape, (bacteria, 2)):
        _add_bacterium(picture, place, 0.035 * alveolus, random)
    return picture.astype(np.float32)


def _between(position: np.ndarray, start: float, length: float) -> np.ndarray:
    """The share of each pixel that lies within an interval."""
    return np.clip(length / 2 + 0.5 - np.abs(position - start - length / 2), 0, min(1, length))


def _clouds(shape: tuple[int, int], width: float, random: np.random.Generator) -> np.ndarray:
    """A smooth random field of unit variance."""
    spectrum = np.fft.rfft2(random.standard_normal(shape))
    spectrum = ndimage.fourier_gaussian(spectrum, min(width, min(shape) / 4), n=shape[1])
    field = np.fft.irfft2(spectrum, shape)
    return (field - field.mean()) / field.std()


def _walls(
    shape: tuple[int, int], cell: float, thickness: float, random: np.random.Generator
) -> np.ndarray:
    """The wavy walls of a foam, about 1 on a wall. `thickness` is in cells."""
    rows, columns = (np.arange(-1, side / cell + 2) for side in shape)
    centres = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
    centres[::2, :, 1] += 0.5
    centres += random.uniform(-0.33, 0.33, centres.shape) - random.random(2)
    warp = [0.07 * _clouds(shape, 0.25 * cell, random) for _ in shape]
    places = np.moveaxis(np.indices(shape) / cell + warp, 0, -1)
    distances = KDTree(centres.reshape(-1, 2)).query(places, k=4)[0]
    # A soft minimum over the neighbouring cells rounds each cell's corners.
    to_walls = (distances[..., 1:] - distances[..., :1]) / 2
    to_wall = -0.05 * np.log(np.exp(-to_walls / 0.05).sum(axis=-1))
    width = thickness * np.exp(0.25 * _clouds(shape, 0.2 * cell, random))
    return np.exp(-0.5 * (np.maximum(to_wall, 0) / width) ** 2)


def _add_bacterium(
    picture: np.ndarray, place: np.ndarray, width: float, random: np.random.Generator
) -> None:
    reach = math.ceil(6 * width)
    near = tuple(slice(max(int(at) - reach, 0), int(at) + reach + 1) for at in place)
    rows, columns = np.indices(picture[near].shape)
    offsets = rows + near[0].start - place[0] + 1j * (columns + near[1].start - place[1])
    offsets *= np.exp(1j * random.uniform(0, math.pi)) / width
    rod = np.exp(-0.5 * ((offsets.real / random.uniform(1, 1.5)) ** 2 + offsets.imag**2) ** 1.5)
    picture[near] += (1 - picture[near]) * rod
