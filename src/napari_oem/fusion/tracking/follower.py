"""Placing each frame for good as it comes, by key frames that tile the ground seen so far."""

import itertools
from collections.abc import Iterator

import numpy as np

from napari_oem.fusion.tracking.tracker import DRIFT, KEY_OVERLAP, onward
from napari_oem.registration.matching import ANYWHERE, ONWARD, STRICT, Matcher
from napari_oem.registration.motion import Motion, turning
from napari_oem.registration.preview import Preview

_GOOD_OVERLAP = 0.5
# While the probe is lost, each frame is tried on so many keys as it was last held, and on as many
# again at other turns. The best few then get a full search.
_GLANCES, _SEARCHES = 20, 2
_OTHER_TURNS = (-8, 8, -16, 16, -24, 24, -32, 32)


class Follower:
    """Takes previews in order, and gives the motion from each to the first.

    Attributes
    ----------
    keys : dict
        By frame number, each key frame's preview and motion. Entries may be deleted.
    last : Motion
        Of the last frame that was placed.
    """

    def __init__(self, matcher: Matcher) -> None:
        self.keys: dict[int, tuple[Preview, Motion]] = {}
        self.last = self._velocity = Motion.shift()
        self._matcher = matcher
        self._latest: tuple[int, Preview] | None = None
        self._searches = 0

    def place(self, number: int, preview: Preview) -> Motion | None:
        """The motion of frame `number`. None if it matches nothing that was seen."""
        motion = self._follow(preview) if self._latest else self.last
        motion = motion or self._recognise(preview)
        if motion is None:
            return None
        in_step = self._latest is not None and self._latest[0] == number - 1
        self._velocity = self.last.inverse() @ motion if in_step else Motion.shift()
        self.last, self._latest, self._searches = motion, (number, preview), 0
        if self._overlaps(motion).max(initial=0) < KEY_OVERLAP:
            self.keys[number] = preview, motion
        return motion

    def _overlaps(self, motion: Motion) -> np.ndarray:
        keys = np.array([key.matrix for _, key in self.keys.values()]).reshape(-1, 3, 3)
        return self._matcher.overlap(Motion(keys).inverse() @ motion)

    def _follow(self, preview: Preview) -> Motion | None:
        """By a key frame where the probe was heading, or else by the frame before."""
        assert self._latest is not None
        step = onward(self._velocity, self._matcher.window.middle)
        if not self._searches and (motion := self._by_key(preview, self.last @ step)):
            return motion
        turns = () if self._searches else (0, -6, 6)
        standard = STRICT if self._searches else ANYWHERE
        match = self._matcher.find(
            self._latest[1], preview, standard, step, turns=turns, affine=True
        )
        if match is None:
            return None
        motion = self.last @ match.unstretched
        return self._by_key(preview, motion) or motion

    def _by_key(self, preview: Preview, expected: Motion) -> Motion | None:
        overlaps = self._overlaps(expected)
        # The oldest key in good view, so that ground seen again stays where it was first put.
        key, place = list(self.keys.values())[np.minimum(overlaps, _GOOD_OVERLAP).argmax()]
        within = DRIFT * self._matcher.width
        match = self._matcher.find(
            key, preview, ONWARD, place.inverse() @ expected, within, turns=(), affine=True
        )
        return None if match is None else place @ match.unstretched

    def _recognise(self, preview: Preview) -> Motion | None:
        """By any key frame. Each call goes on with those that the last did not reach."""
        trials = []
        for (key, place), turn in itertools.chain(self._next((0,)), self._next(_OTHER_TURNS)):
            linear = turning(turn) @ (place.inverse() @ self.last).linear
            trials.append((self._matcher.glance(key, preview, linear), key, place, linear))
        self._searches += 1
        for _, key, place, linear in sorted(trials, key=lambda trial: -trial[0])[:_SEARCHES]:
            expected = Motion.about(self._matcher.window.middle, linear)
            if match := self._matcher.find(key, preview, STRICT, expected, turns=(0,), affine=True):
                return place @ match.unstretched
        return None

    def _next(self, turns: tuple[int, ...]) -> Iterator[tuple[tuple[Preview, Motion], int]]:
        keys = list(self.keys.values())[::-1]
        count, start = len(keys) * len(turns), self._searches * _GLANCES
        for trial in range(start, start + min(count, _GLANCES)):
            turn, key = divmod(trial % count, len(keys))
            yield keys[key], turns[turn]
