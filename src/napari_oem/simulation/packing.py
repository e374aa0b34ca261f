"""Where the cores of a simulated bundle lie."""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError
from napari_oem.model.geometry import pitch_of

OUTLINES = ("round", "square", "clipped")
PACKINGS = ("irregular", "hexagonal")

_AREA_OF_CORE = math.sqrt(3) / 2  # Square pitches.
_GRAIN_WIDTH = 11.0  # Pitches over which the rows of a fused bundle stay straight.
_MARGIN = 7.0  # Pitches packed beyond the frame and then cut off, so that the rim is ordinary.
_SETTLING_ROUNDS = 5
_PUSHES_A_ROUND = 5


def depth_inside(
    outline: str, offsets: np.ndarray, shape: tuple[int, int], pitch: float
) -> np.ndarray:
    """Pixels by which ``(..., 2)`` `offsets` from the bundle's centre lie inside its outline."""
    radius = min(shape) / 2 - 2 * pitch
    if outline == "square":
        return radius - np.abs(offsets).max(axis=-1)
    if outline == "clipped":
        radius = (min(shape) / 2 + math.hypot(*shape) / 2) / 2
    return radius - np.hypot(offsets[..., 0], offsets[..., 1])


def pack(
    packing: str, shape: tuple[int, int], pitch: float, random: np.random.Generator
) -> np.ndarray:
    """``(N, 2)`` offsets from the frame's centre, in pixels, that more than cover the frame."""
    half_size = np.array(shape) / pitch / 2 + _MARGIN
    if shape[0] * shape[1] / pitch**2 / _AREA_OF_CORE > 2 * MAX_CORES:
        raise InputError(f"That is over {MAX_CORES:,} cores. Use a smaller frame or a wider pitch.")
    if packing == "hexagonal":
        points = _lattice(float(np.hypot(*half_size)), random.uniform(0, math.pi))
        points += random.uniform(-0.5, 0.5, 2) + random.normal(0, 0.02, points.shape)
        points = points[(np.abs(points) < half_size).all(axis=1)]
        return points * pitch / pitch_of(points)
    points = _settle(_grains(half_size, random), half_size, random)
    # The margin spreads as it settles, so the pitch is taken within the frame.
    within = (np.abs(points) < np.maximum(half_size - _MARGIN, 3)).all(axis=1)
    return points * pitch / pitch_of(points[within])


def _lattice(radius: float, angle: float) -> np.ndarray:
    """A hexagonal lattice of unit pitch within `radius` of the origin."""
    reach = math.ceil(radius / _AREA_OF_CORE)
    steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    directions = angle + np.array([0, math.pi / 3])
    points = steps @ np.column_stack([np.sin(directions), np.cos(directions)])
    return points[np.hypot(*points.T) < radius]


def _grains(half_size: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Patches of lattice, each turned its own way, like the grains of a metal."""
    rows, columns = (np.arange(-half, half + _GRAIN_WIDTH, _GRAIN_WIDTH) for half in half_size)
    centres = np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2)
    centres += random.uniform(-0.4, 0.4, centres.shape) * _GRAIN_WIDTH
    patch = _lattice(1.3 * _GRAIN_WIDTH, 0) @ [1, 1j]
    turned = np.exp(1j * random.uniform(0, math.pi, (len(centres), 1))) * patch
    points = np.stack([turned.real, turned.imag], axis=-1) + centres[:, None]
    own = KDTree(centres).query(points)[1] == np.arange(len(centres))[:, None]
    points = points[own & (np.abs(points) < half_size).all(axis=-1)]
    crowded = KDTree(points).query_pairs(0.3, output_type="ndarray")
    return np.delete(points, crowded[:, 1], axis=0)


def _settle(points: np.ndarray, half_size: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Let soft discs of unequal size push each other apart, which closes the grains' seams."""
    radii = random.uniform(0.54, 0.66, len(points))
    for _ in range(_SETTLING_ROUNDS):
        first, second = KDTree(points).query_pairs(1.5, output_type="ndarray").T
        contact = radii[first] + radii[second]
        places = points @ [1, 1j]
        for _ in range(_PUSHES_A_ROUND):
            apart = places[first] - places[second]
            push = 0.3 * apart * np.maximum(contact / np.abs(apart) - 1, 0)
            np.add.at(places, first, push)
            np.subtract.at(places, second, push)
        points = np.column_stack([places.real, places.imag])
    return points[(np.abs(points) < half_size).all(axis=1)]
