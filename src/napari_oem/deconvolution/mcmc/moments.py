"""Running summaries of a chain, so that no sample has to be kept."""

import math
from collections.abc import Sequence

import numpy as np

from napari_oem.numerics.compiled import kernel

_BINS = 64
_MOST_COUNTED = np.iinfo(np.uint16).max  # Longer chains are thinned for the histogram.


class Tally:
    """Moments of each half of a chain, moments of its batch means, and a histogram.

    Parameters
    ----------
    lowest, highest : (N,) arrays
        The range that the histograms resolve. Draws beyond it fall in the end bins.
    draws : int
        How many draws will be added.
    """

    def __init__(self, lowest: np.ndarray, highest: np.ndarray, draws: int) -> None:
        size = len(lowest)
        self.lowest, self.width = lowest, (highest - lowest) / _BINS
        self.half = draws // 2
        self.batch = max(1, int(1.5 * math.sqrt(draws)))
        self.added = 0
        # In bins above `lowest`, which keeps the sums of squares well conditioned.
        self.sums, self.squares = np.zeros((2, size)), np.zeros((2, size))
        self.batch_sums, self.batch_squares = np.zeros(size), np.zeros(size)
        self.counts = np.zeros((_BINS, size), np.uint16)
        self._thinning = -(-draws // _MOST_COUNTED)
        self._open_batch, self._bins = np.zeros(size), np.empty(size, np.uint8)

    def add(self, draw: np.ndarray) -> None:
        """Count one draw of every quantity. An odd draw at the end is left out."""
        half = self.added // self.half
        if half > 1:
            return
        totals = self.sums[half], self.squares[half], self._open_batch, self._bins, self.counts
        _count(draw, self.lowest, self.width, self.added % self._thinning == 0, *totals)
        self.added += 1
        if self.added % self.batch == 0:
            means = self._open_batch / self.batch
            self.batch_sums += means
            self.batch_squares += means * means
            self._open_batch[:] = 0


@kernel
def _count(
    draw: np.ndarray,
    lowest: np.ndarray,
    width: np.ndarray,
    is_counted: bool,
    sums: np.ndarray,
    squares: np.ndarray,
    batch: np.ndarray,
    bins: np.ndarray,
    counts: np.ndarray,
) -> None:
    # Two loops, so that the first runs as vectors.
    for i in range(len(draw)):
        place = (draw[i] - lowest[i]) / width[i]
        sums[i] += place
        squares[i] += place * place
        batch[i] += place
        place = place if place > 0 else 0.0
        bins[i] = np.int32(place if place < _BINS else _BINS - 1.0)
    for i in range(len(draw)):
        counts[bins[i], i] += is_counted


class Summary:
    """What the tallies of all chains say together.

    Attributes
    ----------
    mean, std : (N,) arrays
    r_hat : (N,) array
        Split R-hat: 1 when every half chain has seen the same distribution.
    effective_samples : (N,) array
        From the spread of batch means, and at most the number of draws.
    """

    def __init__(self, tallies: Sequence[Tally]) -> None:
        first = self._first = tallies[0]
        self._counts = first.counts.astype(np.uint32)
        for tally in tallies[1:]:
            self._counts += tally.counts
        means = np.concatenate([tally.sums for tally in tallies]) / first.half
        squares = np.concatenate([tally.squares for tally in tallies]) / first.half
        within = np.maximum((squares - means**2).mean(axis=0), 1e-30)
        variance = within + means.var(axis=0, ddof=1)
        self.mean = first.lowest + first.width * means.mean(axis=0)
        self.std = first.width * np.sqrt(within + means.var(axis=0))
        self.r_hat = np.sqrt(variance / (within * first.half / (first.half - 1)))

        draws, batches = len(tallies) * first.added, len(tallies) * (first.added // first.batch)
        batch_mean = sum(tally.batch_sums for tally in tallies) / batches
        batch_square = sum(tally.batch_squares for tally in tallies) / batches
        batch_variance = (batch_square - batch_mean**2) * batches / (batches - 1)
        slowdown = np.maximum(first.batch * batch_variance / variance, 1.0)
        self.effective_samples = draws / slowdown

    def quantile(self, share: float) -> np.ndarray:
        """The value below which `share` of the draws lie, interpolated within its bin."""
        running = self._counts.cumsum(axis=0, dtype=np.uint32)
        wanted = share * running[-1]
        bins = (running < wanted).sum(axis=0)
        each = np.arange(len(bins))
        within = 1 - (running[bins, each] - wanted) / self._counts[bins, each]
        return self._first.lowest + self._first.width * (bins + within)
