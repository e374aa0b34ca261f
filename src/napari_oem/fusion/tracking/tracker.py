"""Following the probe along a clip: which frames overlap, and how.

Each frame is matched with the few before it, and with key frames that tile the area swept.
Only those are held, so memory follows the area and not the clip's length.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from napari_oem.registration.match import Match, show_turning
from napari_oem.registration.matching import (
    ANYWHERE,
    EXPECTED,
    ONWARD,
    STRICT,
    Matcher,
    Standard,
)
from napari_oem.registration.motion import Motion, turning
from napari_oem.registration.preview import Preview

KEY_OVERLAP = 0.65  # A frame that shares less with every key frame becomes one.
_USEFUL_OVERLAP = 0.3
DRIFT = 0.12  # Bundle widths: how far from where it is expected a frame is looked for.
_KEYS_TRIED = 24
_LINKS_TO_JUDGE = 40


class Link(NamedTuple):
    """Two frames, by their place in the clip, and how they match."""

    first: int
    second: int
    match: Match


class Tracker:
    """Takes a clip's previews in order, and gathers `links` between them.

    `looking_back` is how many of the latest frames each new one is matched with. `rough` is
    about where each frame lies, if that is known. Unless the motion is known to be `affine`,
    a shift is taken wherever it will do.
    """

    def __init__(
        self, matcher: Matcher, count: int, looking_back: int, rough: Motion | None, *, affine: bool
    ) -> None:
        self.links: list[Link] = []
        self._matcher, self._is_affine = matcher, affine
        self._latest: deque[tuple[int, Preview]] = deque(maxlen=looking_back)
        self._keys: dict[int, Preview] = {}
        # Rough motions into the scene, which only say where to look.
        self._rough = Motion.shift(np.zeros((count, 2)))
        self._pieces = np.arange(count)  # A piece is named after its first frame.
        self._velocity, self._is_guided = Motion.shift(), rough is not None
        if rough is not None:
            self._rough.matrix[:], self._pieces[:] = rough.matrix, 0

    def add(self, index: int, preview: Preview) -> None:
        """Match the next frame."""
        if self._latest and not self._is_guided:
            step = onward(self._velocity, self._matcher.window.middle)
            self._place(index, self._rough[self._latest[-1][0]] @ step)
        for age, (other, earlier) in enumerate(reversed(self._latest)):
            if self._pieces[other] == self._pieces[index]:
                self._confirm(other, earlier, index, preview)
            elif not self._join(other, earlier, index, preview, ANYWHERE) and age == 0:
                # A faint or repeating scene matches in many places, but the probe seldom jumps.
                self._join(other, earlier, index, preview, ONWARD, 0.0)
        if self._pieces[index] == index:
            self._seek_other_pieces(index, preview)
        self._tie_to_keys(index, preview)

        if self._latest and self._pieces[self._latest[-1][0]] == self._pieces[index]:
            self._velocity = self._between(self._latest[-1][0], index)
        if len(self._latest) == self._latest.maxlen:
            oldest = self._latest[0][0]
            if oldest in self._keys and np.count_nonzero(self._pieces == self._pieces[oldest]) == 1:
                del self._keys[oldest]
        self._latest.append((index, preview))

    def has_seen_turning(self) -> bool:
        """Whether the latest links show that shifts will not do."""
        return show_turning([link.match for link in self.links[-_LINKS_TO_JUDGE:]])

    def _between(self, other: int | np.ndarray, index: int) -> Motion:
        return self._rough[other].inverse() @ self._rough[index]

    def _place(self, frames: int | np.ndarray, motion: Motion) -> None:
        self._rough.matrix[frames] = motion.matrix

    def _tie_to_keys(self, index: int, preview: Preview) -> None:
        keys = np.array(
            [key for key in self._keys if self._pieces[key] == self._pieces[index]], int
        )
        overlaps = self._matcher.overlap(self._between(keys, index))
        useful = overlaps > _USEFUL_OVERLAP
        nearest = keys[useful][np.argsort(-overlaps[useful])]
        # The oldest key in view is the one that closes a loop.
        chosen = {*nearest[:2].tolist(), *keys[useful][:1].tolist()}
        for key in sorted(chosen - {other for other, _ in self._latest}):
            self._confirm(key, self._keys[key], index, preview)
        if overlaps.max(initial=0) < KEY_OVERLAP:
            if self._pieces[index] != index:
                self._seek_other_pieces(index, preview)
            self._keys[index] = preview

    def _seek_other_pieces(self, index: int, preview: Preview) -> None:
        tried = {other for other, _ in self._latest}
        keys = [key for key in self._keys if self._pieces[key] != self._pieces[index]]
        for key in [key for key in reversed(keys) if key not in tried][:_KEYS_TRIED]:
            if self._pieces[key] != self._pieces[index]:
                self._join(key, self._keys[key], index, preview, STRICT)

    def _confirm(self, other: int, earlier: Preview, index: int, preview: Preview) -> None:
        expected = self._between(other, index)
        if self._matcher.overlap(expected) > _USEFUL_OVERLAP:
            within = DRIFT * self._matcher.width
            if match := self._matcher.find(
                earlier, preview, EXPECTED, expected, within, turns=[0], affine=self._is_affine
            ):
                self.links.append(Link(other, index, match))
                if match.is_turned and not self._is_guided:
                    # A turn too slow to show between neighbours shows against an older frame.
                    self._place(index, self._rough[other] @ match.unstretched)

    def _join(
        self,
        other: int,
        earlier: Preview,
        index: int,
        preview: Preview,
        standard: Standard,
        within: float | None = None,
    ) -> bool:
        """If the two frames match, make one piece of theirs."""
        match = self._matcher.find(
            earlier, preview, standard, self._between(other, index), within, affine=self._is_affine
        )
        if match is None:
            return False
        self.links.append(Link(other, index, match))
        pieces = self._pieces[[other, index]]
        moving = self._pieces == pieces[1]
        motion = match.unstretched if self._is_affine else match.supported
        correction = self._rough[other] @ motion @ self._rough[index].inverse()
        self._place(moving, correction @ self._rough[moving])
        self._pieces[moving | (self._pieces == pieces[0])] = pieces.min()
        return True


def onward(velocity: Motion, middle: np.ndarray) -> Motion:
    """The step after `velocity`. A probe goes on turning, but a stretch comes and goes."""
    return Motion.about(middle, turning(velocity.turn), velocity.displacement(middle))


def links_at(
    matcher: Matcher, previews: Iterable[tuple[int, Preview]], motions: Motion, looking_back: int
) -> list[Link]:
    """How frames whose `motions` are known compare with the few before each."""
    latest: deque[tuple[int, Preview]] = deque(maxlen=looking_back)
    links = []
    for index, preview in previews:
        for other, earlier in latest:
            if match := matcher.at(earlier, preview, motions[other].inverse() @ motions[index]):
                links.append(Link(other, index, match))
        latest.append((index, preview))
    return links
