"""Pixel noise, measured in what is left of the windows about some cores once spots are removed."""

import functools
import itertools

import numpy as np

from napari_oem.bundle.pixels.defects import CHEQUER
from napari_oem.bundle.pixels.windows import window_corners, window_pixels
from napari_oem.bundle.readout.core_reader import Neighbourhoods

_PIXELS = 60_000
_MOST_WINDOWS = 2000
_WIDEST = 9
_BLURS = np.linspace(0.15, 0.8, 14)  # Pixels.
_SURELY_BLURRED = 0.7
_MOST_EXCESS = 4.0  # Compression wipes out fine detail altogether, which says nothing more.


class Contrasts:
    """For each window, ``(n, m, P)`` weighted sums of its pixels that hold only noise."""

    def __init__(self, weights: np.ndarray, *, is_projector: bool = False) -> None:
        self.weights = weights
        self.used = np.einsum("nmp,nmp->nm", weights, weights)
        self.total = np.maximum(self.used.sum(axis=1), 1e-6)
        overlaps = self.total
        if not is_projector:
            overlaps = np.square(weights @ weights.transpose(0, 2, 1)).sum(axis=(1, 2))
        self.freedom = np.maximum(self.total**2 / np.maximum(overlaps, 1e-12), 1)


class NoiseWindows:
    """Windows about a spread of cores, and the part of each that no scene can change.

    Attributes
    ----------
    cores, near : (n,) and (n, K) int arrays
        The cores probed, and those whose spots reach their windows.
    pixels : (n, P) int array
        Indices into the flattened frame.
    shares : (n, K, P) array
        The share of each pixel's light that comes from each near core.
    projector : Contrasts, (n, P, P)
        Removes any brightness of the spots, stray light, and a slight drift or defocus.
    """

    def __init__(self, around: Neighbourhoods, live: np.ndarray, unusable: np.ndarray) -> None:
        self.side = side = min(max(around.side, 5), _WIDEST, min(around.shape))
        count = min(_PIXELS // side**2, _MOST_WINDOWS, len(live))
        self.cores = live[np.linspace(0, len(live) - 1, count).astype(int)]
        self.near = around.near[self.cores]
        # Large spots are probed all over, to take in both bright and dark pixels.
        slack = max(around.side - side, 0) / 3
        centres = around.cores[self.cores]
        centres = centres + np.random.default_rng(0).uniform(-slack, slack, centres.shape)
        self.corners = window_corners(centres, side, around.shape)
        self.pixels = window_pixels(self.corners, side, around.shape[1])
        sound = ~unusable.ravel()[self.pixels][:, None]

        spots = around.spots(self.cores, self.corners, side)
        self.shares = spots / spots.sum(axis=1, keepdims=True)
        rows, columns = around.offsets(self.cores, self.corners, side) / around.spot.width
        rows, columns = np.repeat(rows, side, axis=-1), np.tile(columns, side)
        changes = [(spots * by).sum(axis=1) for by in (rows, columns, rows**2 + columns**2)]
        changes.append(spots[:, 0] * (rows[:, 0] ** 2 + columns[:, 0] ** 2))
        others = np.stack([np.ones_like(changes[0]), *changes], axis=1)
        basis = np.concatenate([spots, others], axis=1, dtype=float) * sound
        normal = basis @ basis.transpose(0, 2, 1) + 1e-5 * np.eye(basis.shape[1])
        whitened = _forward_substituted(np.linalg.cholesky(normal), basis).astype(np.float32)
        projector = -whitened.transpose(0, 2, 1) @ whitened
        projector.reshape(count, -1)[:, :: side**2 + 1] += sound[:, 0]
        self.projector = Contrasts(projector, is_projector=True)

    @functools.cached_property
    def finest_detail(self) -> Contrasts:
        """``(n, m, P)`` contrasts that are also blind to spots of another, smooth shape."""
        room = self.side - len(CHEQUER)
        placed = [
            np.pad(CHEQUER, [(row, room - row), (column, room - column)]).ravel()
            for row in range(room + 1)
            for column in range(room + 1)
        ]
        return Contrasts(np.array(placed, np.float32) @ self.projector.weights)

    def blur_excess(self, detail: float, places: np.ndarray, weights: np.ndarray) -> float:
        """The factor by which blurred noise makes weighted sums vary more than `projector` shows.

        Demosaicing and compression blur noise. `detail`, the variance that `finest_detail` shows
        over that which `projector` shows, is then below one. `weights` are those of some sums,
        at the (row, column) `places` of a window.
        """
        if detail > _SURELY_BLURRED:
            return 1.0
        window, some = np.argwhere(np.ones((self.side, self.side))), len(self.cores) // 40 + 1
        rest = _blurred_energy(self.projector.weights[::some], window)
        fine = _blurred_energy(self.finest_detail.weights[::some], window)
        excess = np.interp(-detail, -fine / rest, _blurred_energy(weights, places) / rest)
        return min(float(excess), _MOST_EXCESS)


def _forward_substituted(lower: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Solve many small triangular systems at once, in place. LAPACK takes them one by one."""
    for row in range(rows.shape[1]):
        rows[:, row] -= (lower[:, row, None, :row] @ rows[:, :row])[:, 0]
        rows[:, row] /= lower[:, row, row, None]
    return rows


def _blurred_energy(contrasts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The mean square of `contrasts` on unit noise under each blur, relative to none."""
    rows = contrasts.reshape(-1, len(places)).astype(float)
    squares = np.square(places[:, None] - places).sum(axis=-1)
    by_distance = np.bincount(squares.ravel(), (rows.T @ rows).ravel())
    correlations = np.exp(-np.arange(len(by_distance)) / (4 * _BLURS[:, None] ** 2))
    return correlations @ by_distance / max(by_distance[0], 1e-30)


def fit_variance(contrasts: Contrasts, pixels: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The non-negative multiples of `terms` that add up to the variance of `pixels`.

    Parameters
    ----------
    contrasts : Contrasts
    pixels : (n, P) array
        Windows with a NaN are left out.
    terms : (n, P, J) array
    """
    whole = np.isfinite(pixels).all(axis=1) & np.isfinite(terms).all(axis=(1, 2))
    with np.errstate(invalid="ignore"):
        energy = (contrasts.weights @ pixels[..., None].astype(np.float32))[whole, :, 0]
        design = (contrasts.weights**2 @ terms.astype(np.float32))[whole].astype(float)
    energy = np.square(energy, dtype=float)
    used, total, freedom = contrasts.used[whole], contrasts.total[whole], contrasts.freedom[whole]
    multiples = np.zeros(terms.shape[-1])
    if not energy.any():
        return multiples
    # Windows where the spots changed shape, as at a sharp edge of the scene, stand out.
    limit = 1 + 3.5 * np.sqrt(2 / freedom) + 5 / freedom
    typical = np.median(energy.sum(axis=1) / total) or energy.mean()
    expected = typical * used
    for step in range(5):
        weights = (used > 0.05) / (expected + 0.01 * typical)
        ratio = (energy * weights * used).sum(axis=1) / total
        weights *= (ratio < limit * (1 if step else 4))[:, None]
        rows = (design * weights[..., None]).reshape(-1, len(multiples))
        normal = rows.T @ rows
        scales = np.sqrt(normal.diagonal()) + 1e-300
        target = rows.T @ (energy * weights).ravel() / scales
        normal = normal / scales / scales[:, None] + 1e-6 * np.eye(len(scales))
        multiples = _non_negative_solution(normal, target) / scales
        expected = (design.reshape(rows.shape) @ multiples).reshape(energy.shape)
    return multiples


def _non_negative_solution(normal: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares with no unknown below zero. There are so few that every subset is tried."""
    free = np.array(list(itertools.product([0.0, 1.0], repeat=len(target))))
    systems = normal * free[:, None] * free[..., None] + np.eye(len(target)) * (1 - free[:, None])
    solutions = np.linalg.solve(systems, (target * free)[..., None])[..., 0]
    return solutions[np.where((solutions >= 0).all(axis=1), solutions @ target, -1).argmax()]
