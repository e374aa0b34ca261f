"""Options for the deconvolution."""

from dataclasses import dataclass
from typing import Any

import click

from napari_oem import defaults
from napari_oem.cli.options import POSITIVE, given, group
from napari_oem.methods import METHODS

_COUNT = click.IntRange(1)
# Unlike in Python, a seed is always set: the same command gives the same file.
_SEED = 0
_SPELT_OUT = {
    "max_iterations": defaults.MAX_ITERATIONS,
    "sweeps": defaults.MCMC_SWEEPS,
    "chains": defaults.MCMC_CHAINS,
    "step": defaults.MCMC_STEP,
}


@dataclass(frozen=True)
class Method:
    method: str
    adaptive: bool
    regularisation: float | None
    max_iterations: int | None
    sweeps: int | None
    burn_in: int | None
    chains: int | None
    step: str | None
    seed: int
    noise_std: float | None
    prior_length: float | None
    prior_kappa: float | None
    prior_variance: float | None
    prior_mean: float | None
    prior_units: str | None

    def __post_init__(self) -> None:
        for method in METHODS.values():
            for name in set(method.options) - {*METHODS[self.method].options, "seed"}:
                if getattr(self, name) is not None:
                    flag = name.replace("_", "-")
                    raise click.UsageError(f"--{flag} needs --method {method.name}.")
        if self.burn_in is not None and self.burn_in >= (self.sweeps or defaults.MCMC_SWEEPS):
            raise click.UsageError("--burn-in must be less than --sweeps, which includes it.")

    def keywords(self) -> dict[str, Any]:
        """Those of `deconvolve`, with the defaults spelt out so that results record them."""
        own = METHODS[self.method].options
        keywords = {name: _SPELT_OUT.get(name) for name in own}
        keywords |= given(**{name: getattr(self, name) for name in own})
        return given(**keywords, noise_std=self.noise_std, prior=self.prior())

    def prior(self) -> Any:
        """The `Prior` with what was fixed, or None if all of it is to be learnt."""
        from napari_oem.model.prior import Prior

        parts = ("length", "kappa", "variance", "mean", "units")
        fixed = given(**{part: getattr(self, f"prior_{part}") for part in parts})
        return Prior(**fixed) if fixed else None


def _option(flag: str, kind: Any, text: str, default: object, *aliases: str) -> Any:
    """An option that is None unless given, so that one meant for another method is noticed."""
    metavar = None if isinstance(kind, click.Choice) else "NUMBER"
    return click.option(
        flag, *aliases, type=kind, metavar=metavar, help=f"{text}  [default: {default}]"
    )


adaptive_option = click.option(
    "--adaptive/--no-adaptive",
    default=defaults.ADAPTIVE,
    show_default=True,
    help="Let the prior follow the scene. Without it, one prior covers the frame, as in the paper.",
)

method_options = group(
    "method",
    Method,
    click.option(
        "--method",
        type=click.Choice(tuple(METHODS), case_sensitive=False),
        default=defaults.METHOD,
        show_default=True,
        help="vb is fast; admm keeps cores above zero; mcmc is the slow reference.",
    ),
    adaptive_option,
    _option(
        "--regularisation", POSITIVE, "ADMM's lambda: higher is smoother.", "learnt", "--lambda"
    ),
    _option("--max-iterations", _COUNT, "For VB and ADMM.", defaults.MAX_ITERATIONS),
    _option("--sweeps", _COUNT, "MCMC's sweeps, with burn-in.", defaults.MCMC_SWEEPS),
    _option(
        "--burn-in",
        click.IntRange(0),
        "MCMC's sweeps to discard.",
        f"{defaults.MCMC_BURN_IN}, at most a third",
    ),
    _option("--chains", _COUNT, "MCMC's chains.", defaults.MCMC_CHAINS),
    _option("--step", click.Choice(defaults.MCMC_STEPS), "MCMC's step.", defaults.MCMC_STEP),
    click.option(
        "--seed",
        type=click.IntRange(0),
        default=_SEED,
        metavar="NUMBER",
        help=f"MCMC's random seed.  [default: {_SEED}]",
    ),
    _option("--noise-std", POSITIVE, "Noise of a core's value, in the output's units.", "measured"),
    _option("--prior-length", POSITIVE, "Distance over which the scene is alike.", "learnt"),
    _option("--prior-kappa", POSITIVE, "The scene's smoothness.", "learnt"),
    _option("--prior-variance", POSITIVE, "The scene's variance.", "learnt"),
    _option("--prior-mean", float, "The scene's mean.", "learnt"),
    _option("--prior-units", click.Choice(["pitch", "px"]), "Of --prior-length.", "pitch"),
)
