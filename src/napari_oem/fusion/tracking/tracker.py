"""Following the probe along a clip: which frames overlap, and by what shift.

Each frame is matched with the few before it, and with key frames that tile the area swept.
Only those are held, so memory follows the area and not the clip's length.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from napari_oem.registration.matching import (
    ANYWHERE,
    EXPECTED,
    ONWARD,
    STRICT,
    Matcher,
    Standard,
)
from napari_oem.registration.overlap import Match
from napari_oem.registration.preview import Preview

_KEY_OVERLAP = 0.65  # A frame that shares less with every key frame becomes one.
_USEFUL_OVERLAP = 0.3
_DRIFT = 0.12  # Bundle widths: how far from where it is expected a frame is looked for.
_KEYS_TRIED = 24


class Link(NamedTuple):
    """Two frames, by their place in the clip, and how they match."""

    first: int
    second: int
    match: Match


class Tracker:
    """Takes a clip's previews in order, and gathers `links` between them.

    `looking_back` is how many of the latest frames each new one is matched with.
    """

    def __init__(self, matcher: Matcher, count: int, looking_back: int) -> None:
        self.links: list[Link] = []
        self._matcher = matcher
        self._latest: deque[tuple[int, Preview]] = deque(maxlen=looking_back)
        self._keys: dict[int, Preview] = {}
        # Rough positions, which only say where to look. A piece is named after its first frame.
        self._positions, self._pieces = np.zeros((count, 2)), np.arange(count)
        self._velocity = np.zeros(2)

    def add(self, index: int, preview: Preview) -> None:
        """Match the next frame."""
        for age, (other, earlier) in enumerate(reversed(self._latest)):
            if self._pieces[other] == self._pieces[index]:
                self._confirm(other, earlier, index, preview)
            elif not self._join(other, earlier, index, preview, ANYWHERE) and age == 0:
                # A faint or repeating scene matches in many places, but the probe seldom jumps.
                self._join(other, earlier, index, preview, ONWARD, self._velocity)
        if self._pieces[index] == index:
            self._seek_other_pieces(index, preview)
        self._tie_to_keys(index, preview)

        if self._latest and self._pieces[self._latest[-1][0]] == self._pieces[index]:
            self._velocity = self._positions[index] - self._positions[self._latest[-1][0]]
        if len(self._latest) == self._latest.maxlen:
            oldest = self._latest[0][0]
            if oldest in self._keys and np.count_nonzero(self._pieces == self._pieces[oldest]) == 1:
                del self._keys[oldest]
        self._latest.append((index, preview))

    def _tie_to_keys(self, index: int, preview: Preview) -> None:
        keys = np.array(
            [key for key in self._keys if self._pieces[key] == self._pieces[index]], int
        )
        overlaps = self._matcher.overlap(self._positions[index] - self._positions[keys])
        useful = overlaps > _USEFUL_OVERLAP
        nearest = keys[useful][np.argsort(-overlaps[useful])]
        # The oldest key in view is the one that closes a loop.
        chosen = {*nearest[:2].tolist(), *keys[useful][:1].tolist()}
        for key in sorted(chosen - {other for other, _ in self._latest}):
            self._confirm(key, self._keys[key], index, preview)
        if overlaps.max(initial=0) < _KEY_OVERLAP:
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
        expected = self._positions[index] - self._positions[other]
        if self._matcher.overlap(expected[None])[0] > _USEFUL_OVERLAP:
            within = _DRIFT * self._matcher.width
            if match := self._matcher.find(earlier, preview, EXPECTED, expected, within):
                self.links.append(Link(other, index, match))

    def _join(
        self,
        other: int,
        earlier: Preview,
        index: int,
        preview: Preview,
        standard: Standard,
        near: np.ndarray | None = None,
    ) -> bool:
        """If the two frames match, make one piece of theirs."""
        match = self._matcher.find(earlier, preview, standard, near)
        if match is None:
            return False
        self.links.append(Link(other, index, match))
        pieces = self._pieces[[other, index]]
        moving = self._pieces == pieces[1]
        self._positions[moving] += self._positions[other] + match.shift - self._positions[index]
        self._pieces[moving | (self._pieces == pieces[0])] = pieces.min()
        return True


def links_at(
    matcher: Matcher, previews: Iterable[tuple[int, Preview]], shifts: np.ndarray, looking_back: int
) -> list[Link]:
    """How frames whose `shifts` are known compare with the few before each."""
    latest: deque[tuple[int, Preview]] = deque(maxlen=looking_back)
    links = []
    for index, preview in previews:
        for other, earlier in latest:
            if match := matcher.at(earlier, preview, shifts[index] - shifts[other]):
                links.append(Link(other, index, match))
        latest.append((index, preview))
    return links
