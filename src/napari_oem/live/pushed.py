"""Frames that another program hands over."""

import itertools
import math
import queue
import time
import warnings

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError, OEMWarning
from napari_oem.live.frames import MOST_BYTES_WAITING, PATIENCE, Frame, Frames
from napari_oem.numerics.axes import has_channel_axis


class PushedFrames:
    """A source for `Session` that you feed, from your own driver's loop or callback.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> source = oem.live.PushedFrames()
    >>> with oem.live.Session(source) as session:
    ...     source.push(np.zeros((48, 64), "uint16"))
    ...     session.next_view().frame.pixels.shape
    (48, 64)
    """

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[Frame] = queue.SimpleQueue()
        self._numbers = itertools.count()

    def push(self, frame: ArrayLike, timestamp: float | None = None) -> None:
        """Hand over a frame, without waiting. It is copied, so its buffer may be used again.

        Parameters
        ----------
        frame : (H, W[, channels]) array
        timestamp : float, optional
            When it was taken, in seconds from any zero. By default, now.
        """
        arrival, given = time.perf_counter(), np.asarray(frame)
        is_picture = given.ndim == 2 or (given.ndim == 3 and has_channel_axis(given.shape))
        if not (is_picture and given.size and given.dtype.kind in "buif"):
            raise InputError(
                f"A frame of shape {given.shape} and type {given.dtype} is no picture. Give real "
                f"numbers as (rows, columns), with up to {MAX_CHANNELS} channels on a last axis."
            )
        pixels = given.astype("u1" if given.dtype.kind == "b" else given.dtype.newbyteorder("="))
        taken = arrival if timestamp is None else float(timestamp)
        if not math.isfinite(taken):
            raise InputError(f"A time stamp must be a number of seconds, not {timestamp!r}.")
        number = next(self._numbers)
        if self._waiting.qsize() * pixels.nbytes > MOST_BYTES_WAITING:
            warnings.warn("A frame was dropped: no session is keeping up.", OEMWarning, 2)
        else:
            self._waiting.put(Frame(pixels, number, taken, arrival))

    def frames(self) -> Frames:
        """What was pushed, in order."""
        while True:
            try:
                yield self._waiting.get(timeout=PATIENCE)
            except queue.Empty:
                yield None
