"""The shape of the spot that one core makes on the camera."""

from dataclasses import dataclass

import numpy as np

from napari_oem.bundle.pixels.defects import white_noise
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.numerics.compiled import in_parallel
from napari_oem.numerics.neighbours import nearest

_PATCH_RADIUS = 2.3  # Pitches.
_PATCH_CORES = 42
_MOVING_CORES = 30
_PATCH_PIXELS = 420
_STEPS = 6
_STIFF = 1e3
_SPECKLED = 0.1  # Share of the variance that round spots leave unexplained.
_SPECKLED_WIDTH = 0.22
NARROWEST, WIDEST = 0.35, 0.55  # Pixels, and pitches.
SOFTEST, FLATTEST = 0.85, 4.0


@dataclass(frozen=True)
class Spot:
    """The profile ``exp(-(r² / 2 width²) ** flatness)``: Gaussian at 1, a disc when large."""

    width: float
    flatness: float = 1.0

    def at(self, squared_distances: np.ndarray) -> np.ndarray:
        """The profile at these squared distances from the centre, in pixels squared."""
        exponent = squared_distances * (0.5 / self.width**2)
        if self.flatness != 1:
            # NumPy has vector code for log and exp, but not for powers.
            np.log(np.maximum(exponent, 1e-6, out=exponent), out=exponent)
            exponent *= self.flatness
            np.exp(np.minimum(exponent, 4, out=exponent), out=exponent)
        np.minimum(exponent, 20, out=exponent)
        return np.exp(np.negative(exponent, out=exponent), out=exponent)

    def reach(self, share: float) -> float:
        """The distance, in pixels, at which the profile has fallen to `share` of its peak."""
        return float(self.width * np.sqrt(2 * (-np.log(share)) ** (1 / self.flatness)))


def fit_spot(
    picture: np.ndarray,
    usable: np.ndarray,
    cores: np.ndarray,
    pitch: float,
    among: np.ndarray,
    *,
    patches: int = 7,
) -> tuple[Spot, bool]:
    """The spot that best explains a few patches of `picture`, about some of the places `among`.

    Every core of a patch has its own brightness and position, on a sloping pedestal of stray
    light. All are fitted together, since overlapping spots cannot be measured one by one.
    Also returns whether the cores are speckled: no round spot explains them.
    """
    centres = among[np.linspace(0, len(among) - 1, patches + 2).astype(int)[1:-1]]
    radius = max(_PATCH_RADIUS * pitch, 3.0)
    span = np.arange(-int(radius), int(radius) + 1)
    offsets = np.stack(np.meshgrid(span, span, indexing="ij"), -1).reshape(-1, 2)
    offsets = offsets[np.hypot(*offsets.T) <= radius]
    offsets = np.random.default_rng(0).permutation(offsets)[:_PATCH_PIXELS]
    origins = np.rint(centres).astype(int)[:, None]
    pixels = np.clip(origins + offsets, 0, np.subtract(picture.shape, 1))
    where = pixels[..., 0], pixels[..., 1]
    seen = usable[where] & (pixels == origins + offsets).all(-1)
    light = np.where(seen, picture[where], 0).astype(float)
    means = light.sum(1) / np.maximum(seen.sum(1), 1)
    light -= seen * means[:, None]
    contrast = light.std(axis=1)
    lit = contrast > 0
    if not lit.any():
        return Spot(max(0.25 * pitch, NARROWEST)), False
    distances = (cores[:, 0] - centres[:, :1]) ** 2 + (cores[:, 1] - centres[:, 1:]) ** 2
    count = min(_PATCH_CORES, len(cores))
    near = np.argpartition(distances, count - 1, axis=1)[:, :count]
    near = np.take_along_axis(near, np.take_along_axis(distances, near, 1).argsort(axis=1), 1)
    noise = white_noise(picture)
    problems = (
        (light / np.where(lit, contrast, 1)[:, None])[lit],
        seen[lit],
        (cores[near] - origins)[lit] / pitch,
        (_black_level(picture, cores, pitch, noise) - means[lit]) / contrast[lit],
    )

    def fit_some(start: int, stop: int) -> tuple[np.ndarray, ...]:
        return _fit_patches(offsets / pitch, *(each[start:stop] for each in problems))

    widths, flatnesses, misfits = np.hstack(in_parallel(fit_some, int(lit.sum())))
    flatness = float(np.median(flatnesses))
    width = max(float(np.median(widths)) * pitch, NARROWEST)
    misfits -= (noise / contrast[lit]) ** 2
    if np.median(misfits) > _SPECKLED and width < _SPECKLED_WIDTH * pitch:
        # The fit has found one lobe of a speckled core, whose light may fall anywhere in it.
        return Spot(max(_SPECKLED_WIDTH * pitch, NARROWEST), max(flatness, 1.0)), True
    return Spot(width, 1.0 if abs(flatness - 1) < 0.04 else flatness), False


def _black_level(picture: np.ndarray, cores: np.ndarray, pitch: float, noise: float) -> float:
    """The level around the bundle if that is in view and dark, else minus infinity."""
    step = max(picture.shape) // 40 + 1
    places = np.argwhere(np.ones_like(picture[::step, ::step], bool)) * step
    outside = places[nearest(cores, places, 1, 2 * pitch)[0][:, 0] > 1.99 * pitch]
    if len(outside) < 20:
        return -np.inf
    level = float(np.median(picture[tuple(outside.T)]))
    return level if level <= dark_level(picture) + 3 * noise else -np.inf


def _fit_patches(
    pixels: np.ndarray, light: np.ndarray, seen: np.ndarray, cores: np.ndarray, black: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Damped Gauss-Newton on all patches at once. Lengths are in pitches."""
    patches, count, _ = cores.shape
    moving = min(count, _MOVING_CORES)
    linear = count + 3
    pixels, cores = pixels.astype(np.float32), cores.astype(np.float32)
    plane = np.broadcast_to(np.vstack([np.ones(len(pixels)), pixels.T]), (patches, 3, len(pixels)))
    logs = np.tile(np.log([0.27, 1.0], dtype=np.float32), (patches, 1))
    limits = np.log([[0.06, SOFTEST], [WIDEST, FLATTEST]], dtype=np.float32)
    brightness = np.zeros((patches, linear))
    damping = np.r_[np.full(linear, 1e-4), np.full(2 * moving, 10.0), 1.0, 3.0]
    for step in range(_STEPS + 1):
        width, flatness = np.exp(logs).T[:, :, None, None]
        rows, columns = (pixels[:, axis] - cores[:, :, axis, None] for axis in (0, 1))
        squares = rows**2 + columns**2 + np.float32(1e-6)
        log_exponent = np.minimum(flatness * np.log(squares / (2 * width**2)), 3)
        exponent = np.exp(log_exponent)
        spots = np.exp(-exponent)
        slope = brightness[:, :count, None].astype(np.float32) * spots * exponent
        pull = (2 * flatness * slope / squares)[:, :moving]
        parts = [spots, plane]
        if step:
            parts += [pull * rows[:, :moving], pull * columns[:, :moving]]
            parts += [2 * flatness * slope.sum(1, keepdims=True)]
            parts += [-(slope * log_exponent).sum(1, keepdims=True)]
        jacobian = np.concatenate(parts, axis=1, dtype=float)
        jacobian *= seen[:, None]
        residual = light - (brightness[:, None] @ jacobian[:, :linear])[:, 0]
        normal = jacobian @ jacobian.transpose(0, 2, 1) + np.diag(damping[: jacobian.shape[1]])
        gradient = jacobian @ residual[..., None]
        if step > 2:
            # Stray light is never negative. Unchecked, spots of mixed sizes are fitted too wide.
            lacking = np.maximum(black - brightness[:, count], 0)
            normal[:, count, count] += _STIFF * (lacking > 0)
            gradient[:, count, 0] += _STIFF * lacking
        change = np.linalg.solve(normal, gradient)[..., 0]
        brightness += change[:, :linear]
        if step:
            moves = change[:, linear:-2].reshape(patches, 2, moving).transpose(0, 2, 1)
            cores[:, :moving] += np.clip(moves, -0.1, 0.1)
            logs = np.clip(logs + np.clip(change[:, -2:], -0.3, 0.3), *limits).astype(np.float32)
    widths, flatnesses = np.exp(logs).T
    return widths, flatnesses, residual.var(axis=1)
