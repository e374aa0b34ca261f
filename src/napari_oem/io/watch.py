"""Noticing that a file has changed since its index was read, as one being recorded does."""

import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.formats import open_file
from napari_oem.io.source import Options, Scratch, Source

_SAMPLE_BYTES = 64
# Shares of a file's length. Even steps could land on the dark rim of every frame.
_SAMPLED_AT = (0.0, *sorted(step * 0.6180339887 % 1 for step in range(1, 31)), 1.0)
# Adding frames rewrites a count in the header, and the link from the last frame.
_SAMPLES_THAT_GROWTH_CHANGES = 2
# A change that follows another this closely may leave the file's time as it was.
_COARSEST_CLOCK_SECONDS = 2
_MOST_FILES_WATCHED = 32


class Stamp(NamedTuple):
    """What a folder's listing says of a file."""

    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = path.stat()
        return cls(status.st_size, status.st_mtime_ns)


class _Fingerprint:
    """A file's stamp and a few of its bytes."""

    def __init__(self, path: Path) -> None:
        self.path, self.stamp = path, Stamp.of(path)
        self._is_settled = self._is_old()
        self._samples = self._sampled()

    def _is_old(self) -> bool:
        return abs(time.time() - self.stamp.modified / 1e9) > _COARSEST_CLOCK_SECONDS

    def _sampled(self) -> list[bytes]:
        samples = []
        with self.path.open("rb", buffering=0) as file:
            for share in _SAMPLED_AT:
                file.seek(int(share * max(0, self.stamp.size - _SAMPLE_BYTES)))
                samples.append(file.read(min(_SAMPLE_BYTES, self.stamp.size)))
        return samples

    def needs_new_index(self) -> bool:
        """False if the file is as it was, or only longer. An error if it is another recording."""
        stamp = Stamp.of(self.path)
        if stamp == self.stamp and self._is_settled:
            return False
        is_old = self._is_old()
        pairs = list(zip(self._samples, self._sampled(), strict=True))
        if stamp.size < self.stamp.size and all(old.startswith(new) for old, new in pairs):
            raise changed(self.path, "is cut short: it has shrunk")
        differing = sum(old != new for old, new in pairs)
        telling = sum(old != new or len(set(old)) > 2 for old, new in pairs)
        if differing > max(_SAMPLES_THAT_GROWTH_CHANGES, telling / 4):
            raise changed(self.path)
        self._is_settled = is_old and not differing
        return bool(differing) or (stamp != self.stamp and stamp.size <= self.stamp.size)


def changed(path: Path, how: str = "has changed") -> InputError:
    """The error for a file that is no longer the one that was opened."""
    return InputError(
        f"{path} {how} since it was opened. Open it again, once nothing is writing to it."
    )


def warn_of_change(path: Path) -> None:
    """For a file that can still be read, but may hold other pixels than it did."""
    message = f"{path} has changed since it was opened. It is read as it is now."
    warnings.warn(message, OEMWarning, stacklevel=2)


class Watched:
    """Reads a source's frames, but never through an index that its files have outlived."""

    def __init__(self, source: Source, options: Options) -> None:
        self._options, self._guard = options, Scratch()
        self._take(source)

    def _take(self, source: Source) -> None:
        self._source = source
        self._fingerprints = [_Fingerprint(file) for file in source.files[:_MOST_FILES_WATCHED]]

    def read(self, index: int) -> np.ndarray:
        """As `Source.read`."""
        source = self._current()
        try:
            frame = source.read(index)
        except Exception:
            if (renewed := self._current()) is source:
                raise
            return renewed.read(index)
        self._current()  # The file may have been replaced during the read.
        return frame

    def _current(self) -> Source:
        with self._guard.lock:
            if stale := [each for each in self._fingerprints if each.needs_new_index()]:
                self._renew(stale[0])
            return self._source

    def _renew(self, stale: _Fingerprint) -> None:
        old = self._source
        try:
            new = open_file(old.path, self._options)
        except InputError as error:
            raise changed(stale.path) from error
        if (new.frame_shape, new.dtype) != (old.frame_shape, old.dtype) or new.count < old.count:
            raise changed(stale.path)
        if new.count == old.count and Stamp.of(stale.path).size <= stale.stamp.size:
            warn_of_change(stale.path)
        self._take(new)
