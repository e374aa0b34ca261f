"""What the parts of this package read of a `Calibration`, which itself imports them."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.model.coupling import Coupling


class Calibrated(Protocol):
    """`Calibration` documents each of these."""

    field: FlatField
    spot: Spot
    pitch: float
    pixel_size: float | None
    shape: tuple[int, int]
    channels: int
    couplings: tuple[Coupling, ...]
    flat_field: bool
    reading: str
    gain: np.ndarray
    dead: np.ndarray
    saturated: np.ndarray
    unlit_channels: tuple[int, ...]

    @property
    def cores(self) -> np.ndarray: ...

    @property
    def bit_depth(self) -> int | None: ...

    @property
    def flat_noise(self) -> np.ndarray: ...

    @property
    def unresolved(self) -> np.ndarray: ...

    def sample(self, frame: ArrayLike) -> np.ndarray: ...
