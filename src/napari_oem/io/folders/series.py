"""The frames of many files: one file after another, or a series of files for each channel."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.formats import BY_EXTENSION, open_file
from napari_oem.io.source import Options, Scratch, Source, blaming, describe_frame
from napari_oem.io.watch import Stamp, Watched, warn_of_change

# Beyond this many files, one that is as long as an earlier picture is checked only when it is read.
_MOST_FILES_OPENED = 1000
_MOST_NOTES = 3


class FileSeries(Source):
    """The frames of several files, one file after another."""

    def __init__(self, folder: Path, files: list[Path], options: Options) -> None:
        self.path, self._options = folder, options
        self.first = first = open_file(files[0], options)
        self.frame_shape, self.dtype = first.frame_shape, first.dtype.newbyteorder("=")
        self.pixel_size, self.channel_names = first.pixel_size, first.channel_names
        self.bit_depth, self.choices = first.bit_depth, first.choices
        # A stack's index is worth keeping. A picture's is not, when there are many thousands.
        # Copies have no decoder or cache, so only the stack that is being read holds any.
        self._stacks: dict[int, Watched] = {}
        self._current = Scratch()
        self._files: list[str] = []
        counts, stamps = [], []
        formats: dict[str, None] = {}
        for number, (file, stamp, part) in enumerate(self._parts(files)):
            self._files.append(str(file))
            counts.append(part.count)
            stamps.append(stamp)
            formats[part.format] = None
            if part.count > 1:
                self._stacks[number] = Watched(
                    copy.deepcopy(part), replace(options, among=frozenset(part.files))
                )
            if part.is_rgb:
                self.is_rgb, self.frame_shape = True, part.frame_shape
            self.is_lossy |= part.is_lossy
            self.notes += part.notes
        if len(self.notes) > _MOST_NOTES:
            more = len(self.notes) - _MOST_NOTES
            self.notes = self.notes[:_MOST_NOTES]
            self.note(f"has {more} more warnings like these.")
        if len({BY_EXTENSION.get(file.suffix.lower()) for file in files}) > 1:
            self.note(f"mixes {' and '.join(formats)} files. All are read as frames.")
        self._options = replace(options, among=frozenset())  # Only pictures are opened later.
        self._starts, self._stamps = np.cumsum([0, *counts]), np.array(stamps)
        self.count = int(self._starts[-1])
        self.format = f"{', '.join(formats)} ({len(files)} file{'s' * (len(files) > 1)})"
        self.check()

    @property
    def files(self) -> tuple[Path, ...]:
        return ()  # Each is watched on its own.

    def _parts(self, files: list[Path]) -> Iterator[tuple[Path, Stamp, Source]]:
        """Each file with its source, or that of a picture which stands in for it."""
        part, stand_in_mark = self.first, None
        yield files[0], Stamp.of(files[0]), part
        included = set(part.files[1:])  # The later files of a split stack.
        for file in files[1:]:
            if file in included:
                continue
            with blaming(file, "opened"):
                stamp = Stamp.of(file)
            mark = (file.suffix, stamp.size)
            if len(files) <= _MOST_FILES_OPENED or mark != stand_in_mark:
                try:
                    part = open_file(file, self._options)
                except InputError:
                    if file != files[-1] or stamp.size >= Stamp.of(files[-2]).size:
                        raise
                    self.note(f"ends with {file.name}, which is unfinished and is left out.")
                    return
                self._check_alike(part)
                included.update(part.files[1:])
                stand_in_mark = mark if part.count == 1 and not part.notes else None
            yield file, stamp, part

    def _check_alike(self, part: Source) -> None:
        first = self.first
        # An RGB file may be grey, so it can stand beside grey ones.
        shapes = {each.frame_shape[: 2 if each.is_rgb else 3] for each in (part, first)}
        if len(shapes) > 1 or part.dtype.newbyteorder("=") != self.dtype:
            raise _unlike(part, first)

    def read(self, index: int) -> np.ndarray:
        number = int(np.searchsorted(self._starts, index, side="right")) - 1
        file = Path(self._files[number])
        with blaming(file, "read"):
            if number not in self._stacks:
                return self._read_picture(file, number)
            with self._current.lock:
                if self._current.value is None or self._current.value[0] != number:
                    self._current.value = number, copy.deepcopy(self._stacks[number])
                stack = self._current.value[1]
            return stack.read(index - int(self._starts[number]))

    def _read_picture(self, file: Path, number: int) -> np.ndarray:
        if (stamp := Stamp.of(file)) != tuple(self._stamps[number]):
            self._stamps[number] = stamp
            warn_of_change(file)
        self._check_alike(part := open_file(file, self._options))
        if part.count != 1:
            raise InputError(f"{file} holds {part.count} frames, not one. Open it on its own.")
        return part.read(0)

    def frame_times(self) -> np.ndarray | None:
        # Each file has its own zero, so the times of several cannot be joined.
        return self.first.frame_times() if len(self._files) == 1 else None


class ChannelFiles(Source):
    """Channels that were each saved to files of their own."""

    def __init__(self, channels: list[FileSeries]) -> None:
        self._channels, first = channels, channels[0]
        self.path, self.dtype, self.pixel_size = first.path, first.dtype, first.pixel_size
        self.format = f"{first.format} for each of {len(channels)} channels"
        self.bit_depth, self.count = first.bit_depth, min(each.count for each in channels)
        self.frame_shape = (*first.frame_shape[:2], len(channels))
        for each in channels:
            if len(each.frame_shape) > 2 and not each.is_rgb:
                raise InputError(
                    f"{each.first.path} is named as one channel, but holds "
                    f"{each.frame_shape[2]}. Open it on its own."
                )
            if (each.frame_shape[:2], each.dtype) != (first.frame_shape[:2], first.dtype):
                raise _unlike(each.first, first.first)
            self.is_lossy |= each.is_lossy
            self.adopt(each)
        if any(each.is_rgb for each in channels):
            self.note("has channels saved in colour. The brightest of red, green and blue is read.")
        if (longest := max(each.count for each in channels)) > self.count:
            self.note_cut(longest)

    @property
    def files(self) -> tuple[Path, ...]:
        return ()

    def read(self, index: int) -> np.ndarray:
        planes = (each.read(index) for each in self._channels)
        return np.stack([plane.max(axis=2) if plane.ndim > 2 else plane for plane in planes], -1)

    def frame_times(self) -> np.ndarray | None:
        return self._channels[0].frame_times()


def _unlike(odd: Source, first: Source) -> InputError:
    return InputError(
        f"{odd.path} is {describe_frame(odd.frame_shape, odd.dtype)}, but "
        f"{first.path.name} is {describe_frame(first.frame_shape, first.dtype)}. "
        "All frames need one size and type: move the odd file away."
    )
