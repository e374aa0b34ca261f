"""How rough the scene is about each core, read from what its neighbours fail to predict."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from napari_oem.errors import InputError
from napari_oem.measure.regions.scene import Scene

_NEIGHBOURS, _RING = 12, 7
_SAMPLED_CORES = 24
_BINS_A_PITCH = 50
# From a sharp scene with texture at every scale to a soft one, and the one to expect.
_SCENES = [
    *(Scene(0.6, aperture) for aperture in (0.15, 0.19)),
    *(Scene(0.6 + 0.3 * step, 0.23 + 0.015 * step) for step in range(6)),
]
_USUAL = 4
_DOUBT = 0.15  # In logs: how far the ratio of the bands strays in scenes of one kind.


class Bands:
    """Two residuals of a frame's values, whose squares measure the scene's local variance γ².

    The fine one is each value less its prediction from its neighbours. The coarse one is the
    difference of two blurs, and still shows a faint scene when noise drowns the fine one.
    `values` and `noise` are ``(K, N)``: a few example frames, and their variances.

    Attributes
    ----------
    blur, fine : (N, N) sparse arrays
    fill : (N, N) sparse array
        Keeps live cores' values, and predicts the others'.
    scene : Scene
        The kind of scene that the example frames show.
    noise_gains, scene_gains : (2, N) arrays
        Each residual's variance is ``noise_gains * σ² + scene_gains * γ²``.
    """

    def __init__(
        self,
        positions: np.ndarray,
        live: np.ndarray,
        leak: sparse.csr_array,
        values: np.ndarray,
        noise: np.ndarray,
    ) -> None:
        count, usable = len(positions), np.flatnonzero(live)
        if len(usable) <= _NEIGHBOURS:
            raise InputError(
                f"Only {len(usable)} cores can be read. Measuring needs more than {_NEIGHBOURS}."
            )
        distances, nearest = KDTree(positions[usable]).query(positions, _NEIGHBOURS + 1)
        self.nearest = usable[nearest]
        others = np.where(live[:, None], self.nearest[:, 1:], self.nearest[:, :-1])
        guess, spread = _SCENES[_USUAL].predict(positions, others, positions, np.arange(count + 1))
        self.fine = sparse.csr_array(sparse.eye_array(count) - guess)
        self.fill = sparse.csr_array(sparse.diags_array(1.0 * live) + guess * ~live[:, None])
        self.fill.eliminate_zeros()
        closeness = np.exp((distances[:, :1] ** 2 - distances[:, :_RING] ** 2) / 2)
        closeness /= closeness.sum(axis=1, keepdims=True)
        rows = closeness.ravel(), self.nearest[:, :_RING].ravel(), _RING * np.arange(count + 1)
        self.blur = sparse.csr_array(rows, (count, count))

        bands = self.fine, self.blur - self.blur @ self.blur
        self.noise_gains = np.array([band.power(2).sum(axis=1) for band in bands])
        # Cores with the usual surroundings stand for all.
        middle = usable[np.argsort(spread[usable])][len(usable) // 5 : -len(usable) // 5]
        sample = middle[np.linspace(0, len(middle) - 1, _SAMPLED_CORES).astype(int)]
        shapes = np.array([spread / spread[sample].mean(), np.ones(count)])
        gains = np.array([_scene_gains(band[sample] @ leak, positions) for band in bands])
        examples = zip(values, noise, strict=True)
        misfits = np.mean(
            [self._misfits(*each, shapes, gains[0] / gains[1]) for each in examples], 0
        )
        kind = int(np.argmin(misfits + ((np.arange(len(_SCENES)) - _USUAL) / 2) ** 2))
        self.scene, self.scene_gains = _SCENES[kind], shapes * gains[:, kind, None]

    def residuals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fine and the coarse residual of ``(N,)`` values."""
        blurred = self.blur @ values
        return self.fine @ values, blurred - self.blur @ blurred

    def _misfits(
        self, values: np.ndarray, noise: np.ndarray, shapes: np.ndarray, ratios: np.ndarray
    ) -> np.ndarray:
        """How far each kind's ratio of fine to coarse power is from a frame's, if that shows."""
        squares, floors = np.square(self.residuals(values)), self.noise_gains * noise
        # The rim's blurs are lopsided, and a saturated core spoils its neighbours' residuals.
        sound = np.isfinite(squares + floors).all(axis=0) & (shapes[0] < 2)
        powers = ((squares - floors) / shapes)[:, sound].sum(axis=1)
        if powers.min() <= 0:
            return np.zeros(len(ratios))
        errors = np.sqrt(4 * np.square(floors / shapes)[:, sound].sum(axis=1)) / powers
        return np.log(ratios * powers[1] / powers[0]) ** 2 / (_DOUBT**2 + errors @ errors)


def _scene_gains(rows: sparse.csr_array, positions: np.ndarray) -> np.ndarray:
    """The mean variance of the `rows`' sums over each kind of scene, for γ² = 1."""
    distances, products = [], []
    for indices, entries in zip(
        np.split(rows.indices, rows.indptr[1:-1]),
        np.split(rows.data, rows.indptr[1:-1]),
        strict=True,
    ):
        distances.append(cdist(positions[indices], positions[indices]).ravel())
        products.append(np.outer(entries, entries).ravel())
    steps, weights = _BINS_A_PITCH * np.concatenate(distances), np.concatenate(products)
    bins = steps.astype(int)
    upper = weights * (steps - bins)
    size = bins.max() + 2
    totals = np.bincount(bins, weights - upper, size) + np.bincount(bins + 1, upper, size)
    squares = (np.arange(size) / _BINS_A_PITCH) ** 2
    return np.array([totals @ scene.correlation(squares) for scene in _SCENES]) / rows.shape[0]
