"""Telling the clips among files and folders: a folder of single frames is one clip."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.export.names import COMPANIONS, FORMAT_OF_SUFFIX, UNFINISHED, companion, stem_of
from napari_oem.io.export.writers import read_record
from napari_oem.io.folders.order import natural_key
from napari_oem.io.folders.reader import frames_among, stacks_among
from napari_oem.io.formats import BY_EXTENSION, RAW, ZARR, is_zarr, open_file
from napari_oem.io.frames import open_recording
from napari_oem.io.source import Options

_NOTES = {".csv", ".db", ".ini", ".json", ".log", ".md", ".oemcal", ".txt", ".xml"}


@dataclass(frozen=True)
class Clip:
    """One recording: a stack in one or more files, or the single frames in the folder `source`."""

    source: Path
    files: tuple[Path, ...]
    # Its output's place in an output folder, without an ending.
    place: Path

    @classmethod
    def of_files(cls, *files: Path, inside: Path = Path()) -> "Clip":
        return cls(files[0], files, inside / (stem_of(files[0]) or "frames"))

    def open(self, reading: Mapping[str, Any]) -> Any:
        return open_recording(self.files, **reading)


class Finder:
    """Looks for clips. It passes over `others`, such as the flat, and the `output` folder."""

    def __init__(self, reading: Mapping[str, Any], others: Sequence[Path], output: Path) -> None:
        self._options = Options(**{k: v for k, v in reading.items() if k != "keep_colour"})
        self._others = {path.resolve() for path in others}
        self._seen = {output.resolve()}

    def only_clip(self, paths: Sequence[Path]) -> Clip:
        """The one recording that `paths` make up."""
        source = paths[0]
        if len(paths) == 1 and not _is_folder(source):
            return Clip.of_files(source)
        files, folders = self._listing(source) if len(paths) == 1 else (self._named(paths), [])
        if not files and not folders:
            return Clip.of_files(source)  # The reader may know its files, or says why not.
        if frames := self._single_frames(files):
            if left_out := sorted(set(files) - set(frames)):
                message = f"{len(left_out)} files such as {left_out[0]} are left out of the clip."
                warnings.warn(message, OEMWarning, stacklevel=2)
            return Clip(source if len(paths) == 1 else frames[0].parent, tuple(frames), Path())
        clips = self.each_clip(files if len(files) == 1 else paths)
        if len(clips) > 1:
            raise InputError(
                f"{clips[0].source} and {clips[1].source} are separate clips, which cannot go "
                "into one file. Give a folder as the output."
            )
        return clips[0]

    def each_clip(self, paths: Sequence[Path]) -> list[Clip]:
        """Every recording in `paths`. Single frames that are named are each a clip."""
        paths_left = self._named(paths) if len(paths) > 1 else paths
        clips = self._stacks([path for path in paths_left if not _is_folder(path)], Path())
        for folder in filter(_is_folder, paths_left):
            name = Path(folder.resolve().name or "frames")
            clips += self._walk(folder, name, inside=name if len(paths) > 1 else Path())
        if not clips:
            raise InputError(f"{paths[0]} holds no frames or clips. Check the folder's name.")
        return clips

    def _walk(self, folder: Path, place: Path, inside: Path) -> Iterator[Clip]:
        self._seen.add(folder.resolve())
        try:
            files, folders = self._listing(folder)
        except OSError:
            # Opening it will fail in its turn, and say why, without stopping the others.
            yield Clip(folder, (folder,), place)
            return
        if frames := self._single_frames(files):
            yield Clip(folder, tuple(frames), place)
        taken = set(frames)
        yield from self._stacks([file for file in files if file not in taken], inside)
        for below in folders:
            if below.resolve() not in self._seen:
                yield from self._walk(below, inside / below.name, inside / below.name)

    def _stacks(self, files: list[Path], inside: Path) -> list[Clip]:
        """A clip for each file, but one for the parts or the channels of a recording."""
        groups = stacks_among(files, self._options) if len(files) > 1 else [(f,) for f in files]
        return [Clip.of_files(*group, inside=inside) for group in groups]

    def _listing(self, folder: Path) -> tuple[list[Path], list[Path]]:
        """The recordings and the folders in `folder`, in natural order."""
        entries = [
            entry
            for entry in self._named(sorted(folder.iterdir(), key=natural_key))
            if not entry.name.startswith(".") and entry.suffix not in (UNFINISHED, ".old")
        ]
        files = [entry for entry in entries if _kind_of(entry) and not _is_restored(entry)]
        return files, [entry for entry in entries if _is_folder(entry)]

    def _named(self, paths: Sequence[Path]) -> list[Path]:
        """`paths` less the flat, and the notes that a wildcard sweeps in."""
        return [
            path
            for path in paths
            if path.resolve() not in self._others and path.suffix.lower() not in _NOTES
        ]

    def _single_frames(self, files: Sequence[Path]) -> list[Path]:
        """Those of `files` that make one clip, chosen as `read_frames` chooses in a folder."""
        kinds = [(file, _kind_of(file)) for file in files]
        raw = [file for file, kind in kinds if kind is RAW and self._options.shape]
        pictures = [file for file, kind in kinds if kind and kind.is_picture]
        chosen = raw or pictures or list(files)
        answers = set()
        for file in frames_among(chosen, self._options) if len(chosen) > 1 else ():
            answers.add(self._is_one_frame(file))
            if False in answers:
                return []
        return chosen if True in answers else []

    def _is_one_frame(self, file: Path) -> bool | None:
        """None for a broken file, which says nothing of its kind."""
        if _is_folder(file):
            return False
        try:
            source = open_file(file, self._options)
        except InputError:
            return None
        return source.count == 1 and not any("cut short" in note for note in source.notes)


def _kind_of(path: Path) -> Any:
    """The format that `path` is named as, if any."""
    if path.is_dir():
        return ZARR if is_zarr(path) else None
    # A Cellvizio file counts, so that it is refused by name and not passed over.
    return BY_EXTENSION.get(path.suffix.lower(), RAW if path.suffix.lower() == ".mkt" else None)


def _is_folder(path: Path) -> bool:
    """A folder of files, which a Zarr store is not."""
    return path.is_dir() and not is_zarr(path)


def _is_restored(path: Path) -> bool:
    """Whether `path` is the result of an earlier run, which must not be restored again."""
    suffix = path.suffix.lower()
    if suffix not in FORMAT_OF_SUFFIX:
        return False
    # Names rule most files out, which saves opening thousands of single frames.
    paired = (
        stem_of(path).rpartition("_")[2] in COMPANIONS or companion(path, "uncertainty").exists()
    )
    try:
        record = read_record(path) if paired or suffix == ".mp4" else None
    except InputError:  # A newer napari-oem's result.
        return True
    return record is not None and record["role"] is not None
