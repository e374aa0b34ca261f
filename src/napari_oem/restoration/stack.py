"""A stack whose frames are restored as they are read."""

import operator
import uuid
from collections.abc import Callable
from typing import Any, cast

import dask.array as da
import numpy as np

from napari_oem.bundle.calibration import Calibration
from napari_oem.methods import method_named
from napari_oem.numerics.cache import RecentCache
from napari_oem.progress import Progress
from napari_oem.restoration.restorer import Restorer, example_frame
from napari_oem.restoration.result import Restoration

_KEPT_FRAMES = 4
_KEPT_SAMPLED_FRAMES = 16  # MCMC takes seconds a frame.


class RestoredStack(Restoration):
    """Restored frames, as lazy arrays.

    Attributes
    ----------
    image, uncertainty : (T, H, W[, channels]) float32 dask arrays
    mask : (H, W) bool array
    fit : Deconvolution
        What was learnt on the example frame.
    """

    def __init__(
        self,
        frames: Any,
        calibration: Calibration,
        method: str,
        adaptive: bool,
        progress: Progress | None,
        options: dict[str, Any],
    ) -> None:
        self._frames = frames
        self._restorer = Restorer(
            calibration,
            example_frame(frames),
            method,
            adaptive=adaptive,
            progress=progress,
            **options,
        )
        is_slow = method_named(method).is_sampler
        self._recent = RecentCache(_KEPT_SAMPLED_FRAMES if is_slow else _KEPT_FRAMES)
        fit, mask = self._restorer.fit, self._restorer.mask
        shape = (*mask.shape, *fit.intensity.shape[1:])
        image, uncertainty = (
            cast(np.ndarray, lazy_stack(picture_at, len(self), shape))
            for picture_at in (self._image, self._uncertainty)
        )
        adapts = self._restorer.adaptive
        super().__init__(image, mask, uncertainty, fit, adapts, calibration.pixel_size)

    # Pickled as it is, where a single frame's result first works out all its parts.
    __reduce__ = object.__reduce__  # type: ignore[assignment]

    def __len__(self) -> int:
        return int(self._frames.shape[0])

    def frame(self, index: int) -> Restoration:
        """The restoration of one frame. Recent ones are kept."""
        index = range(len(self))[operator.index(index)]
        return self._recent.get(index, lambda: self._restorer(self._frames[index]))

    def _image(self, index: int) -> np.ndarray:
        return self.frame(index).image

    def _uncertainty(self, index: int) -> np.ndarray:
        return self.frame(index).uncertainty


def lazy_stack(picture_at: Callable[[int], np.ndarray], count: int, shape: tuple) -> da.Array:
    """A float32 dask array of `count` pictures, each made by ``picture_at(index)`` when read."""
    indices = da.arange(count, chunks=1).reshape(count, *[1] * len(shape))
    return indices.map_blocks(
        _Block(picture_at),
        chunks=(1, *shape),
        meta=np.empty((0,) * (len(shape) + 1), np.float32),
        name=f"restored-{uuid.uuid4().hex}",
    )


class _Block:
    """One chunk of a lazy stack. Its own token spares dask from hashing all that it refers to."""

    def __init__(self, picture_at: Callable[[int], np.ndarray]) -> None:
        self._picture_at = picture_at
        self._token = uuid.uuid4().hex

    def __call__(self, index: np.ndarray) -> np.ndarray:
        return self._picture_at(index.item())[None]

    def __dask_tokenize__(self) -> str:
        return self._token
