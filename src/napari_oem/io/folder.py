"""A folder or a list of files as one recording."""

import copy
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.formats import BY_EXTENSION, RAW, open_file, read_head, recognise
from napari_oem.io.source import Options, Scratch, Source, blaming, describe_frame

# Beyond this many files, one that is as long as an earlier picture is checked only when it is read.
_MOST_FILES_OPENED = 1000
_MOST_NOTES = 3


def natural_key(path: Path) -> tuple[list[list[str | int]], str]:
    """Sorts ``f2`` before ``F10``, whatever the extensions."""
    return [
        [int(run) if odd % 2 else run for odd, run in enumerate(re.split(r"(\d+)", part.lower()))]
        for part in (*path.parent.parts, path.stem)
    ], path.name


def _is_hidden(path: Path) -> bool:
    """Also the unfinished outputs of a run that was interrupted."""
    return path.name.startswith(".") or path.name.lower().endswith(("thumbs.db", ".partial"))


def _names(paths: list[Path]) -> str:
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return ", ".join(path.name for path in paths[:3]) + more


def _holds_frames(path: Path) -> bool:
    """For a file with an unknown extension. A zip archive is more often a document."""
    with blaming(path, "opened"):
        kind = recognise(read_head(path))
    return kind is not None and ".npz" not in kind.extensions


def open_folder(folder: Path, options: Options) -> Source:
    """The pictures in a folder or, if it has none, its other recordings."""
    files = [path for path in folder.iterdir() if not _is_hidden(path) and not path.is_dir()]
    pictures, raw, others, unnamed = [], [], [], []
    for path in sorted(files, key=natural_key):
        kind = BY_EXTENSION.get(path.suffix.lower())
        if kind is RAW:
            raw.append(path)
        elif kind is not None and kind.is_picture:
            pictures.append(path)
        elif kind is not None or path.suffix.lower() == ".mkt":
            others.append(path)
        elif path.is_file() and _holds_frames(path):
            unnamed.append(path)
    chosen = raw if raw and options.shape is not None else pictures or others or raw or unnamed
    if not chosen:
        raise InputError(
            f"{folder} holds no frames that can be read. Choose the folder with the pictures in it."
        )
    source = FileSeries(folder, chosen, options)
    groups = (pictures, raw, others, unnamed)
    if left_out := [path for group in groups if group is not chosen for path in group]:
        source.note(f"also holds {_names(left_out)}, left out of its frames.")
    return source


def open_files(paths: list[Path], options: Options) -> Source:
    """The files of a list, but for notes and the like that a wildcard swept in."""
    chosen = [
        path
        for path in sorted(paths, key=natural_key)
        if not _is_hidden(path) and not _is_note(path, options)
    ]
    if not chosen:
        raise InputError(f"None of {_names(paths)} holds frames. Choose pictures or recordings.")
    return FileSeries(chosen[0].parent, chosen, options)


def _is_note(path: Path, options: Options) -> bool:
    suffix = path.suffix.lower()
    if suffix in BY_EXTENSION or suffix == ".mkt" or not path.is_file():
        return False
    if options.shape is not None:  # Headerless frames may have any other name.
        return suffix in (".txt", ".md", ".csv", ".json", ".xml", ".ini", ".log")
    return not _holds_frames(path)


class FileSeries(Source):
    """The frames of several files, one file after another."""

    def __init__(self, folder: Path, files: list[Path], options: Options) -> None:
        self.path, self._options = folder, options
        self._files = [str(file) for file in files]
        self._first = first = open_file(files[0], options)
        self.frame_shape, self.dtype = first.frame_shape, first.dtype.newbyteorder("=")
        self.pixel_size, self.channel_names = first.pixel_size, first.channel_names
        self.bit_depth = first.bit_depth
        # A stack's index is worth keeping. A picture's is not, when there are many thousands.
        # Copies have no decoder or cache, so only the stack that is being read holds any.
        self._stacks: dict[int, Source] = {}
        self._current = Scratch()
        counts = []
        formats: dict[str, None] = {}
        for number, part in enumerate(self._parts(files)):
            counts.append(part.count)
            formats[part.format] = None
            if part.count > 1:
                self._stacks[number] = copy.deepcopy(part)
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
        self._starts = np.cumsum([0, *counts])
        self.count = int(self._starts[-1])
        self.format = f"{', '.join(formats)} ({len(files)} file{'s' * (len(files) > 1)})"
        self.check()

    def _parts(self, files: list[Path]) -> Iterator[Source]:
        """Each file's source, or that of a picture which stands in for it."""
        yield self._first
        stand_in, stand_in_mark = self._first, None
        for file in files[1:]:
            with blaming(file, "opened"):
                mark = (file.suffix, file.stat().st_size)
            if len(files) <= _MOST_FILES_OPENED or mark != stand_in_mark:
                stand_in = self._open_alike(file)
                stand_in_mark = mark if stand_in.count == 1 and not stand_in.notes else None
            yield stand_in

    def _open_alike(self, file: Path) -> Source:
        part, first = open_file(file, self._options), self._first
        # An RGB file may be grey, so it can stand beside grey ones.
        shapes = {each.frame_shape[: 2 if each.is_rgb else 3] for each in (part, first)}
        if len(shapes) > 1 or part.dtype.newbyteorder("=") != self.dtype:
            raise InputError(
                f"{file} is {describe_frame(part.frame_shape, part.dtype)}, but "
                f"{first.path.name} is {describe_frame(first.frame_shape, first.dtype)}. "
                "All frames need one size and type: move the odd file away."
            )
        return part

    def read(self, index: int) -> np.ndarray:
        number = int(np.searchsorted(self._starts, index, side="right")) - 1
        file = Path(self._files[number])
        if number in self._stacks:
            with self._current.lock:
                if self._current.value is None or self._current.value[0] != number:
                    self._current.value = number, copy.deepcopy(self._stacks[number])
                part = self._current.value[1]
        elif (part := self._open_alike(file)).count != 1:
            raise InputError(f"{file} holds {part.count} frames, not one. Open it on its own.")
        with blaming(file, "read"):
            return part.read(index - int(self._starts[number]))

    def frame_times(self) -> np.ndarray | None:
        # Each file has its own zero, so the times of several cannot be joined.
        return self._first.frame_times() if len(self._files) == 1 else None
