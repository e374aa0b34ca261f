"""A camera: light to grey levels."""

from dataclasses import dataclass

import numpy as np

from napari_oem.simulation.checks import check_count, check_range


@dataclass(frozen=True, kw_only=True)
class Camera:
    """A linear sensor with shot noise, read noise and a ceiling.

    Parameters
    ----------
    bit_depth : int
        Frames are uint8 up to 8 bits and uint16 above. They saturate at ``2**bit_depth - 1``.
    exposure : float
        Peak of a typical core in the flat, as a share of the full scale. Near 1, cores saturate.
        Spots wider than about 0.3 pitch add up, and need less.
    full_well : float
        Electrons at full scale. Fewer give more shot noise.
    read_noise : float
        Standard deviation in the dark, in electrons.
    black_level : float
        Grey level in the dark, as a share of the full scale.
    hot_pixels : float
        Share of the pixels that are bright in every frame.

    Examples
    --------
    >>> from napari_oem import simulation
    >>> simulation.Probe((64, 64), camera=simulation.Camera(bit_depth=8)).flat().dtype.name
    'uint8'
    """

    bit_depth: int = 12
    exposure: float = 0.55
    full_well: float = 20_000.0
    read_noise: float = 6.0
    black_level: float = 0.02
    hot_pixels: float = 0.0

    def __post_init__(self) -> None:
        check_count("bit_depth", self.bit_depth, 1, 16)
        check_range("exposure", self.exposure, 0)
        check_range("full_well", self.full_well, 1, 1e12)
        check_range("read_noise", self.read_noise, 0)
        check_range("black_level", self.black_level, 0, 1)
        check_range("hot_pixels", self.hot_pixels, 0, 1)


def noiseless(camera: Camera, filling: np.ndarray) -> np.ndarray:
    """Float grey levels, neither rounded nor clipped, of wells filled to these shares."""
    return (filling + camera.black_level) * (2**camera.bit_depth - 1)


def record(camera: Camera, filling: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One noisy frame from wells filled, on average, to these shares."""
    electrons = random.poisson(np.minimum(filling, 2) * camera.full_well).astype(float)
    electrons += camera.read_noise * random.standard_normal(filling.shape)
    levels = np.rint(noiseless(camera, electrons / camera.full_well))
    dtype = np.uint8 if camera.bit_depth <= 8 else np.uint16
    return np.clip(levels, 0, 2**camera.bit_depth - 1).astype(dtype)
