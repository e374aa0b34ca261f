"""What the package raises and warns of."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and what to do.

    Examples
    --------
    >>> import napari_oem as oem
    >>> try:
    ...     oem.read_frames("nowhere.tif")
    ... except oem.InputError as error:
    ...     print("does not exist" in str(error))
    True
    """


class OEMWarning(UserWarning):
    """The call went on, but its result needs a second look.

    Examples
    --------
    To stop at the first doubt:

    >>> import warnings
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> with warnings.catch_warnings(action="error", category=oem.OEMWarning):
    ...     restored = oem.restore(frame, calibration)
    """


class Cancelled(Exception):
    """A progress callback stopped the call.

    Examples
    --------
    >>> import napari_oem as oem
    >>> flat = oem.simulation.Probe((96, 96)).flat()
    >>> try:
    ...     oem.calibrate(flat, progress=lambda fraction, stage: False)
    ... except oem.Cancelled:
    ...     print("stopped")
    stopped
    """
