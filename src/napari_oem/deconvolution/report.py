"""A `Deconvolution` in words and as a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_oem.deconvolution.admm import TOLERANCE
from napari_oem.defaults import CHANNEL_COLOURS
from napari_oem.methods import METHODS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RGB = ("red", "green", "blue")
_VARIANCES = {"noise_variance": "noise σ", "prior_variance": "contrast γ"}


def summary(fit: Any) -> str:
    """What was learnt for each channel."""
    if len(fit.channels) == 1:
        return _channel_summary(fit.channels[0])
    return "\n".join(
        f"Channel {number}: {_channel_summary(channel)}"
        for number, channel in enumerate(fit.channels)
    )


def _channel_summary(fit: Any) -> str:
    outcome = "converged" if fit.converged else "did NOT converge"
    steps = next(iter(fit.history.values())).shape
    if METHODS[fit.method].is_sampler:
        effort = f"{steps[0]} × {steps[1]:,} sweeps"
    else:
        effort = f"{steps[0]} iteration{'s' * (steps[0] != 1)}"
    prior = fit.prior
    unit = "pitches" if prior.units == "pitch" else "px"
    lines = [
        f"{fit.method.upper()} {outcome} in {effort}.",
        f"Noise {np.nanmedian(fit.noise_std):.3g}, ℓ {prior.length:.3g} {unit}, "
        f"κ {prior.kappa:.2f}, λ {fit.regularisation:.3g}.",
    ]
    if fit.r_hat:
        r_hat = max(np.max(value) for value in fit.r_hat.values())
        samples = np.median(fit.effective_samples["intensity"])
        lines.append(f"Largest split R-hat {r_hat:.2f}; {samples:,.0f} effective samples a core.")
    return "\n".join(lines)


def figure(fit: Any, names: Sequence[str] | None = None) -> "Figure":
    """Two panels: both variances, or both of ADMM's residuals.

    Channels have the colours that napari shows them in. Three are red, green and blue, unless
    they have other `names`.
    """
    from matplotlib.figure import Figure

    plot = Figure(figsize=(4.2, 3.4), layout="constrained")
    panels = plot.subplots(2, 1, sharex=True)
    count = len(fit.channels)
    is_rgb = count == len(_RGB) and names is None
    colours = _RGB if is_rgb else CHANNEL_COLOURS if count > 1 else [None]
    names = _RGB if is_rgb else names or [f"channel {number}" for number in range(count)]
    for channel, name, colour in zip(fit.channels, names, colours, strict=False):
        draw = _draw_residuals if "primal_residual" in channel.history else _draw_variances
        draw(panels, channel, {"color": colour, "label": name.replace("$", r"\$")})
    panels[1].set_xlabel(
        "sweep (burn-in shaded)" if METHODS[fit.method].is_sampler else "iteration"
    )
    panels[1].xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if len(fit.channels) > 1:
        handles, labels = panels[0].get_legend_handles_labels()
        once_each = dict(zip(labels, handles, strict=True))
        panels[0].legend(once_each.values(), once_each.keys(), fontsize="small")
    return plot


def _draw_variances(panels: Any, fit: Any, style: dict) -> None:
    look = (
        {"linewidth": 0.6} if METHODS[fit.method].is_sampler else {"marker": "o", "markersize": 3}
    )
    for panel, (name, label) in zip(panels, _VARIANCES.items(), strict=True):
        values = np.sqrt(fit.history[name]).T
        panel.plot(np.arange(1, len(values) + 1), values, **look, **style)
        panel.set_ylabel(label)
        panel.ticklabel_format(axis="y", useOffset=False)
        if METHODS[fit.method].is_sampler:
            panel.axvspan(0, fit.burn_in, color="grey", alpha=0.2, linewidth=0)


def _draw_residuals(panels: Any, fit: Any, style: dict) -> None:
    for panel, name in zip(panels, ("primal_residual", "dual_residual"), strict=True):
        # An exact zero has no place on a log axis.
        values = np.maximum(fit.history[name], TOLERANCE / 1000)
        panel.semilogy(np.arange(1, len(values) + 1), values, marker=".", **style)
        panel.axhline(TOLERANCE, color="grey", linestyle=":")
        panel.set_ylabel(name.replace("_", " "))
