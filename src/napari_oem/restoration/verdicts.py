"""Plain verdicts on whether a frame's restoration can be trusted, each with its cure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.alignment.check import frame_offset
from napari_oem.bundle.alignment.pattern import spot_weights
from napari_oem.bundle.alignment.search import find_motion
from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.coverage import blind_patches, unresolved_part
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.bundle.pixels.pictures import planes_of
from napari_oem.deconvolution.result import Deconvolution
from napari_oem.methods import method_named
from napari_oem.numerics.neighbours import nearest_indices
from napari_oem.numerics.together import together
from napari_oem.restoration.frame import check_calibration

_MANY_SATURATED = 0.001  # Of the cores.
_BRIGHTEST = 5  # So many cores make the least feature: one lit core and its neighbours.
_LEAST_SIGNAL = 12.0  # Standard deviations. The brightest cores of pure noise reach about 4.
_FEWEST_GREY_LEVELS = 20
_MANY_NEGATIVE = 0.05  # Of the cores.
_CLEARLY = 5.0  # Standard deviations.
_STRONG_IMPRINT = 0.25  # Of the flat's pattern. An unrelated flat leaves all of it.
_VISIBLE = 0.025  # Of the picture's white.


@dataclass(frozen=True)
class Verdict:
    """One reason to doubt a result. ``str()`` gives the finding and the cure.

    Attributes
    ----------
    kind : str
        For scripts: ``"moved"``, ``"flat"``, ``"background"``, ``"saturated"``, ``"dark"``,
        ``"dead patch"``, ``"no cores"``, ``"not mixed"`` or ``"not converged"``.
    finding, cure : str
        What is wrong and what to do, as sentences.
    """

    kind: str
    finding: str
    cure: str

    def __str__(self) -> str:
        return f"{self.finding} {self.cure}"


def verdicts(
    frame: ArrayLike, calibration: Calibration, fit: Deconvolution | None = None
) -> list[Verdict]:
    """What speaks against trusting a frame's restoration, the gravest first.

    Parameters
    ----------
    frame : (H, W[, channels]) array
        The raw frame.
    calibration : Calibration
    fit : Deconvolution, optional
        A restoration's ``fit``, to judge its convergence too.

    Returns
    -------
    list of Verdict
        Each with ``kind``, ``finding`` and ``cure``. Empty if nothing is amiss.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> [verdict.kind for verdict in oem.verdicts(probe.background(seed=1), calibration)]
    ['dark']
    """
    check_calibration(calibration)
    calibration = calibration.for_frames(frame)
    of_frame, of_bundle = together(
        lambda: _on_frame(frame, calibration), lambda: [*_on_coverage(calibration)]
    )
    return of_frame + of_bundle + ([] if fit is None else [*_on_convergence(fit)])


def _on_frame(frame: ArrayLike, calibration: Calibration) -> list[Verdict]:
    cores = _CoreLight(frame, calibration)
    # Values that are read beside their cores say nothing of the light or the gains.
    found = [*_on_position(frame, calibration)] or [*_on_light(cores, calibration)]
    return [*found, *_on_saturation(cores, calibration)]


class _CoreLight:
    """A frame as the cores read it. Arrays are ``(N, channels)``."""

    def __init__(self, frame: ArrayLike, calibration: Calibration) -> None:
        self.planes = planes = planes_of(frame, calibration.shape, calibration.channels)
        shape = (len(calibration.dead), len(planes))

        def read(planes: np.ndarray) -> np.ndarray:
            return calibration.sample(np.moveaxis(planes, 0, -1)).reshape(shape)

        self.values, self.noise = read(planes), calibration.noise_std(frame).reshape(shape)
        finite = np.nan_to_num(planes, nan=0, posinf=0, neginf=0)
        self.blacks = np.array([dark_level(plane) for plane in finite], np.float32)
        levels = (self.blacks - np.float32(0.25)) * calibration.scale.factor(frame, planes)
        black = read(np.broadcast_to(levels[:, None, None], planes.shape))
        self.saturated = (np.isnan(read(finite)) & ~np.isnan(black)).any(axis=1)
        # With no background to take it off, the camera's black level passes for light.
        self.light = self.values - (black if calibration.field.background is None else 0)
        self.white = _brightest(self.values)


def _on_position(frame: ArrayLike, calibration: Calibration) -> Iterator[Verdict]:
    if not frame_offset(calibration, frame):
        return
    planes = planes_of(frame, calibration.shape, calibration.channels)
    cores, gains = calibration.cores, spot_weights(calibration.gain)
    match = find_motion(planes, calibration.field.flat, cores, gains, calibration.pitch)
    distance = float(np.median(np.hypot(*(match.motion(cores) - cores).T)))
    if match.found and distance >= 0.1:
        yield Verdict(
            "moved",
            f"The bundle has moved by {distance:.1f} px since the flat was taken.",
            "Align the cores with the frame, or record a new flat.",
        )
    else:
        yield Verdict(
            "flat",
            "The flat does not fit this frame: the cores are not on the frame's spots.",
            "Use a flat of this bundle at this magnification, and detect the cores on it again.",
        )


def _on_light(cores: _CoreLight, calibration: Calibration) -> Iterator[Verdict]:
    if np.isnan(cores.values).mean() > 0.5:
        return
    clearly_negative = cores.values < -np.maximum(_CLEARLY * cores.noise, _VISIBLE * cores.white)
    negative = clearly_negative.mean(axis=0).max()
    signal = _brightest(cores.light / cores.noise).max()
    levels = _grey_levels(cores, calibration)
    if calibration.field.background is not None and negative > _MANY_NEGATIVE:
        yield Verdict(
            "background",
            f"The background does not fit this frame: it outshines {negative:.0%} of the cores.",
            "Record the background again, with the frame's exposure and light.",
        )
    elif signal < _LEAST_SIGNAL or levels < _FEWEST_GREY_LEVELS:
        how = (
            f"are only {max(signal, 0):.0f} times their noise"
            if signal < _LEAST_SIGNAL
            else f"rise only {levels:.0f} grey levels above black"
        )
        yield Verdict(
            "dark",
            f"Too little light: the brightest cores {how}.",
            "Lengthen the exposure, use more light, or fuse several frames.",
        )
    elif calibration.flat_field and (mottle := _mottle(cores, calibration)) > _VISIBLE:
        also = ", and a background" if calibration.field.background is None else ""
        yield Verdict(
            "flat",
            f"The flat does not fit this frame: it leaves a mottle of {mottle:.0%} in the picture.",
            f"Record a new flat{also}, with the frame's focus and light.",
        )


def _on_saturation(cores: _CoreLight, calibration: Calibration) -> Iterator[Verdict]:
    for saturated, finding, cure in (
        (
            cores.saturated,
            "saturated, so the brightest parts are filled in from around them and may be too dim.",
            "Shorten the exposure, or use less light.",
        ),
        (
            calibration.saturated & calibration.flat_field,
            "saturated in the flat, so their gains are unsure.",
            "Record the flat again with less light.",
        ),
    ):
        count, share = int(saturated.sum()), saturated.mean()
        if count > 1 and share > _MANY_SATURATED:
            yield Verdict("saturated", f"{count:,} cores ({share:.1%}) are {finding}", cure)


def _on_coverage(calibration: Calibration) -> Iterator[Verdict]:
    if part := unresolved_part(calibration):
        yield Verdict(
            "no cores",
            f"No cores show in {max(part.share, 0.01):.0%} of the lit bundle, at the {part.side}, "
            "so the picture is blurred there.",
            "Refocus the camera on the cores, and record a new flat.",
        )
    if patches := blind_patches(calibration):
        others = f" It is the largest of {len(patches)}." if len(patches) > 1 else ""
        yield Verdict(
            "dead patch",
            f"A wide patch of dead or deleted cores is only guessed at: {patches[0]}.{others}",
            "Measure nothing there. Clean the probe's ends, or detect the cores again.",
        )


def _on_convergence(fit: Deconvolution) -> Iterator[Verdict]:
    if fit.converged:
        return
    if method_named(fit.method).is_sampler:
        yield Verdict(
            "not mixed",
            "The chains have not mixed, so the picture and its uncertainty are unsettled.",
            "Run more sweeps, with a longer burn-in.",
        )
    else:
        yield Verdict(
            "not converged",
            f"{fit.method.upper()} stopped before it had converged.",
            "Allow more iterations, or fix the prior's detail and smoothness.",
        )


def _brightest(values: np.ndarray) -> np.ndarray:
    """Each channel's level that a few cores reach, so that no hot pixel sets it."""
    return np.sort(np.nan_to_num(values), axis=0)[-min(_BRIGHTEST, len(values))]


def _grey_levels(cores: _CoreLight, calibration: Calibration) -> float:
    """How far the brightest cores rise above black, if the frame is in whole grey levels."""
    centres = np.clip(np.rint(calibration.cores), 0, np.subtract(calibration.shape, 1)).astype(int)
    peaks = cores.planes[:, centres[:, 0], centres[:, 1]].T.astype(float)
    if (peaks != np.rint(peaks)).any():
        return np.inf
    return float((_brightest(peaks) - cores.blacks).max())


def _mottle(cores: _CoreLight, calibration: Calibration) -> float:
    """How strongly the flat's own pattern shows in the values, as a share of their white.

    No specimen knows which cores are bright in the flat. So if those cores read darker or
    brighter than their neighbours, the flat is at fault.
    """
    positions = calibration.cores
    near = nearest_indices(positions, positions, min(7, len(positions)))[:, 1:]
    gains = calibration.gain.reshape(cores.values.shape)
    worst = 0.0
    for values, gain in zip(cores.values.T, gains.T, strict=True):
        around = values[near].mean(axis=1)
        usable = np.isfinite(values + around) & (gain > 0) & (gain[near] > 0).all(axis=1)
        around, excess = around[usable], (values - around)[usable]
        pattern = np.log(gain[usable]) - np.log(gain[near[usable]]).mean(axis=1)
        # Specks and dim cores at the rim must not outvote the rest.
        limit = np.quantile(np.abs(pattern), 0.95) if len(pattern) else 0.0
        imprint = around * np.clip(pattern, -limit, limit)
        power = imprint @ imprint
        if not (power > 0 and cores.white.max() > 0):
            continue
        slope = abs(imprint @ excess) / power
        doubt = np.linalg.norm(imprint * excess) / power
        if slope > max(_STRONG_IMPRINT, _CLEARLY * doubt):
            # The imprint's size where the picture is bright.
            size = np.sqrt(np.average(imprint**2, weights=around**2))
            worst = max(worst, slope * size / cores.white.max())
    return float(worst)
