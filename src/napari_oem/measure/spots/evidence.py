"""The probability that each core holds a spot.

The model is ``y = H (x + r) + o + w``. The spots r are sparse and positive, and leak into their
neighbours. The faults o, such as a core whose gain has changed, are sparse too but do not leak.
About each place the scene x is one of many textures. How common spots, faults and each texture
are is learnt from the frame.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from napari_oem.measure.spots.textures import KIND, LEVELS, Fits, fit_textures
from napari_oem.progress import Progress, report

WINDOW = 19  # A core and two rings.
_RING = 7
_TOUCHING = 1.35  # Pitches.
_SAMPLED_WINDOWS = 300
_WINDOWS_A_STEP = 500
_UNMIXING_STEPS = 6
_LEAST_NOISE = 1 / 400  # Of the frame's range, which the textures' levels then span.
_LEAST_SCORE, _LEAST_CONTRAST = 2.5, 2.6  # A candidate's excess, over the noise and its window's.
_UNSEEN_TEXTURES = 0.05  # The share of belief kept for textures that the sample lacks.
_TYPICAL_AMPLITUDE = 20.0  # Noise standard deviations: the scale of a Cauchy prior.
# Rough scenes have more outliers than any texture has, so the odds shrink, to this share at least,
# where an amplitude's error is above so many noise standard deviations.
_LEAST_TRUST, _ROUGH = 0.6, 5.0
_FREE = 1e3  # Noise standard deviations: an amplitude that may be anything.
_NO_LEAK = 0.95  # With more of the light in its own core, a spot looks just like a fault.
_WIDTH, _FURTHEST = 0.4, 0.55  # Of a spot between cores, and from its brightest core, in pitches.
_ROUNDS = 3

# The patterns are a spot on one core, a spot that spills onto the next ones, and a fault.
_PRIOR_COUNTS = np.array([0.1, 0.01, 0.1])
_RATE_STEPS = 100
_RARE_FAULTS = 0.005  # For each spot, with a sound calibration.
_FAULTS_DOUBT = 14.0  # The log odds against a frame with more.


class _Frame(NamedTuple):
    """A frame's cores, in units of a typical core's noise."""

    values: np.ndarray  # With stand-ins where not `seen`.
    variances: np.ndarray
    light: np.ndarray  # Nearly H⁻¹y.
    misfits: np.ndarray  # y − H light.
    seen: np.ndarray
    unit: float


class Candidates(NamedTuple):
    """Cores that stand out, with each one's position in pitches and its spot if it has one."""

    cores: np.ndarray
    positions: np.ndarray
    brightness: np.ndarray
    probability: np.ndarray


class SpotModel:
    """One channel of a bundle: `positions` in pitches, and its coupling H as `leak`."""

    def __init__(self, positions: np.ndarray, leak: sparse.csr_array) -> None:
        self._positions, self._gains = positions, leak.sum(axis=1)
        self._leak = sparse.csr_array(leak / self._gains[:, None])
        self._leak.sort_indices()
        distances, self._near = KDTree(positions).query(positions, WINDOW)
        self._touching = distances[:, :_RING] < _TOUCHING
        self._tells_faults = np.median(self._leak.diagonal()) < _NO_LEAK

    def candidates(
        self,
        values: np.ndarray,
        std: np.ndarray,
        is_spoilt: Callable[[np.ndarray], np.ndarray],
        progress: Progress | None = None,
    ) -> Candidates:
        """Weigh every core that stands out of ``(N,)`` `values`, which are NaN where unknown.

        `is_spoilt` says which of some cores owe their values to a fault of the camera.
        """
        frame = self._prepare(values / self._gains, std / self._gains)
        cores = self._screen(frame)
        spoilt = cores[is_spoilt(cores)]
        if len(spoilt):
            values = values.copy()
            values[spoilt] = np.nan
            frame = self._prepare(values / self._gains, std / self._gains)
            cores = self._screen(frame)
        known = np.zeros((2, len(values)), bool)  # Spots and faults, which are no texture.
        sample = np.random.default_rng(0).permutation(np.flatnonzero(frame.seen))[:_SAMPLED_WINDOWS]
        points, readings, noise, patterns = self._windows(frame, sample, known)
        textures = fit_textures(points, readings, noise, patterns[:, :0]).log_likelihood
        plain = np.empty((len(cores), textures.shape[1]), np.float32)
        factors, sizes = np.empty((2, 3, *plain.shape), np.float32)
        redo = np.arange(len(cores))
        for turn in range(_ROUNDS):
            for start in range(0, len(redo), _WINDOWS_A_STEP):
                report(progress, (turn + start / len(redo)) / _ROUNDS, "Weighing spots")
                some = redo[start : start + _WINDOWS_A_STEP]
                fits = fit_textures(*self._windows(frame, cores[some], known))
                plain[some], sizes[:, some] = fits.log_likelihood, fits.score * fits.error
                factors[:, some] = _log_factors(fits)
            is_clear = ~known[:, self._near[sample]].any(axis=(0, 2))
            log_odds, amplitudes = _pool(plain + _how_common(textures[is_clear]), factors, sizes)
            if not self._tells_faults:
                log_odds[2] = -np.inf
            shares = _shares(log_odds, int(frame.seen.sum()))
            probability, before = shares[:2].sum(axis=0), known.copy()
            known[:, cores] = probability > shares[2], probability <= shares[2]
            known[:, cores] &= shares.sum(axis=0) > 0.5
            if (before == known).all():
                break
            redo = np.flatnonzero((before != known).any(axis=0)[self._near[cores, 1:]].any(axis=1))
        spill = shares[1] / np.maximum(probability, 1e-300)
        positions = self._positions[cores] + spill[:, None] * self._offsets(frame, cores)
        brightness = frame.unit * ((1 - spill) * amplitudes[0] + spill * amplitudes[1])
        return Candidates(cores, positions, brightness, probability)

    def _prepare(self, values: np.ndarray, std: np.ndarray) -> _Frame:
        seen = np.isfinite(values)
        low, high = np.quantile(values[seen], [0.01, 0.99])
        floor = max(_LEAST_NOISE * (high - low), 1e-6 * abs(high), 1e-30)
        unit = max(float(np.median(std[seen])), floor)
        filled = np.where(seen, values, 0.0)
        around = self._near[~seen]
        counts = seen[around].sum(axis=1)
        means = filled[around].sum(axis=1) / np.maximum(counts, 1)
        filled[~seen] = np.where(counts > 0, means, high)
        filled /= unit
        variances = np.where(seen, np.maximum(std, floor) / unit, _FREE) ** 2
        light = filled.copy()
        for _ in range(_UNMIXING_STEPS):
            light += filled - self._leak @ light
        return _Frame(filled, variances, light, filled - self._leak @ light, seen, unit)

    def _screen(self, frame: _Frame) -> np.ndarray:
        """Cores that are brighter than their neighbours predict, and more so than those are."""
        ring = self._near[:, 1:_RING]
        curvature = frame.values - frame.values[ring].mean(axis=1)
        excess = curvature - 0.5 * curvature[ring].mean(axis=1)
        beside = np.where(self._touching[:, 1:], excess[ring], -np.inf).max(axis=1)
        # A median, so that a bright spot does not hide a faint one two cores away.
        usual = np.median(np.abs(excess[self._near[:, _RING:]]), axis=1)
        stands_out = (excess > _LEAST_SCORE * np.sqrt(frame.variances)) & (excess > beside)
        return np.flatnonzero(stands_out & (excess > _LEAST_CONTRAST * usual) & frame.seen)

    def _windows(self, frame: _Frame, cores: np.ndarray, known: np.ndarray) -> tuple:
        """What `fit_textures` takes, with the coupling undone within each core's window."""
        near = self._near[cores]
        rows, columns = np.broadcast_arrays(near[:, :, None], near[:, None])
        leak = self._leak[rows.ravel(), columns.ravel()].reshape(rows.shape)
        unmix = np.linalg.inv(leak + 1e-6 * np.eye(WINDOW))
        values = frame.light[near] + (unmix @ frame.misfits[near][..., None])[..., 0]
        spots, faults = known[:, near] * (np.arange(WINDOW) > 0) * _FREE**2
        noise = (unmix * (frame.variances[near] + faults)[:, None]) @ unmix.transpose(0, 2, 1)
        noise += spots[:, None] * np.eye(WINDOW)
        points = self._positions[near]
        patterns = np.zeros((len(cores), 3, WINDOW))
        patterns[:, 0, 0] = 1
        centres = points[:, 0] + self._offsets(frame, cores)
        blob = np.exp(-np.square(points - centres[:, None]).sum(axis=-1) / (2 * _WIDTH**2))
        patterns[:, 1] = blob / blob[:, :1]
        # Every pattern lifts its core's value about as much, so that one prior serves all.
        patterns[:, 2] = unmix[:, :, 0] * leak[:, :1, 0]
        return points, values - values.mean(axis=1, keepdims=True), noise, patterns

    def _offsets(self, frame: _Frame, cores: np.ndarray) -> np.ndarray:
        """From each core to the centre of the light that stands out on it and its first ring."""
        near = self._near[cores]
        light = frame.light[near]
        above = np.maximum(light[:, :_RING] - np.median(light[:, 1:], axis=1, keepdims=True), 1e-9)
        steps = self._positions[near[:, :_RING]] - self._positions[cores, None]
        offsets = (above[..., None] * steps).sum(axis=1) / above.sum(axis=1, keepdims=True)
        return offsets * (_FURTHEST / np.maximum(np.hypot(*offsets.T), _FURTHEST))[:, None]


def _how_common(log_likelihoods: np.ndarray) -> np.ndarray:
    """The log of each texture's share at each level, from its fits to a sample of the windows."""
    turns = np.bincount(KIND)
    pooling = (np.arange(len(turns))[:, None] == KIND) / turns[:, None]
    even = priors = np.full(len(turns) * len(LEVELS), 1 / (len(turns) * len(LEVELS)))
    if count := len(log_likelihoods):
        likelihoods = special.softmax(log_likelihoods, axis=1).reshape(count, len(KIND), -1)
        kinds = (pooling @ likelihoods).reshape(count, -1)
        for _ in range(20):
            priors = priors * (1 / (kinds @ priors) @ kinds) / count
    priors = (1 - _UNSEEN_TEXTURES) * priors + _UNSEEN_TEXTURES * even
    return np.log(pooling.T @ priors.reshape(len(turns), -1)).ravel().astype(np.float32)


def _log_factors(fits: Fits) -> np.ndarray:
    """Each pattern's log Bayes factor against each texture alone, over all its amplitudes."""
    amplitudes = fits.score * fits.error
    density = 2 / (np.pi * _TYPICAL_AMPLITUDE) / (1 + (amplitudes / _TYPICAL_AMPLITUDE) ** 2)
    mass = np.minimum(density * fits.error * np.float32(np.sqrt(2 * np.pi)), 1)
    mass *= np.clip(_ROUGH / fits.error, _LEAST_TRUST, 1)
    return np.maximum(fits.score, 0) ** 2 / 2 + np.log(mass + np.float32(1e-30))


def _pool(
    plain: np.ndarray, factors: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pattern's log Bayes factor and amplitude, over textures with log weights `plain`."""
    added = np.concatenate([plain[None], plain + factors])
    best = added.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(added - best, -60))
    totals = weights.sum(axis=-1)
    evidence = best[..., 0].astype(float) + np.log(totals)
    return evidence[1:] - evidence[0], (weights[1:] * amplitudes).sum(axis=-1) / totals[1:]


def _shares(log_odds: np.ndarray, count: int) -> np.ndarray:
    """Each pattern's probability at each candidate, among `count` cores."""
    shares = _with_learnt_rates(log_odds, count)
    # A real bundle has many slight faults, which say nothing of what its plain outliers are.
    is_plain = log_odds.max(axis=0) > np.log(count)
    own = _with_learnt_rates(log_odds[:, is_plain], count)
    shares[:, is_plain] = shares[:, is_plain].sum(axis=0) * own / own.sum(axis=0)
    return shares


def _with_learnt_rates(log_odds: np.ndarray, count: int) -> np.ndarray:
    """Each pattern's probability at these candidates, at the rates that they suggest.

    One outlier on a busy scene hardly says whether it leaks, but all of them together do. A sound
    calibration leaves no faults, so the frame must speak clearly for them.
    """
    top = log_odds.max(axis=0, initial=0)
    odds, plain = np.exp(log_odds - top), np.exp(-top)
    fits = []
    for are_rare in (True, False):
        rates = np.full(3, 1e-3)
        for _ in range(_RATE_STEPS):
            rates = (rates * (odds @ (1 / (rates @ odds + plain))) + _PRIOR_COUNTS) / count
            if are_rare:
                rates[2] = min(rates[2], _RARE_FAULTS * rates[:2].sum())
        totals = rates @ odds + plain
        fits.append((np.log(totals).sum() - count * rates.sum(), rates[:, None] * odds / totals))
    (with_few, few), (with_many, many) = fits
    return few + special.expit(with_many - with_few - _FAULTS_DOUBT) * (many - few)
