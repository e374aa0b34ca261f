"""How light leaks between cores: the matrix H."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from napari_oem.defaults import COUPLING_ALPHA, COUPLING_BETA
from napari_oem.errors import InputError
from napari_oem.model.geometry import as_cores, pitch_of

UNITS = ("pitch", "px")

# Entries below this share of the core's own are dropped. A small bundle can afford more of them.
_TAIL, _TAIL_WHEN_SMALL, _SMALL_BUNDLE = 1e-3, 5e-5, 4000
_WIDEST_REACH = 8.0  # Pitches. Beyond it H is no longer sparse.
_RING_SIZES = np.array([1.0, 6.0, 6.0, 6.0])
_RING_DISTANCES = np.array([0.0, 1.0, math.sqrt(3), 2.0])


def check_units(units: str) -> None:
    """Raise `InputError` unless `units` is a unit of length that the model knows."""
    if units not in UNITS:
        raise InputError(f"units must be 'pitch' or 'px', not {units!r}.")


@dataclass(frozen=True)
class Coupling:
    """The leak between cores a distance d apart: ``H = exp(-(d / alpha) ** beta)``.

    The default keeps 61% of the light in its core and passes 34% to the first ring.

    Parameters
    ----------
    alpha : float
        Reach of the leak (α), in `units`. Zero means no coupling.
    beta : float
        Shape of its tail (β): 1 is exponential, 2 is Gaussian.
    units : {"pitch", "px"}
    normalise : bool
        Make each row of H sum to one, as flat-fielded values need.

    Examples
    --------
    >>> import napari_oem as oem
    >>> [round(share, 2) for share in oem.Coupling.from_shares(0.8, 0.19, 0.01).shares()]
    [0.8, 0.19, 0.01]
    """

    alpha: float = COUPLING_ALPHA
    beta: float = COUPLING_BETA
    units: str = "pitch"
    normalise: bool = True

    def __post_init__(self) -> None:
        check_units(self.units)
        if not (isinstance(self.alpha, Real) and 0 <= self.alpha < math.inf):
            raise InputError(f"The coupling's alpha must be 0 or more, not {self.alpha!r}.")
        if not (isinstance(self.beta, Real) and 0 < self.beta < math.inf):
            raise InputError(f"The coupling's beta must be above 0, not {self.beta!r}.")

    @classmethod
    def none(cls) -> "Coupling":
        """No leak at all, as in confocal systems."""
        return cls(alpha=0.0)

    @classmethod
    def from_shares(cls, own: float, first_ring: float, second_ring: float = 0.0) -> "Coupling":
        """The kernel that spreads one lit core's light in these shares.

        Fractions and percentages both work. The first ring is the 6 nearest cores and the
        second the next 12.
        """
        shares = np.array([own, first_ring, second_ring], dtype=float)
        if not (np.isfinite(shares).all() and (shares >= 0).all() and own > 0):
            raise InputError("Ring shares must be 0 or more, and the core's own above 0.")
        if first_ring == second_ring == 0:
            return cls.none()
        first, second = first_ring / own / 6, second_ring / own / 12
        if not second < first < 1:
            raise InputError(
                f"Shares of {own:g}, {first_ring:g} and {second_ring:g} do not fall with distance. "
                "Give them in the order: own core, first ring (6 cores), second ring (12 cores)."
            )
        decay = -math.log(first)

        def excess(beta: float) -> float:
            return float(np.exp(-decay * _RING_DISTANCES[2:] ** beta).mean() - second)

        flattest, steepest = 0.3, 4.0
        if excess(flattest) <= 0:
            beta = flattest
        elif excess(steepest) >= 0:
            beta = steepest
        else:
            from scipy import optimize  # Slow to import, and seldom needed.

            beta = float(optimize.brentq(excess, flattest, steepest))
        return cls(alpha=decay ** (-1 / beta), beta=beta)

    def shares(self, pitch: float | None = None) -> tuple[float, float, float]:
        """Shares of one lit core's light in itself and two rings, in hexagonal packing.

        `pitch`, in pixels, is needed when `units` is ``"px"``.
        """
        if self.units == "px" and pitch is None:
            raise InputError("This coupling is in pixels: give the pitch to get its shares.")
        pitch = pitch or 1.0
        light = _RING_SIZES * self._leak(_RING_DISTANCES * pitch, pitch)
        light /= light.sum()
        return float(light[0]), float(light[1]), float(light[2:].sum())

    def matrix(self, cores: ArrayLike, pitch: float | None = None) -> sparse.csr_array:
        """H for these ``(N, 2)`` cores, as a sparse ``(N, N)`` array with its tail cut."""
        cores = as_cores(cores)
        pitch = pitch or pitch_of(cores)
        count = len(cores)
        if self.alpha == 0:
            return sparse.eye_array(count, format="csr")
        tail = _TAIL_WHEN_SMALL if count <= _SMALL_BUNDLE else _TAIL
        reach = self._alpha_px(pitch) * (-math.log(tail)) ** (1 / self.beta)
        tree = KDTree(cores, balanced_tree=False)
        pairs = tree.query_pairs(min(reach, _WIDEST_REACH * pitch), output_type="ndarray")
        first, second = pairs.T.astype(np.int32)
        rows, columns = np.ascontiguousarray(cores.T)
        distances = np.hypot(rows[first] - rows[second], columns[first] - columns[second])
        upper = sparse.csr_array((self._leak(distances, pitch), (first, second)), (count, count))
        matrix = sparse.csr_array(upper + upper.T + sparse.eye_array(count, format="csr"))
        if self.normalise:
            matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        return matrix

    def _alpha_px(self, pitch: float) -> float:
        return self.alpha * (pitch if self.units == "pitch" else 1.0)

    def _leak(self, distances: np.ndarray, pitch: float) -> np.ndarray:
        if self.alpha == 0:
            return (distances == 0).astype(float)
        return np.exp(-((distances / self._alpha_px(pitch)) ** self.beta))
