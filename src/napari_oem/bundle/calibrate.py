"""From a flat image to a `Calibration`."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.detection import find_cores
from napari_oem.bundle.flat import average
from napari_oem.bundle.pictures import Repeats
from napari_oem.bundle.spots import fit_spot
from napari_oem.defaults import READING, READINGS
from napari_oem.errors import InputError
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import as_cores, pitch_of
from napari_oem.progress import Progress, report, span


def calibrate(
    flat: ArrayLike,
    *,
    background: ArrayLike | None = None,
    pitch: float | None = None,
    coupling: Coupling | Sequence[Coupling] | None = None,
    cores: ArrayLike | None = None,
    flat_field: bool = True,
    reading: str = READING,
    progress: Progress | None = None,
) -> Calibration:
    """Find a bundle's cores and measure their gains."""
    if reading not in READINGS:
        raise InputError(f"reading must be one of {', '.join(READINGS)}, not {reading!r}.")
    if pitch is not None and not (isinstance(pitch, Real) and 1 < pitch < math.inf):
        raise InputError(f"The pitch must be more than 1 pixel, not {pitch!r}. Or leave it out.")
    report(progress, 0.0, "Reading the flat")
    flats = Repeats(flat, "flat")
    backgrounds = None if background is None else Repeats(background, "background")
    field = average(flats, backgrounds, span(progress, 0.0, 0.2))
    if np.ptp(field.flat, axis=(1, 2)).max() == 0:
        raise InputError("The flat is blank: every pixel is the same. Record the lit bundle.")
    usable = ~(field.faulty | field.clipped)
    if cores is None:
        cores, spot = find_cores(field.grey(), usable, pitch, span(progress, 0.2, 0.75))
    else:
        cores = as_cores(cores)
        everywhere = np.arange(len(cores))
        spot = fit_spot(field.grey(), usable, KDTree(cores), pitch or pitch_of(cores), everywhere)
    report(progress, 0.75, "Measuring the gains")
    calibration = Calibration(field, cores, spot, coupling, flat_field=flat_field, reading=reading)
    report(progress, 1.0, "Calibrated")
    return calibration
