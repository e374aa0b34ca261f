"""What the stationary result says of each place: all that the network and the windows see.

Every length is in pitches and every intensity in one `unit`, so nothing depends on the camera.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.interpolation.adaptive.grid import SAMPLES, CellGrid
from napari_oem.interpolation.interpolator import Interpolator
from napari_oem.model.covariance import Field, correlation, jitter
from napari_oem.numerics.compiled import THREADS
from napari_oem.numerics.together import together
from napari_oem.progress import Progress

WINDOW_CORES = 20
_WINDOW_REACH = 4.0  # Cells. Further cores are left out of a window.
_NOISE_CORES = 3
_PATCH_RADIUS = 6.5
_NOISES = np.logspace(-8, 6, 57)  # Variances, over that of a core given its neighbours.
_NOISIEST = 400.0  # Times the median variance. Beyond it a core is as good as missing.
_LEFT_OUT = 1e12


class Evidence(NamedTuple):
    """One frame's. Pictures are ``(rows, 9, columns)`` samples less the prior's mean."""

    unit: float  # The stationary standard deviation where one core is missing.
    stationary: np.ndarray
    surprise: np.ndarray  # What the stationary prior smoothed away, or could not foresee.
    variance: np.ndarray  # The stationary one.
    gap_variance: float  # That where seven cores are missing.
    prior_variance: float  # That where all are.
    cores: np.ndarray  # (3, N + 1): value, what was smoothed away, and noise variance.
    cells: np.ndarray  # (rows, planes, columns), with the planes named below.


# From the steps on, the planes are hints: numbers of about one that the network reads as they are.
LEVEL, CONTRAST, NOISE, NEAR_STEP, FAR_STEP = range(5)
FIRST_HINT, HINTS = NEAR_STEP, 7


class TypicalPatch:
    """The stationary posterior at the centre of a perfect lattice, for γ² = 1 and no coupling."""

    def __init__(self, field: Field) -> None:
        steps = np.arange(-2 * int(_PATCH_RADIUS), 2 * int(_PATCH_RADIUS) + 1)
        points = (steps[:, None] + steps * np.exp(1j * math.pi / 3)).ravel()
        points = points[np.argsort(np.abs(points), kind="stable")]
        points = points[np.abs(points) < _PATCH_RADIUS]
        covariance = correlation(np.abs(points[:, None] - points), field.length, field.kappa)
        powers, modes = np.linalg.eigh(covariance)
        powers = np.maximum(powers, 0) + jitter(field.length, field.kappa)
        self.innovation = 1 / (modes[0] ** 2 / powers).sum()
        noises = self._noises = self.innovation * _NOISES
        self._variances = (modes[0] ** 2 * powers / (powers + noises[:, None])).sum(axis=1) * noises
        # The variance of values left out is a block of the precision, inverted.
        precisions = (modes[:7] / (powers + noises[:, None, None])) @ modes[:7].T
        self._without_one = 1 / precisions[:, 0, 0] - noises
        self._without_seven = np.linalg.inv(precisions)[:, 0, 0] - noises

    def noise(self, variances: np.ndarray) -> np.ndarray:
        """The white noise that would leave cores with these posterior `variances`."""
        return np.interp(variances, self._variances, self._noises)

    def gaps(self, noise: float) -> tuple[float, float]:
        """The variance at the centre when one core is missing there, and when seven are."""
        return (
            float(np.interp(noise, self._noises, self._without_one)),
            float(np.interp(noise, self._noises, self._without_seven)),
        )


class Survey:
    """Gathers `Evidence`, frame after frame, for one bundle and one ℓ and κ.

    Attributes
    ----------
    grid : CellGrid
    interpolator : Interpolator
        The stationary one, onto the grid's samples.
    members : (rows, 20, columns) uint32 array
        The cores of each cell's window. N stands for none.
    offsets : (rows, 40, columns) float32 array
        Theirs from the cell's centre, down and across, in cells.
    """

    def __init__(
        self,
        cores: np.ndarray,
        pitch: float,
        mask: np.ndarray,
        field: Field,
        progress: Progress | None = None,
    ) -> None:
        self.grid = grid = CellGrid(mask, pitch, len(cores))
        self._field, self._patch = field, TypicalPatch(field)
        places = grid.in_samples(cores)
        self.interpolator = Interpolator(
            places, SAMPLES * pitch / grid.cell, grid.sample_mask(), field, progress=progress
        )
        places, centres = (places - SAMPLES // 2) / SAMPLES, np.argwhere(grid.in_use)
        tree = KDTree(places, balanced_tree=False)
        distances, members = tree.query(centres, k=WINDOW_CORES, workers=THREADS)
        self._nearest = np.zeros((_NOISE_CORES, *grid.shape), np.intp)
        self._nearest[:, grid.in_use] = members[:, :_NOISE_CORES].T.clip(max=len(cores) - 1)
        is_near = distances < _WINDOW_REACH
        offsets = places.take(members, axis=0, mode="clip") - centres[:, None]
        self.members = self._on_grid(np.where(is_near, members, len(cores)), len(cores), np.uint32)
        self.offsets = self._on_grid(offsets * is_near[..., None], 0, np.float32)
        self._far_weights = np.maximum(_box(grid.sampled.astype(np.float32), 7), 1e-3)

    def _on_grid(self, values: np.ndarray, fill: int, dtype: type) -> np.ndarray:
        values = values.reshape(len(values), -1)
        shape = self.grid.shape[0], values.shape[1], self.grid.shape[1]
        planes: np.ndarray = np.full(shape, fill, dtype)
        planes.transpose(0, 2, 1)[self.grid.in_use] = values
        return planes

    def __call__(
        self,
        deviations: np.ndarray,
        shares: np.ndarray,
        pull: np.ndarray,
        variance: float,
        std_of_samples: np.ndarray | None = None,
    ) -> Evidence:
        """Sum up one frame's stationary result.

        Parameters
        ----------
        deviations, shares : (N,) arrays
            Each core's posterior mean less m, and its variance as a share of γ².
        pull : (N,) array
            See `System.pull`.
        variance : float
            γ².
        std_of_samples : array, optional
            The uncertainty that `interpolator` gives for these `shares`, if it is at hand.
        """
        grid, patch, field = self.grid, self._patch, self._field
        if std_of_samples is None:
            propagated = self.interpolator.propagate(shares)
            std_of_samples = self.interpolator.uncertainty(variance, propagated)
        noise = patch.noise(shares)
        # With no value at all, nothing pulls, and the whole frame is one gap.
        typical = _typical(noise if pull.any() else patch.noise(np.zeros(1)))
        without_one, without_seven = patch.gaps(typical)
        unit = math.sqrt(variance * without_one)

        cores = np.zeros((3, len(noise) + 1), np.float32)
        cores[0, :-1] = deviations / unit
        pull = pull * (variance / unit)
        cores[1, :-1] = pull * np.minimum(noise, _NOISIEST * typical)
        cores[2, :-1], cores[2, -1] = noise / without_one, _LEFT_OUT

        def of_picture() -> tuple[np.ndarray, ...]:
            stationary = grid.as_planes(self.interpolator.picture(cores[0], 0.0))
            level = stationary.mean(axis=1)
            within, wide = stationary - level[:, None], level.astype(float)
            near = _box(wide, 3)
            energy = _box(_mean_square(within) + wide**2, 3) - near**2
            return stationary, level, near, energy

        def of_errors() -> tuple[np.ndarray, ...]:
            surprise = cores[1, :-1] + pull * patch.innovation
            surprise = grid.as_planes(self.interpolator.picture(surprise, 0.0))
            variances = grid.as_planes(np.fmax(std_of_samples * np.float32(1 / unit), 0) ** 2)
            local_noise = _NOISE_CORES / (1 / cores[2]).take(self._nearest).sum(axis=0)
            return surprise, variances, local_noise, _box(_mean_square(surprise), 3)

        picture, errors = together(of_picture, of_errors)
        stationary, level, near, energy = picture
        surprise, variances, local_noise, more_energy = errors
        energy += more_energy
        contrast = np.sqrt(np.maximum(energy, 0) + local_noise / 4 + 1e-6).astype(np.float32)
        steps = np.stack([near, _box(level, 7) / self._far_weights], dtype=np.float32) - level
        steps /= contrast
        log_noise, log_contrast = np.log(local_noise) / 2, np.log(contrast)

        cells = np.empty((grid.shape[0], FIRST_HINT + HINTS, grid.shape[1]), np.float32)
        planes = (
            *(level, contrast, np.sqrt(local_noise)),
            *np.tanh(steps),
            np.maximum(log_noise - log_contrast, -6) / 2 + 1,
            np.clip(log_contrast, -5, 5) / 2,
            np.clip(log_noise, -5, 4) / 2 + 0.5,
            2 * (field.kappa - 1.5),
            math.log(field.length / 4) / 2,
        )
        for number, plane in enumerate(planes):
            cells[:, number] = plane
        gaps = without_seven / without_one, 1 / without_one
        return Evidence(unit, stationary, surprise, variances, *gaps, cores, cells)


def _typical(noise: np.ndarray) -> float:
    """The median among cores that have a value, however many others are lost."""
    some = np.sort(noise[:: 1 + len(noise) // 2000])
    return float(np.median(some[some <= _NOISIEST * some[len(some) // 50]]))


def _mean_square(planes: np.ndarray) -> np.ndarray:
    return np.einsum("rpc,rpc->rc", planes, planes) / SAMPLES**2


def _box(cells: np.ndarray, side: int) -> np.ndarray:
    return ndimage.uniform_filter(cells, side, mode="constant")
