"""The "Advanced" settings of the three methods, as keywords for the library."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, SpinBox, Widget

import napari_oem as oem
from napari_oem import defaults
from napari_oem.methods import METHODS, method_named
from napari_oem.plugin.forms.fields import OptionalNumber, keep_narrow

_LEARNT = "learnt from the frame"


def method_field() -> ComboBox:
    """The library's `method`."""
    return keep_narrow(
        ComboBox(
            name="method",
            label="Method",
            choices=[(method.label, name) for name, method in METHODS.items()],
            value=defaults.METHOD,
            tooltip="VB suits most work. ADMM keeps dark specimens from going below zero.\n"
            "MCMC does too, and gives the most faithful uncertainty, but takes far longer.",
        )
    )


def adaptive_field(default: bool = defaults.ADAPTIVE) -> CheckBox:
    """The library's `adaptive` keyword."""
    return CheckBox(
        name="adaptive",
        text="Adaptive: follow the scene's edges",
        value=default,
        tooltip="Keeps edges sharp and blank regions quiet, with an uncertainty to match.\n"
        "Untick it for the paper's model, which treats the whole frame alike.",
    )


def prior_words(adaptive: bool) -> str:
    """For a report."""
    return "adaptive prior" if adaptive else "stationary prior (not adaptive)"


class PriorFields:
    """ℓ and κ, either of which may be left to be learnt."""

    def __init__(self) -> None:
        self.length = OptionalNumber(
            "length",
            blank=_LEARNT,
            label="Detail (pitches)",
            tooltip="The size of typical detail in the specimen (ℓ), in core spacings.\n"
            "Tissue is usually 2 to 4. Larger gives a smoother picture.",
        )
        self.kappa = OptionalNumber(
            "kappa",
            blank=_LEARNT,
            label="Smoothness (0–2)",
            tooltip="How gently brightness changes in the specimen (κ).\n"
            "1 suits sharp edges and 2 soft blobs. Tissue is usually about 1.6.",
        )
        self.fields: list[Widget] = [self.length, self.kappa]

    def read(self) -> dict[str, Any]:
        """The keywords of `Prior` that the user has filled in."""
        given = {"length": self.length.number(), "kappa": self.kappa.number()}
        return {name: value for name, value in given.items() if value is not None}


class MethodFields:
    """The settings of `methods`. Only those of `method()` are shown and read.

    Given an `adaptive_field`, which the widget lays out itself, the settings include it.
    """

    def __init__(
        self, method: Callable[[], str], methods: tuple[str, ...], adaptive: CheckBox | None = None
    ) -> None:
        self._method, self._adaptive = method, adaptive
        self._prior = PriorFields()
        self._coupling = ComboBox(
            name="coupling",
            label="Coupling",
            choices=[("As calibrated", "calibrated"), ("None (confocal)", "none")],
            tooltip="The leak of light between neighbouring cores, which deconvolution undoes.\n"
            "A published bundle's is assumed until you run Measure coupling.",
        )
        self._noise = OptionalNumber(
            "noise_std",
            blank="measured",
            label="Noise (flat = 1)",
            tooltip="The standard deviation of one core's value, as a fraction of the flat's\n"
            "brightness, or in grey levels without a flat. Larger gives a smoother picture.",
        )
        offered = {option for name in methods for option in method_named(name).options}
        self._own = [each for each in _own_fields() if each.name in offered]
        self.fields = [keep_narrow(self._coupling), self._noise, *self._prior.fields, *self._own]
        self.shown_when: dict[Widget, Callable[[], bool]] = {
            each: partial(self._is_used, each) for each in self._own
        }

    def read(self) -> "Settings":
        options = {
            each.name: each.number() if isinstance(each, OptionalNumber) else each.value
            for each in self._own
            if self._is_used(each)
        }
        options["noise_std"] = self._noise.number()
        if self._adaptive is not None:
            options["adaptive"] = self._adaptive.value
        if options.get("burn_in") == defaults.MCMC_BURN_IN:
            del options["burn_in"]  # The library then shortens it to suit a short run.
        options = {name: value for name, value in options.items() if value is not None}
        return Settings(self._method(), options, self._prior.read(), self.is_uncoupled())

    def is_uncoupled(self) -> bool:
        return self._coupling.value == "none"

    def _is_used(self, field: Widget) -> bool:
        return field.name in method_named(self._method()).options


class Settings:
    """A snapshot of `MethodFields`."""

    def __init__(
        self, method: str, options: dict[str, Any], prior: dict[str, Any], uncoupled: bool
    ) -> None:
        self.method, self.uncoupled = method, uncoupled
        self._options, self._prior = options, prior

    def keywords(self) -> dict[str, Any]:
        """For `restore` and `deconvolve_frame`."""
        prior = oem.Prior(**self._prior) if self._prior else None
        return {"method": self.method, "prior": prior, **self._options}

    def record(self) -> dict[str, Any]:
        """Plain values, to save with a result."""
        return {"method": self.method, **self._prior, **self._options}


def _own_fields() -> list[Any]:
    def count(name: str, label: str, value: int, least: int, tooltip: str) -> SpinBox:
        return SpinBox(name=name, label=label, value=value, min=least, max=10**9, tooltip=tooltip)

    regularisation = OptionalNumber(
        "regularisation",
        blank=_LEARNT,
        label="Smoothing (λ)",
        tooltip="The weight of smoothness against the data; it has no unit.\n"
        "Larger gives less noise and less detail.",
    )
    iterations = count(
        "max_iterations",
        "Most iterations",
        defaults.MAX_ITERATIONS,
        1,
        "Give up after this many rounds. Raise it if the method says that it did not converge.",
    )
    sweeps = count(
        "sweeps",
        "Sweeps",
        defaults.MCMC_SWEEPS,
        2,
        "How often every core is redrawn, burn-in included. More is slower and steadier.",
    )
    burn_in = count(
        "burn_in",
        "Burn-in (sweeps)",
        defaults.MCMC_BURN_IN,
        0,
        "The first sweeps, thrown away while the sampler settles.",
    )
    chains = count(
        "chains",
        "Chains",
        defaults.MCMC_CHAINS,
        1,
        "Independent runs. If they agree (R-hat near 1), the result can be trusted.",
    )
    seed = count("seed", "Seed", 0, 0, "The same seed gives the same result again.")
    step = ComboBox(
        name="step",
        label="Step",
        choices=[(name.capitalize(), name) for name in defaults.MCMC_STEPS],
        value=defaults.MCMC_STEP,
        tooltip="Gibbs is fast. Hamiltonian is the paper's step, for small bundles only.",
    )
    return [regularisation, iterations, sweeps, burn_in, chains, seed, step]
