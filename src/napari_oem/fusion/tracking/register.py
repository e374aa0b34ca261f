"""Where each frame lies, how bright it is, and whether it is fit to use."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_oem.fusion.tracking.adjustment import Graph
from napari_oem.fusion.tracking.faults import judge
from napari_oem.fusion.tracking.tracker import Tracker, links_at
from napari_oem.progress import Progress, report
from napari_oem.registration.matching import Matcher
from napari_oem.registration.preview import Preview

BLANK = "blank"


class Previews(Protocol):
    """A clip, as far as tracking needs it."""

    matcher: Matcher
    pitch: float
    channels: int

    def preview(self, index: int) -> Preview:
        """Frame `index`, ready to be matched."""


@dataclass(frozen=True, eq=False)
class Registration:
    """Arrays have a row for each of `frames`, which are numbers in the clip."""

    frames: np.ndarray
    positions: np.ndarray  # (T, 2) pixels, comparable within a piece.
    pieces: np.ndarray  # (T,) Frames that are connected share a number.
    gains: np.ndarray  # (T, C) A frame shows gain * scene + offset.
    offsets: np.ndarray
    faults: dict[int, str]  # By row: why a frame is not to be used.

    @property
    def usable(self) -> np.ndarray:
        """``(T,)`` bool: the frames with no fault."""
        return ~np.isin(np.arange(len(self.frames)), list(self.faults))

    def shifts_from(self, row: int) -> np.ndarray:
        """``(T, 2)`` shifts from the frame in `row`. NaN for frames of other pieces."""
        connected = self.pieces == self.pieces[row]
        shifts = np.where(connected[:, None], self.positions - self.positions[row], np.nan)
        shifts[row] = 0.0
        return shifts


def register(
    clip: Previews,
    frames: Sequence[int],
    looking_back: int,
    *,
    shifts: np.ndarray | None = None,
    preview_of: Callable[[int], Preview] | None = None,
    progress: Progress | None = None,
) -> Registration:
    """Match each of the `frames` with `looking_back` before it, and adjust them all together.

    With `shifts`, a row for each frame, only brightness and faults are found.
    """
    count, faults = len(frames), dict[int, str]()

    def previews() -> Iterator[tuple[int, Preview]]:
        for row, index in enumerate(frames):
            report(progress, row / count, "Matching the frames")
            preview = (preview_of or clip.preview)(index)
            if shifts is not None and np.isnan(shifts[row]).any():
                faults[row] = "no shift was given"
            elif preview.fault and (shifts is None or preview.fault != BLANK):
                faults[row] = preview.fault
            else:
                yield row, preview

    if shifts is None:
        tracker = Tracker(clip.matcher, count, looking_back)
        for row, preview in previews():
            tracker.add(row, preview)
        graph = Graph(count, tracker.links, clip.pitch)
    else:
        graph = Graph(count, links_at(clip.matcher, previews(), shifts, looking_back), clip.pitch)
    unfit, graph = judge(graph)
    faults |= unfit
    usable_links = graph.only(np.isin(graph.ends, list(unfit)).sum(axis=1) == 0)
    gains, offsets = usable_links.brightness(clip.channels)
    if shifts is None:
        positions, pieces = graph.positions(), graph.pieces()
    else:
        positions, pieces = shifts, np.zeros(count, int)
    return Registration(np.array(frames), positions, pieces, gains, offsets, faults)
