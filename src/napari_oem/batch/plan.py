"""Pairing each clip with the name of its output."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_oem.batch.find import Clip, Finder
from napari_oem.errors import InputError
from napari_oem.io.export.names import COMPANIONS, FORMAT_OF_SUFFIX, FORMATS, format_of
from napari_oem.io.export.staging import Protected
from napari_oem.io.frames import PathLike


@dataclass(frozen=True)
class Plan:
    """Each clip with its output. `folder` is the output folder, if one was asked for."""

    jobs: list[tuple[Clip, Path]]
    folder: Path | None
    protected: Protected


def plan(
    inputs: Sequence[PathLike],
    output: PathLike,
    *,
    output_format: str | None = None,
    reading: Mapping[str, Any] | None = None,
    other_inputs: Sequence[Path] = (),
) -> Plan:
    """Pair each clip in `inputs` with its output. `other_inputs`, such as flats, are no clips."""
    paths, target = [Path(path).expanduser() for path in inputs], Path(output).expanduser()
    if not paths:
        raise InputError("There is nothing to restore. Give a file or a folder.")
    if output_format not in (None, *FORMATS):
        raise InputError(f"The format must be one of {', '.join(FORMATS)}, not {output_format!r}.")
    finder = Finder(reading or {}, other_inputs, target)
    to_folder = _names_a_folder(target, os.fspath(output))
    if to_folder:
        clips = finder.each_clip(paths)
        if target.exists() and not target.is_dir():
            raise InputError(f"{target} is a file, but a folder is needed here. Name another.")
        jobs = list(_in_folder(clips, target, output_format or FORMATS[0]))
    else:
        if format_of(target) != (output_format or format_of(target)):
            raise InputError(f"{target} does not end in .{output_format}, the format asked for.")
        jobs = [(finder.only_clip(paths), target)]
    files = [file for clip, _ in jobs for file in clip.files]
    return Plan(jobs, target if to_folder else None, Protected([*files, *other_inputs]))


def _names_a_folder(target: Path, as_typed: str) -> bool:
    if target.suffix.lower() in FORMAT_OF_SUFFIX:
        return False
    if target.is_dir() or as_typed.endswith(("/", os.sep)):
        return True
    # "run_2.5" is a folder's name; "out.png" is a file of a format that we do not write.
    return not target.suffix[1:2].isalpha()


def _in_folder(clips: Sequence[Clip], folder: Path, suffix: str) -> Iterator[tuple[Clip, Path]]:
    taken: set[str] = set()
    ends = ["", *(f"_{label}" for label in COMPANIONS)]
    for clip in clips:
        ending = clip.source.suffix.replace(".", "_")
        for label in itertools.chain(["", ending], (f"_{n}" for n in itertools.count(2))):
            # Compared without case, as macOS and Windows do.
            names = {f"{clip.place}{label}{end}".casefold() for end in ends}
            if not names & taken:
                break
        taken |= names
        yield clip, folder / f"{clip.place}{label}.{suffix}"
