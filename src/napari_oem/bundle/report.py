"""A calibration at a glance: its figures, advice and plots."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from napari_oem.bundle.calibrated import Calibrated
from napari_oem.bundle.coverage import blind_patches, unresolved_advice, unresolved_part
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.bundle.pixels.pictures import size_text
from napari_oem.model.coupling import Coupling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NEIGHBOUR = 1.35  # Pitches.
_GAP_RADII = (0.85, 4.0)  # Pitches: an empty circle that would hold a core, but no other bundle.
_PATCHES_NAMED = 5
_MANY_SATURATED = 0.002
_MANY_DEAD = 0.03
_MANY_CROWDED = 0.005
_MANY_FAULTY = 0.001
_NOISY = 0.02
_FEW_GREY_LEVELS = 40
_FINE_PITCH = 4.0
_WIDE_SPOT = 0.36  # Pitches.
_UNEVEN = 0.35  # The dimmest twentieth of the cores, against the median.
_STRONG_BACKGROUND = 0.9


class CalibrationReport:
    """What `Calibration.report` returns. ``str()`` gives its text, and `figure` its plots.

    Attributes
    ----------
    advice : tuple of str
        What would make the calibration better, the most pressing first.
    """

    def __init__(self, calibration: Calibrated) -> None:
        self._calibration = calibration
        cores, count = calibration.cores, len(calibration.gain)
        self._saturated = calibration.saturated
        self._dead = calibration.dead & ~self._saturated
        live = ~calibration.dead
        self._gains = calibration.gain.reshape(count, -1)[live]
        self._noise = calibration.flat_noise.reshape(count, -1)[live]
        tree = KDTree(cores)
        distances = tree.query(cores, k=min(7, count))[0][:, 1:]
        self._crowded = float(np.mean(distances[:, 0] < calibration.pitch / 2))
        self._spacings = distances[distances < _NEIGHBOUR * calibration.pitch]
        self._gaps = _gaps(cores, calibration.pitch)
        self._blind, self._unresolved = blind_patches(calibration), unresolved_part(calibration)

        field = calibration.field
        at = tuple(np.clip(np.rint(cores[live]), 0, np.subtract(field.shape, 1)).astype(int).T)
        flat = field.flat.sum(axis=0)
        black = min(dark_level(flat), float(np.median(flat[at])))
        self._peak = float(np.median(field.flat[:, at[0], at[1]], axis=1).max())
        self._background_share = None
        if field.background is not None:
            glow = field.background.sum(axis=0)[at] - black
            share = np.median(glow) / max(np.median(flat[at] - black), 1e-30)
            self._background_share = float(np.clip(share, 0, 1))
        self.advice = tuple(self._advise())

    def __str__(self) -> str:
        lines = [f"{name}: {value}".replace(" \n", "\n") for name, value in self._facts()]
        advice = [f"- {each}" for each in self.advice] or ["- Nothing to mend."]
        return "\n".join([*lines, "", "Advice:", *advice])

    __repr__ = __str__

    def figure(self) -> "Figure":
        """The gain map, a close-up of the cores on the flat, and spacing, noise and coupling."""
        from napari_oem.bundle.report_figure import draw

        return draw(self._calibration, self._gaps, self._spacings, self._noise)

    def _facts(self) -> Iterator[tuple[str, str]]:
        calibration = self._calibration
        field = calibration.field
        count, dead = len(self._dead), int(self._dead.sum()) + len(self._gaps)
        yield "Cores", f"{count:,} in {size_text(calibration.shape)}"
        yield "Pitch", f"{calibration.pitch:.2f} px, spread {self._spacings.std():.2f} px"
        if size := calibration.pixel_size:
            yield (
                "Pixel size",
                f"{size:.4g} µm, so cores lie {size * calibration.pitch:.3g} µm apart",
            )
        yield "Dead cores or gaps", f"{dead:,} ({_percent(dead / count)})"
        if self._blind:
            named = "".join(f"\n  {patch}" for patch in self._blind[:_PATCHES_NAMED])
            more = len(self._blind) - _PATCHES_NAMED
            yield "Wide patches without live cores", named + (f"\n  and {more} more" * (more > 0))
        if part := self._unresolved:
            yield "Out of focus", f"{_percent(part.share)} of the lit bundle, at the {part.side}"
        saturated = self._saturated
        yield "Saturated cores", f"{saturated.sum():,} ({_percent(saturated.mean())})"
        noise = np.median(self._noise, axis=0)
        if calibration.flat_field:
            low, high = np.quantile(self._gains, [0.05, 0.95], axis=0)
            ranges = (f"{a:.2f} to {b:.2f}" for a, b in zip(low, high, strict=True))
            yield "Gain of 90% of cores", _by_channel(ranges)
            yield "Noise of a core in one flat", _by_channel(_percent(each) for each in noise)
        else:
            yield "Gain", "not measured (no flat-fielding)"
            yield "Noise of a core", _by_channel(f"{each:.2g} grey levels" for each in noise)
        yield "Flat", _pictures(calibration.field.flat_repeats)
        if self._background_share is None:
            yield "Background", "none"
        else:
            share = f"{self._background_share:.0%} of the flat"
            yield "Background", f"{_pictures(field.background_repeats)}, {share}"
        couplings = calibration.couplings[: 1 if len(set(calibration.couplings)) == 1 else None]
        yield "Coupling", _by_channel(_shares(each, calibration.pitch) for each in couplings)

    def _advise(self) -> Iterator[str]:
        if self._unresolved:
            yield unresolved_advice(self._unresolved)
        if self._blind:
            yield (
                f"In a patch of {self._blind[0]}, the cores are dead or deleted, so the picture "
                "there is a guess: clean both ends of the probe, or keep the subject clear of it."
            )
        yield from self._on_exposure()
        yield from self._on_optics()
        calibration = self._calibration
        if not calibration.flat_field:
            yield "Gains are not corrected: record a flat to remove the cores' mottle."
        elif self._background_share is None:
            yield "No background was given: record one if the fibre glows or the dark is not 0."
        elif self._background_share > _STRONG_BACKGROUND:
            yield (
                f"The background is {self._background_share:.0%} of the flat: "
                "use a brighter target for the flat."
            )
        if all(each == Coupling() for each in calibration.couplings):
            yield "The coupling is the default, from another bundle: measure your own."

    def _on_exposure(self) -> Iterator[str]:
        calibration = self._calibration
        saturated = self._saturated.mean()
        if saturated > _MANY_SATURATED:
            yield f"{_percent(saturated)} of cores are saturated: shorten the exposure."
        for channel in calibration.unlit_channels:
            yield f"Channel {channel} is dark in the flat: record a flat that lights it."
        # Only a camera's own whole grey levels say how much of its range is used.
        is_whole = calibration.field.flat_repeats > 1 or self._peak == round(self._peak)
        if is_whole and 2 < self._peak < _FEW_GREY_LEVELS:
            yield f"Cores reach only grey level {self._peak:.0f}: lengthen the exposure."
        noise = np.median(self._noise, axis=0).max() / np.sqrt(calibration.field.flat_repeats)
        if calibration.flat_field and noise > _NOISY:
            yield (
                f"The flat's noise of {_percent(noise)} passes into every picture: "
                "average more repeats, or use more light."
            )
        faulty = calibration.field.faulty.mean()
        if faulty > _MANY_FAULTY:
            yield f"{_percent(faulty)} of pixels are hot or NaN, and left out: check the camera."

    def _on_optics(self) -> Iterator[str]:
        calibration = self._calibration
        dead = (self._dead.sum() + len(self._gaps)) / len(self._dead)
        if dead > _MANY_DEAD:
            yield f"{_percent(dead)} of cores are dead or missing: clean both ends of the probe."
        if self._crowded > _MANY_CROWDED:
            yield (
                f"{_percent(self._crowded)} of cores lie within half a pitch of another: "
                "check the points against the flat."
            )
        if calibration.spot.width > _WIDE_SPOT * calibration.pitch:
            yield "Neighbouring spots overlap, which adds noise: refocus the camera on the cores."
        if calibration.pitch < _FINE_PITCH:
            yield f"Cores are under {_FINE_PITCH:g} px apart: magnify more, or turn binning off."
        dimmest = np.quantile(self._gains.mean(axis=1), 0.05)
        if dimmest < _UNEVEN:
            yield (
                f"One core in 20 gets under {max(dimmest, 0.01):.0%} of the usual light, and will "
                "be noisy: light the bundle more evenly."
            )


def _gaps(cores: np.ndarray, pitch: float) -> np.ndarray:
    """``(M, 2)`` places inside the bundle where a core would fit: a dead one shows no spot."""
    try:
        mesh = Delaunay(cores)
    except QhullError:  # Cores in one row enclose nothing.
        return np.empty((0, 2))
    corner, first, second = (cores[mesh.simplices] @ [1, 1j]).T
    first, second = first - corner, second - corner
    with np.errstate(divide="ignore", invalid="ignore"):
        arms = (abs(first) ** 2 * second - abs(second) ** 2 * first) / (first.conj() * second).imag
        arms /= 2j
    wide = np.flatnonzero((abs(arms) > _GAP_RADII[0] * pitch) & (abs(arms) < _GAP_RADII[1] * pitch))
    centres = (corner + arms)[wide[np.argsort(-abs(arms[wide]))]]
    places = np.column_stack([centres.real, centres.imag])
    # Notches in the rim are no gaps.
    margins = pitch * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    places = places[(mesh.find_simplex(places[:, None] + margins) >= 0).all(axis=1)]
    # The triangles of one gap have nearly the same centre.
    keep = np.ones(len(places), bool)
    for earlier, later in sorted(KDTree(places).query_pairs(0.7 * pitch)):
        keep[later] &= not keep[earlier]
    return places[keep]


def _shares(coupling: Coupling, pitch: float) -> str:
    if coupling.alpha == 0:
        return "none"
    own, first, second = coupling.shares(pitch)
    return f"{own:.0%} stays, {first:.0%} to the first ring, {second:.0%} to the second"


def _by_channel(texts: Iterable[str]) -> str:
    listed = list(texts)
    if len(listed) == 1:
        return listed[0]
    return "".join(f"\n  channel {channel}: {text}" for channel, text in enumerate(listed))


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.0295 or share == 0 else f"{100 * share:.2g}%"


def _pictures(count: int) -> str:
    return "1 picture" if count == 1 else f"mean of {count} pictures"
