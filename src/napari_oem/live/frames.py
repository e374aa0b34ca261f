"""What every source of live frames provides."""

from collections.abc import Generator
from dataclasses import dataclass, field
from time import perf_counter
from typing import Protocol

import numpy as np

# How long a source may wait for a frame before it lets its session look up.
PATIENCE = 0.05
# Beyond this backlog, frames are dropped and counted.
MOST_BYTES_WAITING = 512 << 20


@dataclass(frozen=True, eq=False)
class Frame:
    """One raw frame.

    Attributes
    ----------
    pixels : (H, W[, channels]) array
    number : int
        The camera's count, from 0. A gap means that frames were lost on the way.
    time : float
        Seconds on the camera's clock, whose zero is arbitrary.
    arrival : float
        `time.perf_counter` when the frame reached this program.
    """

    pixels: np.ndarray
    number: int
    time: float
    arrival: float = field(default_factory=perf_counter)

    @property
    def layout(self) -> str:
        """Such as "960 × 1280 uint16". Frames of one layout can be stacked."""
        return f"{' × '.join(map(str, self.pixels.shape))} {self.pixels.dtype.name}"


Frames = Generator[Frame | None, None, None]


class FrameSource(Protocol):
    """A camera, or what stands in for one."""

    def frames(self) -> Frames:
        """Start, and give every frame in order, or None after `PATIENCE` seconds without one.

        Closing the generator stops the camera. A failure is raised as an `InputError`.
        """
        ...
