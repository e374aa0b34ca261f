"""The paper's priors on σ² and γ², scaled to the data so that units do not matter."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Hyperprior:
    """σ² ~ InvGamma(noise_shape, b), b ~ Gamma(b_shape, b_scale), γ² ~ InvGamma(shape, scale).

    σ² stays within `noise_range`. A variance that is not free stays where it starts.
    """

    b_scale: float
    variance_scale: float
    noise_range: tuple[float, float]
    variance_is_free: bool
    noise_shape: float = 10.0
    b_shape: float = 10.0
    variance_shape: float = 0.001

    @classmethod
    def about(
        cls,
        noise_variance: float,
        prior_variance: float,
        noise_range: tuple[float, float],
        *,
        variance_is_free: bool,
    ) -> "Hyperprior":
        """Scaled so that σ²'s prior mean is `noise_variance`."""
        return cls(
            b_scale=noise_variance * (cls.noise_shape - 1) / cls.b_shape,
            variance_scale=cls.variance_shape * prior_variance,
            noise_range=noise_range,
            variance_is_free=variance_is_free,
        )

    @property
    def noise_is_free(self) -> bool:
        return self.noise_range[0] < self.noise_range[1]

    @property
    def free(self) -> np.ndarray:
        """Which of (σ², γ²) are to be estimated."""
        return np.array([self.noise_is_free, self.variance_is_free])

    def b_given(self, noise_variance: float) -> tuple[float, float]:
        """Shape and scale of the Gamma distribution of b, given σ²."""
        scale = self.b_scale * noise_variance / (self.b_scale + noise_variance)
        return self.noise_shape + self.b_shape, scale

    def draw_noise(self, count: int, misfit: float, b: float, rng: np.random.Generator) -> float:
        """σ² given `count` residuals whose squares sum to `misfit`."""
        shape, scale = self.noise_shape + count / 2, b + misfit / 2
        lowest, highest = self.noise_range
        # Work in whichever tail the range lies in, where small probabilities keep their digits.
        is_low = scale / highest > shape
        tail = special.gammaincc if is_low else special.gammainc
        inverse = special.gammainccinv if is_low else special.gammaincinv
        ends = tail(shape, scale / np.array(self.noise_range))
        if ends.max() == 0:
            return highest if is_low else lowest
        drawn = scale / inverse(shape, rng.uniform(ends.min(), ends.max()))
        return float(min(max(drawn, lowest), highest))
