"""Learning the prior's length and smoothness from known pictures."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.model.coupling import Coupling
from napari_oem.model.learning.learn import learn
from napari_oem.model.observations import observe

_FEWEST_SAMPLES = 30


def learn_from_pictures(pictures: Any, cores: np.ndarray, pitch: float) -> tuple[float, float]:
    """Average the maximum-likelihood ℓ (geometrically) and κ of each picture."""
    if len(pictures) == 0:
        raise InputError("Prior.fit needs at least one picture.")
    if np.ndim(pictures[0]) < 2:
        pictures = [pictures]
    fields = []
    for number, picture in enumerate(pictures, start=1):
        picture = np.asarray(picture, dtype=float)
        if picture.ndim != 2 or min(picture.shape) <= MAX_CHANNELS:
            raise InputError(
                f"Picture {number} has shape {np.shape(picture)}. Prior.fit takes grey (H, W) "
                "pictures: give one channel at a time."
            )
        values = ndimage.map_coordinates(picture, cores.T, order=1, cval=np.nan)
        seen = values[np.isfinite(values)]
        if len(seen) < _FEWEST_SAMPLES or np.ptp(seen) <= 1e-9 * np.abs(seen).max():
            raise InputError(
                f"Picture {number} is blank where the cores are, or too few of them fall on it. "
                "Give pictures of the camera's size that show a typical scene."
            )
        observations = observe(values, cores, pitch, Coupling.none(), noise_std=0.0)
        fields.append(learn(observations, {}).field)
    length = np.exp(np.mean([np.log(field.length) for field in fields]))
    return float(length), float(np.mean([field.kappa for field in fields]))
