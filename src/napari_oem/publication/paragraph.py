"""A paragraph for a paper's methods: the settings, the versions and the citation."""

import dataclasses
import platform
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import Any

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.deconvolution.settings import Settings
from napari_oem.errors import InputError
from napari_oem.io.export.header import as_json
from napari_oem.methods import method_named
from napari_oem.model.coupling import Coupling
from napari_oem.restoration.compare import Comparison

CITATION = (
    "A. K. Eldaly, Y. Altmann, A. Perperidis, N. Krstajić, T. R. Choudhary, K. Dhaliwal and "
    'S. McLaughlin, "Deconvolution and Restoration of Optical Endomicroscopy Images" (2017).'
)
_METHODS_IN_WORDS = {
    "vb": "variational Bayes",
    "admm": "non-negative optimisation (ADMM)",
    "mcmc": "Markov chain Monte Carlo",
}
_LIBRARIES = ("NumPy", "SciPy", "Numba")


def methods_paragraph(comparison: Comparison) -> str:
    """How a comparison's restored picture was made, in words for a paper, with the citation.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> comparison = oem.compare(frame, oem.calibrate(probe.flat()))
    >>> "variational Bayes" in oem.methods_paragraph(comparison)
    True
    """
    check_comparison(comparison)
    return describe(comparison.settings, comparison.calibration)


def check_comparison(comparison: object) -> None:
    """Raise `InputError` for any other result, which does not know how it was made."""
    if not isinstance(comparison, Comparison):
        raise InputError(
            f"Expected a Comparison, not {type(comparison).__name__}. "
            "Make one with compare(frame, calibration)."
        )


def describe(settings: Mapping[str, Any], calibration: Calibration) -> str:
    """The paragraph for the `settings` that a result records."""
    settings = as_json(settings)
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    software = (
        f"napari-oem {version('napari-oem')} (Python {platform.python_version()}, {libraries})"
    )
    sentences = [
        f"Fibre-bundle images were restored with {software}, "
        "which builds on the Bayesian model of Eldaly et al. [1].",
        *_on_calibration(calibration),
        *_on_deconvolution(settings, calibration),
        "The restored core intensities were interpolated onto the camera's pixels with a Gaussian "
        "process, which also gives each pixel's standard deviation.",
        "The prior was adaptive: a small neural network, trained only on synthetic scenes, chose "
        "its variance, length and direction place by place."
        if settings.get("adaptive")
        else "The model was stationary (not adaptive).",
    ]
    return f"{' '.join(sentences)}\n\n[1] {CITATION}"


def _on_calibration(calibration: Calibration) -> Iterator[str]:
    pitch, size = calibration.pitch, calibration.pixel_size
    at_sample = f" ({pitch * size:.3g} µm at the sample, at {size:.3g} µm a pixel)" if size else ""
    yield (
        f"The light of {(~calibration.dead).sum():,} cores, {pitch:.2f} pixels apart{at_sample}, "
        f"was read with the '{calibration.reading}' estimator."
    )
    background = (
        f"A background ({_pictures(calibration.background_repeats)}) was subtracted"
        if calibration.background_repeats
        else "No background was subtracted"
    )
    flat = (
        f"each core was divided by its value in a flat ({_pictures(calibration.flat_repeats)})"
        if calibration.flat_field
        else "the cores' gains were not corrected"
    )
    yield f"{background}, and {flat}."
    yield "Dead and saturated cores were treated as missing."


def _on_deconvolution(settings: dict[str, Any], calibration: Calibration) -> Iterator[str]:
    method = method_named(settings.get("method"))
    how = _METHODS_IN_WORDS.get(method.name, method.label)
    if method.is_sampler:
        how += f" ({_sampling(settings)})"
    yield f"Core intensities were estimated by {how}{_coupling(settings, calibration)}."
    channels = settings["learnt"]
    priors = [channel["prior"] for channel in channels]
    unit = "core spacings" if priors[0]["units"] == "pitch" else "pixels"
    figures = [
        f"ℓ = {_each(prior['length'] for prior in priors)} {unit}",
        f"κ = {_each(prior['kappa'] for prior in priors)}",
        f"a noise standard deviation of {_each(each['median_noise_std'] for each in channels)}",
    ]
    if "regularisation" in method.options:
        figures.append(f"λ = {_each(each['regularisation'] for each in channels)}")
    by_channel = ", by channel," if len(channels) > 1 else ""
    yield (
        f"The scene's covariance was proportional to exp(−(d/ℓ)^κ) at a distance d, "
        f"with{by_channel} {', '.join(figures[:-1])} and {figures[-1]}."
    )
    fixed = [words for words, is_fixed in _fixed(settings).items() if is_fixed]
    yield (
        f"Of these, we set {' and '.join(fixed)}; any others were estimated from the data."
        if fixed
        else "These were estimated from the data."
    )
    if not all(channel["converged"] for channel in channels):
        yield "The estimate had not converged."


def _fixed(settings: dict[str, Any]) -> dict[str, bool]:
    priors = [*_listed(settings.get("prior")), settings]  # The widgets record ℓ and κ by name.
    return {
        "ℓ": any(prior.get("length") is not None for prior in priors),
        "κ": any(prior.get("kappa") is not None for prior in priors),
        "the noise": settings.get("noise_std") is not None,
        "λ": settings.get("regularisation") is not None,
    }


def _coupling(settings: dict[str, Any], calibration: Calibration) -> str:
    couplings = [Coupling(**each) for each in _listed(settings.get("coupling"))]
    if all(each.alpha == 0 for each in couplings):
        return ", assuming no coupling between cores"
    couplings = couplings[: 1 if len(set(couplings)) == 1 else None]
    unit = "core spacings" if couplings[0].units == "pitch" else "pixels"
    origin = "; the software's default, from another bundle" if couplings == [Coupling()] else ""
    own = "/".join(f"{each.shares(calibration.pitch)[0]:.0%}" for each in couplings)
    return (
        f", undoing a coupling of exp(−(d/α)^β) between cores a distance d apart, with "
        f"α = {_each(each.alpha for each in couplings)} {unit} and "
        f"β = {_each(each.beta for each in couplings)} "
        f"({own} of the light stays in its core{origin})"
    )


def _sampling(settings: dict[str, Any]) -> str:
    usual: dict[str, Any] = {field.name: None for field in dataclasses.fields(Settings)} | {
        "max_iterations": defaults.MAX_ITERATIONS,
        "sweeps": defaults.MCMC_SWEEPS,
        "chains": defaults.MCMC_CHAINS,
        "step": defaults.MCMC_STEP,
        "credible_level": defaults.CREDIBLE_LEVEL,
    }
    chosen = {name: settings.get(name, value) for name, value in usual.items()}
    chosen["method"] = method_named(chosen["method"])
    run = Settings(**chosen)
    seed = "" if run.seed is None else f", seed {run.seed}"
    return (
        f"{run.chains} chain{'s' * (run.chains > 1)} of {run.sweeps:,} {run.step.capitalize()} "
        f"sweeps, the first {run.discarded:,} discarded{seed}"
    )


def _listed(setting: Any) -> list[dict[str, Any]]:
    return [each for each in (setting if isinstance(setting, list) else [setting]) if each]


def _each(numbers: Iterable[float]) -> str:
    return "/".join(f"{number:.3g}" for number in numbers)


def _pictures(count: int) -> str:
    return "one picture" if count == 1 else f"the mean of {count} pictures"
