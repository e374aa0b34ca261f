"""The posterior at each core from the values near it, by exact dense algebra.

Far values add next to nothing, so this gives each core's posterior variance without A⁻¹, and the
rows of ``A⁻¹Hᵀ/σ²`` as a short filter that deconvolves a video frame in one pass.
"""

import numpy as np
from scipy.spatial import KDTree

from napari_oem.model.covariance import Field, correlation_table, jitter
from napari_oem.model.observations import Observations, Rows
from napari_oem.model.patches import partition, patch_covariances
from napari_oem.numerics import dense
from napari_oem.numerics.compiled import THREADS, in_batches
from napari_oem.numerics.sparse_rows import entries_of
from napari_oem.numerics.stencil import LANES, Stencil, store
from napari_oem.progress import Progress, report

_WIDEST_GROUP = 8.0  # Pitches.
_SUPPORTS = (64, 88, 120, 176, 260, 400)
_WORK = 1e10  # Groups times support cubed: bounds the time on large bundles.
_ALWAYS_AFFORDABLE = 176
_TRIAL_GROUPS = 8
# The share of the variance that more values would remove.
_SMALL_EXCESS, _LARGE_EXCESS = 0.005, 0.02
_GROUPS_A_STEP = 600
_SMALL_SHARE = 0.02
_FEWEST_BATCHES = 2


class LocalFilter:
    """Groups of 16 cores, each restored from the values nearest to it.

    Attributes
    ----------
    shares : (N,) array
        Posterior variance of each core, as a share of γ².
    is_complete : bool
        False if far values still matter, as in very noisy frames. `shares` is then a little
        high, and the filter only a good first guess.
    """

    def __init__(
        self,
        observations: Observations,
        field: Field,
        noise_variance: float,
        progress: Progress | None = None,
    ) -> None:
        self._observations = observations
        self._leak = Rows.of(observations.leak)
        self._ratio = field.variance / noise_variance
        self._table = correlation_table(field.length, field.kappa)
        self._table[0] += jitter(field.length, field.kappa)
        self._tree = KDTree(observations.positions[observations.seen], balanced_tree=False)

        groups = partition(observations.positions, LANES, _WIDEST_GROUP)
        real = groups >= 0
        self._groups = np.where(real, groups, groups[:, :1])
        self._places = np.empty(len(observations.values), np.intp)
        self._places[groups[real]] = np.flatnonzero(real)

        support, excess = self._choose_support()
        self.is_complete = excess < _LARGE_EXCESS
        parts = []
        for start in range(0, len(groups), _GROUPS_A_STEP):
            report(progress, start / len(groups), "Working out each core's uncertainty")
            some = self._groups[start : start + _GROUPS_A_STEP]
            parts.append(self._solve(some, self._nearest(some, support), observations.weights))
        inputs, weights, scales, shares = map(np.concatenate, zip(*parts, strict=True))
        self._stencil = Stencil.blank(inputs, real, np.arange(len(groups))[:, None])
        self._stencil.weights[:], self._stencil.scales[:] = weights, scales
        self.shares = shares.ravel()[self._places]

    def apply(self, deviations: np.ndarray) -> np.ndarray:
        """``x − m`` from float32 ``y − Hm``."""
        return self._stencil.apply(deviations, 0.0).ravel().take(self._places)

    def shares_without(self, lost: np.ndarray) -> np.ndarray:
        """`shares` when the cores with indices `lost` have no value either."""
        weights = self._observations.weights.copy()
        weights[lost] = 0
        # Only groups that a lost value drew light from change enough to redo.
        leak = self._observations.leak
        fed = entries_of(leak, lost)
        sources = leak.indices[fed[leak.data[fed] > _SMALL_SHARE * leak.data[fed].max()]]
        touched = np.unique(self._places[sources] // LANES)
        groups, nearby = self._groups[touched], self._stencil.inputs[touched].astype(np.int64)
        shares = self.shares.copy()
        # A short group is padded with its first core, whose share it merely repeats.
        shares[groups] = self._solve(groups, nearby, weights)[-1]
        return shares

    def _choose_support(self) -> tuple[int, float]:
        """The fewest values that a few trial groups gain next to nothing by exceeding."""
        weights, available = self._observations.weights, self._tree.n
        picks = np.linspace(0, len(self._groups) - 1, _TRIAL_GROUPS + 2)[1:-1].astype(int)
        trial = self._groups[np.unique(picks)]
        affordable = max(_ALWAYS_AFFORDABLE, (_WORK / len(self._groups)) ** (1 / 3))
        if available <= _SUPPORTS[0]:
            return available, 0.0
        support, excess, previous = 0, 0.0, None
        for larger in _SUPPORTS:
            larger = min(larger, available)
            shares = self._solve(trial, self._nearest(trial, larger), weights)[-1]
            if previous is not None:
                excess = float(np.mean(previous / shares) - 1)
                if excess < _SMALL_EXCESS or larger > affordable:
                    break
            support, previous = larger, shares
        return support, excess

    def _nearest(self, groups: np.ndarray, support: int) -> np.ndarray:
        """For each group, the `support` values that lie nearest to any of its cores."""
        members = self._observations.positions[groups]
        centres = (members.min(axis=1) + members.max(axis=1)) / 2
        count = min(self._tree.n, support * 3 // 2)
        workers = THREADS if len(groups) > _TRIAL_GROUPS else 1
        candidates = self._tree.query(centres, k=count, workers=workers)[1].reshape(-1, count)
        down, across = (self._tree.data[candidates, axis] for axis in (0, 1))
        gaps = np.full(candidates.shape, np.inf)
        for member in members.transpose(1, 0, 2):
            gaps = np.minimum(gaps, (down - member[:, :1]) ** 2 + (across - member[:, 1:]) ** 2)
        nearest = np.argpartition(gaps, support - 1, axis=1)[:, :support]
        return self._observations.seen[np.take_along_axis(candidates, nearest, axis=1)]

    def _solve(
        self, groups: np.ndarray, nearby: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Inputs, rounded weights and their scales, and each core's variance as a share of γ²."""
        rounded = np.empty((*nearby.shape, LANES), np.int16)
        scales = np.empty(len(groups), np.float32)
        shares = np.empty(groups.shape)
        model = self._table, self._observations.positions, self._leak
        whitening = np.sqrt(self._ratio * weights[nearby])

        def solve(some: slice) -> None:
            systems = patch_covariances(*model, nearby[some], whitening[some], groups[some])
            solved = dense.solve(systems, LANES, np.ones(whitening[some].shape))
            shares[some] = np.maximum(self._table[0] - solved.forms, 1e-15)
            store(solved.solutions * whitening[some, :, None], rounded[some], scales[some])

        # The few groups at a frame's lost cores are shared among the threads too.
        batch = min(dense.batch_size(nearby.shape[1], LANES), len(groups) // _FEWEST_BATCHES + 1)
        in_batches(solve, len(groups), batch)
        return nearby, rounded, scales, shares
