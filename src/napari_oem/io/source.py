"""What every format's reader provides, and the checks that they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from napari_oem.defaults import MAX_PIXELS
from napari_oem.errors import InputError


class Source(ABC):
    """The frames of one file as they are stored. Picklable, and safe to read from any thread."""

    path: Path
    format: str
    count: int
    frame_shape: tuple[int, ...]
    dtype: np.dtype
    pixel_size: tuple[float, float] | None = None
    frame_times: np.ndarray | None = None
    channel_names: tuple[str, ...] | None = None
    is_rgb = False

    @abstractmethod
    def read(self, index: int) -> np.ndarray:
        """Frame `index`, (H, W) or (H, W, C)."""


@contextmanager
def blaming(path: Path, action: str) -> Iterator[None]:
    """Turn whatever a decoder raises on damaged bytes into an `InputError` that names the file."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be {action}: {cause}. If it is cut short or damaged, copy it again."
        ) from error


def check_frame(path: Path, frame_shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse what is no picture, or is over the limits, before any pixel is read."""
    if math.prod(frame_shape[:2]) > MAX_PIXELS:
        raise InputError(f"{path} claims frames of {frame_shape}, over the limit.")
