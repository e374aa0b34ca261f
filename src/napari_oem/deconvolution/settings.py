"""The choices that steer a deconvolution, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.methods import Method

_FEWEST_KEPT_SWEEPS = 8


@dataclass(frozen=True)
class Settings:
    """See `napari_oem.deconvolve` for what each means."""

    method: Method
    seed: int | None
    regularisation: float | None
    max_iterations: int
    sweeps: int
    burn_in: int | None
    chains: int
    step: str
    credible_level: float

    def __post_init__(self) -> None:
        if self.step not in defaults.MCMC_STEPS:
            steps = ", ".join(defaults.MCMC_STEPS)
            raise InputError(f"There is no step {self.step!r}. Choose from {steps}.")
        least = {"max_iterations": 1, "sweeps": 1, "chains": 1, "burn_in": 0, "seed": 0}
        for name, lowest in least.items():
            value = getattr(self, name)
            if value is None and name in ("burn_in", "seed"):
                continue
            if not isinstance(value, Integral) or int(value) < lowest:
                raise InputError(f"{name} must be a whole number from {lowest} up, not {value!r}.")
        if self.method.is_sampler and self.sweeps - self.discarded < _FEWEST_KEPT_SWEEPS:
            raise InputError(
                f"{self.sweeps} sweeps leave too few after a burn-in of {self.discarded}. "
                "Raise the sweeps or shorten the burn-in."
            )
        if not (isinstance(self.credible_level, Real) and 0 < self.credible_level < 1):
            raise InputError(
                f"credible_level must lie between 0 and 1, not {self.credible_level!r}."
            )
        if self.regularisation is None:
            return
        if "regularisation" not in self.method.options:
            raise InputError(
                "Only ADMM takes a regularisation (λ). Choose that method, or leave λ to be learnt."
            )
        if not (isinstance(self.regularisation, Real) and 0 < self.regularisation < math.inf):
            raise InputError(f"regularisation (λ) must be above 0, not {self.regularisation!r}.")

    @property
    def discarded(self) -> int:
        """Sweeps of burn-in. A short run keeps the default's proportion."""
        if self.burn_in is not None:
            return self.burn_in
        in_proportion = self.sweeps * defaults.MCMC_BURN_IN // defaults.MCMC_SWEEPS
        return min(defaults.MCMC_BURN_IN, in_proportion)
