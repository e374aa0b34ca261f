"""What both ways of measuring coupling share: a kernel of two numbers, on each core's rings."""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_oem.defaults import COUPLING_BETA
from napari_oem.model.coupling import Coupling

_NEIGHBOURS = 61  # The core and four rings.
# A kernel is searched for as (leak to a core one pitch away, log of beta).
START = np.array([0.1, math.log(COUPLING_BETA)])
BOUNDS = ([1e-5, math.log(0.5)], [0.8, math.log(4.0)])
# With little coupling the tail's shape does not show. It then stays about this near the default.
BETA_DOUBT = 0.5
_STEP = (
    1 / 256
)  # Pitches. The kernel is looked up, which is faster than computing it for each pair.
_LADDER = np.arange(0, 8, _STEP)
_NEGLIGIBLE = 0.995  # A larger own share is no coupling.


class Rings:
    """Each core's nearest, itself first, and their distances in pitches: both ``(N, K)``."""

    def __init__(self, cores: np.ndarray, pitch: float) -> None:
        self.positions = cores / pitch
        tree = KDTree(self.positions)
        self.distances, self.near = tree.query(self.positions, min(_NEIGHBOURS, len(cores)))
        self.near = self.near.astype(np.int32)
        self._steps = np.minimum(np.rint(self.distances / _STEP), len(_LADDER) - 1).astype(np.intp)

    def rows_of_h(self, kernel: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """H's entries for some cores' nearest, ``(..., K)``. Each row sums to one."""
        leaks = (kernel[0] ** (_LADDER ** math.exp(kernel[1])))[self._steps[which]]
        leaks /= leaks.sum(axis=-1, keepdims=True)
        return leaks


def as_coupling(kernel: np.ndarray) -> Coupling:
    """A searched kernel as a `Coupling` in pitches."""
    beta = math.exp(kernel[1])
    coupling = Coupling(alpha=(-math.log(kernel[0])) ** (-1 / beta), beta=beta)
    return Coupling.none() if coupling.shares()[0] > _NEGLIGIBLE else coupling
