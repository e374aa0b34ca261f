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
from napari_oem.numerics.compiled import in_parallel, kernel

_MOST_SOLVER_STEPS = 5000


class System:
    """K and its targets, for the prior's ℓ, κ and m. σ² and γ² enter through `precisions`."""

    def __init__(self, observations: Observations, field: Field) -> None:
        self.observations = observations
        self.field = field
        self.size = len(observations.values)
        factor = precision_factor(observations.positions, field.length, field.kappa)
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
        self._arguments = system.rows, precisions, penalty, system.diagonal(precisions) + penalty

    def solve(self, sides: np.ndarray, guesses: np.ndarray, tolerance: float) -> bool:
        """Improve each row of `guesses` in place; say whether all met the tolerance.

        `tolerance` is the RMS size of the last Jacobi correction, in conditional standard
        deviations, so it does not depend on the data's units.
        """
        sides, guesses = np.atleast_2d(sides), np.atleast_2d(guesses)
        arguments = *self._arguments, sides, guesses, tolerance
        return all(in_parallel(_conjugate_gradients, len(sides), *arguments))


@kernel
def _conjugate_gradients(
    start: int,
    stop: int,
    rows: Rows,
    precisions: np.ndarray,
    penalty: np.ndarray,
    diagonal: np.ndarray,
    sides: np.ndarray,
    guesses: np.ndarray,
    tolerance: float,
) -> bool:
    starts, indices, entries = rows
    size = len(diagonal)
    residual, direction, product = np.empty(size), np.empty(size), np.empty(size)
    all_met = True
    for side in range(start, stop):
        for i in range(size):
            direction[i] = guesses[side, i]
            residual[i] = sides[side, i]
            guesses[side, i] = 0.0
        energy = 0.0
        # Step 0 goes from zero to the guess.
        for step in range(_MOST_SOLVER_STEPS):
            curvature = 0.0
            for i in range(size):
                product[i] = penalty[i] * direction[i]
                curvature += product[i] * direction[i]
            for row in range(len(precisions)):
                total = 0.0
                for k in range(starts[row], starts[row + 1]):
                    total += entries[k] * direction[indices[k]]
                weighted = total * precisions[row]
                curvature += total * weighted
                for k in range(starts[row], starts[row + 1]):
                    product[indices[k]] += entries[k] * weighted
            stride = energy / curvature if step else 1.0
            previous, energy = energy, 0.0
            for i in range(size):
                guesses[side, i] += stride * direction[i]
                residual[i] -= stride * product[i]
                energy += residual[i] * residual[i] / diagonal[i]
            if energy <= size * tolerance * tolerance:
                break
            kept = energy / previous if step else 0.0
            for i in range(size):
                direction[i] = residual[i] / diagonal[i] + kept * direction[i]
        else:
            all_met = False
    return all_met
