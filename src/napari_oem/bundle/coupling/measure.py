"""Measuring how much light leaks between a bundle's cores."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.coupling.from_edges import coupling_from_edges
from napari_oem.bundle.coupling.from_spots import coupling_from_spots
from napari_oem.bundle.coupling.rings import Rings
from napari_oem.bundle.pixels.pictures import Repeats
from napari_oem.defaults import COUPLING_TARGET, COUPLING_TARGETS
from napari_oem.errors import InputError, OEMWarning
from napari_oem.model.coupling import Coupling
from napari_oem.progress import Progress, report, span

_METHODS = {"spots": coupling_from_spots, "edges": coupling_from_edges}
_MOST_FRAMES = {"spots": 128, "edges": 4}


def measure_coupling(
    frames: ArrayLike,
    calibration: Calibration,
    target: str = COUPLING_TARGET,
    *,
    progress: Progress | None = None,
) -> Coupling | tuple[Coupling, ...]:
    """Measure the leak between cores from frames of a known kind of target.

    Parameters
    ----------
    frames : (H, W[, C]) or (T, H, W[, C]) array
        Raw frames. A long stack is thinned evenly, to 128 frames of spots or 4 of edges.
    calibration : Calibration
        Of the same probe. Its own coupling plays no part.
    target : {"spots", "edges"}
        ``"spots"``: one core is lit in each frame, or a few that lie far apart.
        ``"edges"``: an opaque target with sharp edges, such as a resolution chart. Blur from a
        target that is out of focus counts as coupling.
    progress : callable, optional
        ``progress(fraction, stage)``; it cancels by returning False.

    Returns
    -------
    Coupling, or a tuple with one for each channel
        In pitches. Give it to `Calibration.with_coupling`. A channel that does not show the target
        keeps the calibration's coupling, with a warning.

    Examples
    --------
    >>> import napari_oem as oem
    >>> from napari_oem.simulation import Probe, chart
    >>> probe = Probe(coupling=oem.Coupling.from_shares(0.8, 0.19, 0.01))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> coupling = oem.measure_coupling(probe.frame(chart()), calibration, "edges")
    >>> round(coupling.shares()[0], 1)
    0.8
    """
    if target not in COUPLING_TARGETS:
        raise InputError(f"target must be 'spots' or 'edges', not {target!r}.")
    if not isinstance(calibration, Calibration):
        raise InputError("measure_coupling needs a Calibration. Make one with calibrate(flat).")
    calibration = calibration.for_frames(frames)
    values = _core_values(Repeats(frames, "frame"), calibration, _MOST_FRAMES[target], progress)
    rings = Rings(calibration.cores, calibration.pitch)
    gains = np.nan_to_num(calibration.gain.reshape(len(calibration.cores), -1)).clip(0)
    gains[calibration.dead] = 0
    couplings, failures = list(calibration.couplings), {}
    for channel in range(len(couplings)):
        part = span(
            span(progress, 0.2, 1), channel / len(couplings), (channel + 1) / len(couplings)
        )
        try:
            couplings[channel] = _METHODS[target](
                values[..., channel], gains[:, channel], rings, part
            )
        except InputError as error:
            failures[channel] = error
    if len(failures) == len(couplings):
        raise failures[0]
    for channel, failure in failures.items():
        message = f"Channel {channel} keeps its coupling, which could not be measured. {failure}"
        warnings.warn(message, OEMWarning, stacklevel=2)
    report(progress, 1.0, "Measured the coupling")
    return tuple(couplings) if len(couplings) > 1 else couplings[0]


def _core_values(
    frames: Repeats, calibration: Calibration, most: int, progress: Progress | None
) -> np.ndarray:
    """``(T, N, C)`` values of at most `most` frames."""
    values = []
    for index, planes in enumerate(frames.at_most(most)):
        report(progress, 0.2 * index / min(len(frames), most), "Reading the frames")
        frame = np.moveaxis(planes, 0, -1)
        if index == 0:
            calibration.check_fit(frame)
        values.append(calibration.sample(frame).reshape(len(calibration.cores), -1))
    return np.array(values, dtype=float)
