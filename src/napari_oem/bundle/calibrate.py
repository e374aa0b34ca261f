"""From a flat image to a `Calibration`."""

import warnings
from collections.abc import Sequence
from numbers import Real

from numpy.typing import ArrayLike

from napari_oem.bundle.calibration import (
    Calibration,
    check_lengths,
    couplings_by_channel,
    with_noise_of,
)
from napari_oem.bundle.coverage import unresolved_advice, unresolved_part
from napari_oem.bundle.detection.find_cores import find_cores, spot_of
from napari_oem.bundle.detection.out_of_focus import with_blurred_part
from napari_oem.bundle.pixels.depth import check_bit_depth
from napari_oem.bundle.pixels.flat import average
from napari_oem.bundle.pixels.pictures import Repeats
from napari_oem.defaults import MAX_PIXELS, READING, READINGS
from napari_oem.errors import InputError, OEMWarning
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import as_cores
from napari_oem.progress import Progress, report, span

_REPEATS_FOR_NOISE = 5


def calibrate(
    flat: ArrayLike,
    *,
    background: ArrayLike | None = None,
    pitch: float | None = None,
    coupling: Coupling | Sequence[Coupling] | None = None,
    cores: ArrayLike | None = None,
    flat_field: bool = True,
    reading: str = READING,
    pixel_size: float | None = None,
    core_spacing: float | None = None,
    bit_depth: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Find a bundle's cores, and measure how much light each passes.

    Parameters
    ----------
    flat : (H, W[, C]) or (T, H, W[, C]) array
        The evenly lit bundle, or a stack of repeats. A clip of a moving scene will do too.
    background : array, optional
        The bundle with nothing in view, or a stack of repeats.
    pitch : float, optional
        Rough distance between neighbouring cores, in pixels. By default it is found.
    coupling : Coupling, or one for each channel, optional
        The leak between cores, kept for deconvolution. By default the published one.
    cores : (N, 2) array, optional
        Centres as (row, column) in pixels, used exactly and in order. Skips detection.
    flat_field : bool
        If false, only positions are taken from `flat`, so a frame can be its own flat. Values
        then stay in grey levels.
    reading : {"unmixed", "weighted", "maximum"}
        How a core's value is read. "unmixed" is least squares over its spot and those that
        overlap it, "weighted" ignores the overlap, and "maximum" is the brightest pixel.
    pixel_size : float, optional
        µm at the sample from one pixel to the next. It gives every result its scale.
    core_spacing : float, optional
        µm at the sample between neighbouring cores, in place of `pixel_size`.
    bit_depth : int, optional
        How many bits the camera fills in 16-bit pictures. It is needed only if the flat,
        background and frames differ in depth, and their files do not say how.
    progress : callable, optional

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If no cores show, with the reason.

    Warns
    -----
    OEMWarning
        If part of the lit bundle is out of focus, or if bit depths had to be guessed.

    Notes
    -----
    The pitch, from 2.5 to 80 px, is read off the ring in the flat's spectrum. Cores are the peaks
    of a filter tuned to it, refitted with their neighbours' light removed, which also finds dim and
    merged ones. One that passes under 12% of its neighbours' light is dead. Hot and NaN pixels get
    no weight, nor do the first 40 of the top row, where some cameras stamp counters. Channels share
    cores, but not gains, noise or coupling. A raw Bayer picture is read as grey.

    - **With no flat**, a frame with ``flat_field=False`` gives positions only, and uneven gains
      show as grain. A clip in which the probe moves far, in more than one direction, gives gains
      too; 1.0 is then its mean brightness.
    - **Where the bundle is out of focus** and no cores show, stand-ins on a lattice read the pixels
      (`Calibration.unresolved`). The detail that the blur hides, taken to be as strong as in the
      sharp part, counts as their noise. Under a blur of well over a pitch, that is too little.
    - **Spots merge** above a standard deviation of about 0.35 pitch, and cores are missed. From
      0.45 the flat is refused: use `smooth`. A perfectly regular bundle finer than 2 px can make a
      moiré that passes for cores.

    Examples
    --------
    >>> import napari_oem as oem
    >>> from napari_oem.simulation import Probe
    >>> probe = Probe((128, 128), pitch=5.0)
    >>> round(oem.calibrate(probe.flat(), background=probe.background()).pitch)
    5
    """
    if reading not in READINGS:
        raise InputError(f"reading must be one of {', '.join(READINGS)}, not {reading!r}.")
    if pitch is not None and not (isinstance(pitch, Real) and 1 < pitch < MAX_PIXELS**0.5):
        raise InputError(f"The pitch must be more than 1 pixel, not {pitch!r}. Or leave it out.")
    check_lengths(pixel_size, core_spacing)
    check_bit_depth(bit_depth)
    report(progress, 0.0, "Reading the flat")
    flats = Repeats(flat, "flat")
    backgrounds = None if background is None else Repeats(background, "background")
    field = average(flats, backgrounds, span(progress, 0.0, 0.2), bit_depth)
    couplings = couplings_by_channel(coupling, len(field.flat))
    picture, usable = field.grey(), ~(field.faulty | field.clipped)
    if cores is not None:
        cores = as_cores(cores)
        spot = spot_of(picture, usable, cores, pitch)
    elif picture.min() == picture.max():
        raise InputError(
            "The flat is blank: every pixel is the same. Record the lit bundle, "
            "with an exposure that does not saturate it."
        )
    else:
        cores, spot, spacing = find_cores(
            picture, usable, pitch, even=flat_field, progress=span(progress, 0.2, 0.75)
        )
        cores = with_blurred_part(cores, spacing, field, picture)
    report(progress, 0.75, "Measuring the gains")
    calibration = Calibration(field, cores, spot, couplings, flat_field=flat_field, reading=reading)
    if len(flats) > 1:
        calibration = with_noise_of(calibration, list(flats.at_most(_REPEATS_FOR_NOISE)))
    if len(flats) > 2 and flat_field:
        from napari_oem.bundle.readout.clip_gains import without_scene  # Slow to import.

        corrected = without_scene(calibration, flats, span(progress, 0.8, 1.0))
        if corrected is not None:
            calibration = Calibration(
                corrected, cores, spot, couplings, flat_field=True, reading=reading
            )
    for channel in calibration.unlit_channels:
        warnings.warn(
            f"Channel {channel} of the flat (counting from 0) is dark, so it borrows the "
            "others' gains. Record a flat that is lit in every channel that you use.",
            OEMWarning,
            stacklevel=2,
        )
    if part := unresolved_part(calibration):
        warnings.warn(unresolved_advice(part), OEMWarning, stacklevel=2)
    report(progress, 1.0, "Calibrated")
    calibration = calibration.with_bit_depth(bit_depth)
    return calibration.with_pixel_size(pixel_size, core_spacing=core_spacing)
