"""A clip in which each frame is fused with its neighbours, as it is read."""

import operator
from dataclasses import replace

import numpy as np

from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.ghosts import STRICT
from napari_oem.fusion.result import Fusion, notes_on
from napari_oem.fusion.safeguard import merge_or_keep_one
from napari_oem.fusion.tracking.register import BLANK, Registration, register
from napari_oem.numerics.cache import RecentCache
from napari_oem.registration.motion import Motion
from napari_oem.registration.preview import Preview
from napari_oem.restoration.stack import lazy_stack

_KEPT_FRAMES = 8
_LOOKING_BACK = 4


class FusedStack:
    """Each frame fused with its neighbours on its own grid, as lazy arrays.

    Attributes
    ----------
    image, uncertainty : (T, H, W[, channels]) float32 dask arrays
    mask : (H, W) bool array
    origin, step, pixel_size, adaptive
        As in `Fusion`, for every frame.
    """

    def __init__(
        self,
        clip: Clip,
        known: Motion | None,
        window: int,
        grid: Grid,
        *,
        motion: str,
        adaptive: bool,
    ) -> None:
        self._clip, self._known, self._window = clip, known, min(window, len(clip))
        self._grid, self._motion, self.adaptive = grid, motion, bool(adaptive)
        self.pixel_size = grid.pixel_size
        self.mask, self.origin, self.step = grid.mask, grid.origin, grid.step
        self._recent, self._previews = RecentCache(_KEPT_FRAMES), RecentCache(window + 2)
        shape = (*self.mask.shape, *clip.restorer.fit.intensity.shape[1:])
        self.image = lazy_stack(self._image, len(self), shape)
        self.uncertainty = lazy_stack(self._uncertainty, len(self), shape)

    def __len__(self) -> int:
        return len(self._clip)

    def frame(self, index: int) -> Fusion:
        """One frame's fusion, with shifts measured from that frame. Recent ones are kept."""
        index = range(len(self))[operator.index(index)]
        return self._recent.get(index, lambda: self._fuse(index))

    def _fuse(self, index: int) -> Fusion:
        # At the clip's ends the window slides inwards, so that it never holds fewer frames.
        start = min(max(index - self._window // 2, 0), len(self) - self._window)
        frames, centre = range(start, start + self._window), index - start
        found = self._register(frames, None if self._known is None else self._known[list(frames)])
        if found.faults.get(centre) == BLANK:
            # Nothing shows that the probe moved, and what does not fit is dropped as a ghost.
            found = self._register(frames, Motion.shift(np.zeros((len(frames), 2))))
        # A blurred or deformed frame stands alone: its neighbours show another moment.
        used = found.is_placed_on(centre) & found.usable & found.usable[centre]
        used[centre] = True
        rows = np.flatnonzero(used)
        fused = merge_or_keep_one(
            self._clip,
            found,
            rows,
            centre,
            self._grid,
            model=centre,
            adaptive=self.adaptive,
            ghost_limit=STRICT,
            progress=None,
        )
        unlike = f"no match with frame {index}"
        faults = {
            frames[row]: found.faults.get(row, unlike) for row in np.flatnonzero(~used).tolist()
        }
        return replace(fused, notes=(*notes_on(faults), *found.notes, *fused.notes))

    def _register(self, frames: range, known: Motion | None) -> Registration:
        return register(
            self._clip,
            frames,
            _LOOKING_BACK,
            motion=self._motion,
            known=known,
            preview_of=self._preview,
        )

    def _preview(self, index: int) -> Preview:
        return self._previews.get(index, lambda: self._clip.preview(index))

    def _image(self, index: int) -> np.ndarray:
        return self.frame(index).image

    def _uncertainty(self, index: int) -> np.ndarray:
        return self.frame(index).uncertainty
