"""The paper's priors on σ² and γ², scaled to the data so that units do not matter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hyperprior:
    """σ² ~ InvGamma(noise_shape, b), b ~ Gamma(b_shape, b_scale), γ² ~ InvGamma(shape, scale).

    σ² is never below `least_noise`. A variance that is not free stays where it starts.
    """

    b_scale: float
    variance_scale: float
    least_noise: float
    noise_is_free: bool
    variance_is_free: bool
    noise_shape: float = 10.0
    b_shape: float = 10.0
    variance_shape: float = 0.001

    @classmethod
    def about(
        cls,
        noise_variance: float,
        prior_variance: float,
        least_noise: float,
        *,
        noise_is_free: bool,
        variance_is_free: bool,
    ) -> "Hyperprior":
        """Scaled so that σ²'s prior mean is `noise_variance`."""
        return cls(
            b_scale=noise_variance * (cls.noise_shape - 1) / cls.b_shape,
            variance_scale=cls.variance_shape * prior_variance,
            least_noise=least_noise,
            noise_is_free=noise_is_free,
            variance_is_free=variance_is_free,
        )

    def b_given(self, noise_variance: float) -> tuple[float, float]:
        """Shape and scale of the Gamma distribution of b, given σ²."""
        scale = self.b_scale * noise_variance / (self.b_scale + noise_variance)
        return self.noise_shape + self.b_shape, scale
