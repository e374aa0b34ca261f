"""The factor that takes a frame's grey levels to those of the flat."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_oem.bundle.pixels import depth
from napari_oem.bundle.pixels.pictures import Repeats


@dataclass(frozen=True)
class FrameScale:
    """`matters` unless values stay in the frame's own levels. `settled` is by kind of frame."""

    flat: depth.Depth
    matters: bool
    bit_depth: int | None = None
    settled: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        depth.check_bit_depth(self.bit_depth)

    def settled_on(self, frames: Any) -> "FrameScale":
        """With one factor for all frames like these. Itself, if they need none."""
        if not (
            self._is_open(frames) and depth.may_need_conversion(frames, self.flat, self.bit_depth)
        ):
            return self
        factor = depth.conversion(Repeats(frames, "frame").depth(), self.flat, self.bit_depth)
        kind = depth.kind_of(frames)
        if factor == 1 and kind == self.flat.kind:
            return self
        return replace(self, settled=self.settled | {kind: factor})

    def factor(self, frame: Any, planes: np.ndarray) -> float:
        """The factor for one `frame`, whose ``(C, H, W)`` `planes` decide it if nothing has."""
        kind = depth.kind_of(frame)
        if {kind, self.flat.kind} == {depth.BYTE, depth.WIDE} and self._is_open(frame):
            own = depth.depth_of(frame, [planes], "frame")
            return depth.conversion(own, self.flat, self.bit_depth, warn=False)
        return self.settled.get(kind, 1.0)

    def check(self, frame: Any, planes: np.ndarray) -> None:
        """Warn if the frame's conversion is a guess, or if it seems to need one and gets none."""
        if self.settled_on(frame)._is_open(frame):
            depth.warn_of_other_scale(depth.depth_of(frame, [planes], "frame"), self.flat)

    def _is_open(self, frames: Any) -> bool:
        return self.matters and depth.kind_of(frames) not in self.settled
