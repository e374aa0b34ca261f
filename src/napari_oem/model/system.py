"""The linear system that the three methods share.

Stacking the coupling on the prior's factor, ``K = [H; U]``, turns the model into weighted least
squares: the posterior precision is ``A = Kᵀ diag(p) K``, with ``p = [weights / σ², 1 / γ²]``.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from napari_oem.model.covariance import Field, neighbour_share
from napari_oem.model.observations import Observations, Rows
from napari_oem.model.vecchia import precision_factor
from napari_oem.numerics.compiled import aligned, in_batches, lean_kernel
from napari_oem.numerics.doubles import four_zeros, load_four, store

_MOST_SOLVER_STEPS = 5000
_AT_ONCE = 4
_WORTH_THREADS = 4000  # Cores.


class System:
    """K and its targets, for the prior's ℓ, κ and m. σ² and γ² enter through `precisions`."""

    def __init__(
        self, observations: Observations, field: Field, parents: np.ndarray | None = None
    ) -> None:
        self.observations = observations
        self.field = field
        self.size = len(observations.values)
        factor = precision_factor(observations.positions, field.length, field.kappa, parents)
        self.matrix = sparse.vstack([observations.leak, factor], format="csr")
        self.rows = Rows.of(self.matrix)
        self.targets = np.concatenate([observations.values, field.mean * factor.sum(axis=1)])

    @cached_property
    def columns(self) -> Rows:
        """K by columns, for updating one core at a time."""
        return Rows.of(self.matrix.tocsc())

    def precisions(self, noise_variance: float, prior_variance: float) -> np.ndarray:
        """The weight p of each row of K."""
        precisions = np.empty(2 * self.size)
        np.multiply(self.observations.weights, 1 / noise_variance, out=precisions[: self.size])
        precisions[self.size :] = 1 / prior_variance
        return precisions

    def diagonal(self, precisions: np.ndarray) -> np.ndarray:
        """The diagonal of A."""
        matrix = self.matrix
        squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        return precisions @ squares

    def centred_values(self) -> np.ndarray:
        """y − Hm."""
        return self.observations.values - self.field.mean * self.observations.leak.sum(axis=1)

    def residuals(self, intensity: np.ndarray) -> np.ndarray:
        """``y − Hx`` followed by ``U(m − x)``."""
        return self.targets - self.matrix @ intensity

    def misfits(self, residuals: np.ndarray) -> tuple[float, float]:
        """Weighted ``‖y − Hx‖²``, and ``(x − m)ᵀΔ⁻¹(x − m)``."""
        squares = residuals * residuals
        of_data = (squares[: self.size] * self.observations.weights).sum()
        return float(of_data), float(squares[self.size :].sum())

    def pull(
        self, deviations: np.ndarray, centred: np.ndarray, precisions: np.ndarray
    ) -> np.ndarray:
        """How hard the values pull each core from the prior: ``Hᵀ(y − Hx) / σ²``.

        Takes x − m and y − Hm. At the posterior's mean the prior pulls back as hard, with
        ``Δ⁻¹(x − m) / γ²``. The stiffer side magnifies errors in x, so the other counts more.
        """
        of_data, of_prior = precisions[: self.size], precisions[self.size :]
        stiffness = of_prior[0] / neighbour_share(self.field.length, self.field.kappa)
        share = stiffness / (stiffness + of_data.mean())
        forces = self.matrix @ deviations
        forces[: self.size] = share * of_data * (centred - forces[: self.size])
        forces[self.size :] *= (1 - share) * of_prior
        return forces @ self.matrix

    def solver(
        self, precisions: np.ndarray, penalty: np.ndarray | None = None
    ) -> "ConjugateGradients":
        """A solver for ``A + diag(penalty)``."""
        penalty = np.zeros(self.size) if penalty is None else penalty
        return ConjugateGradients(self, precisions, penalty)


class ConjugateGradients:
    """Solves ``A + diag(penalty)``, preconditioned by its diagonal."""

    def __init__(self, system: System, precisions: np.ndarray, penalty: np.ndarray) -> None:
        self._rows, self._precisions = system.rows, precisions
        self._penalty = penalty if penalty.any() else None
        self._reciprocals = 1 / (system.diagonal(precisions) + penalty)

    def solve(self, sides: np.ndarray, guesses: np.ndarray, tolerance: float) -> bool:
        """Improve each row of `guesses` in place; say whether all met the tolerance.

        `tolerance` is the RMS size of the last Jacobi correction, in conditional standard
        deviations, so it does not depend on the data's units.
        """
        sides, guesses = np.atleast_2d(sides), np.atleast_2d(guesses)
        limit = sides.shape[1] * tolerance**2
        fours = (slice(first, first + _AT_ONCE) for first in range(0, len(sides), _AT_ONCE))
        met = [self._solve(sides[some], guesses[some], limit) for some in fours]
        return all(met)

    def _solve(self, sides: np.ndarray, guesses: np.ndarray, limit: float) -> bool:
        residuals = sides - self._times(guesses) if guesses.any() else sides.copy()
        directions, energies = np.zeros_like(sides), np.ones(len(sides))
        for _ in range(_MOST_SOLVER_STEPS):
            corrections = residuals * self._reciprocals
            previous, energies = energies, np.einsum("si,si->s", residuals, corrections)
            is_open = energies > limit
            if not is_open.any():
                return bool(np.isfinite(energies).all())
            directions *= _ratios(energies, previous, is_open)
            directions += corrections
            products = self._times(directions)
            strides = _ratios(energies, np.einsum("si,si->s", directions, products), is_open)
            guesses += strides * directions
            residuals -= strides * products
        return False

    def _times(self, vectors: np.ndarray) -> np.ndarray:
        """The matrix times up to four rows of `vectors`, which cost hardly more than one."""
        count, size = vectors.shape
        together = aligned((size, _AT_ONCE))
        together[:, :count], together[:, count:] = vectors.T, 0

        def part(rows: slice) -> np.ndarray:
            sums = aligned(together.shape)
            sums.fill(0)
            _add_products(rows.start, rows.stop, *self._rows, self._precisions, together, sums)
            return sums

        # The data's rows and the prior's, whatever the threads, so that results repeat exactly.
        halves = slice(0, size), slice(size, 2 * size)
        first, second = (
            in_batches(part, 2 * size, size) if size > _WORTH_THREADS else map(part, halves)
        )
        products = np.add(first.T[:count], second.T[:count], order="C")
        if self._penalty is not None:
            products += self._penalty * vectors
        return products


def _ratios(above: np.ndarray, below: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=wanted)[:, None]


@lean_kernel
def _add_products(
    start: int,
    stop: int,
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    precisions: np.ndarray,
    vectors: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add ``Kᵀ diag(p) K`` times four `vectors` to `sums`, for some rows of K."""
    for row in range(start, stop):
        total = four_zeros()
        for k in range(starts[row], starts[row + 1]):
            total += load_four(vectors, _AT_ONCE * indices[k]) * entries[k]
        total *= precisions[row]
        for k in range(starts[row], starts[row + 1]):
            at = _AT_ONCE * indices[k]
            store(sums, at, load_four(sums, at) + total * entries[k])
