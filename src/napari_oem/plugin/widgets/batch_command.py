"""A folder's run as the Batch widget was asked for it, and as a command that does the same."""

import dataclasses
import hashlib
import os
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import napari_oem as oem
from napari_oem.batch.plan import plan
from napari_oem.errors import InputError


@dataclass(frozen=True)
class FolderRun:
    """`options` are the keywords of `restore`, and `switches` those that are plain flags."""

    folder: Path
    output: Path
    output_format: str
    calibration: Any
    options: Mapping[str, Any]
    reading: Mapping[str, Any]  # The keywords of `read_frames`.
    switches: Mapping[str, Any]
    skipped: tuple[Path, ...]  # Flats and backgrounds.
    each_file: bool  # Single pictures in the folder are not the frames of one clip.

    def inputs(self) -> list[Path]:
        """The folder, or what it holds if its pictures must be told apart."""
        clips = [clip for clip, _ in self.jobs([self.folder])]
        if not (self.each_file and any(clip.source == self.folder for clip in clips)):
            return [self.folder]
        files = (file.relative_to(self.folder) for clip in clips for file in clip.files)
        return list(dict.fromkeys(self.folder / file.parts[0] for file in files))

    def jobs(self, inputs: list[Path]) -> list[Any]:
        """Each clip in `inputs`, with its output."""
        keywords: dict[str, Any] = {
            "output_format": self.output_format,
            "reading": self.reading,
            "other_inputs": self.skipped,
        }
        return plan(inputs, self._output_folder, **keywords).jobs

    def keep_calibration(self) -> Path:
        """Save the calibration among the results, under a name that no other one has."""
        calibration = self.calibration
        parts = (calibration.cores, calibration.gain, calibration.field.flat)
        digest = hashlib.sha256(b"".join(np.asarray(part, "<f4").tobytes() for part in parts))
        settings = calibration.couplings, calibration.pixel_size, calibration.reading
        digest.update(repr(settings).encode())
        path = self.output / f"calibration_{digest.hexdigest()[:8]}.oemcal"
        if not path.exists():
            try:
                self.output.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make the folder {self.output}: {error.strerror}. Choose another."
                ) from None
            calibration.save(path)
        return path

    def restore(self, inputs: list[Path], calibration: Path, **callbacks: Any) -> list[Any]:
        """Do what `command` would. It reads the saved calibration, so either resumes the other."""
        return oem.restore_files(
            inputs,
            oem.load_calibration(calibration),
            self._output_folder,
            output_format=self.output_format,
            reading=self.reading,
            other_inputs=self.skipped,
            **self._given,
            **self.switches,
            **callbacks,
        )

    def command(self, inputs: list[Path], calibration: Path) -> str:
        """The command, quoted for a POSIX shell."""
        words = ["napari-oem", "restore", *inputs, "--calibration", calibration]
        for path in self.skipped:
            words += ["--skip", path] if path.is_relative_to(self.folder) else []
        words += ["--format", self.output_format, *_flags(self._given)]
        words += _reading_flags(**self.reading)
        words += [f"--{name}" for name, is_on in self.switches.items() if is_on]
        return shlex.join(map(str, [*words, "-o", self._output_folder]))

    @property
    def _output_folder(self) -> str:
        """With a slash, since a folder may have a dot in its name."""
        return f"{self.output}{os.sep}"

    @property
    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if value is not None}


def _reading_flags(shape: Any = (), choose: Any = None, **others: Any) -> Iterator[Any]:
    yield from _flags(dict(zip(("height", "width"), shape, strict=False)) | others)
    for key, answer in (choose or {}).items():
        yield from ("--choose", f"{key}={answer}")


def _flags(options: Mapping[str, Any], prefix: str = "") -> Iterator[Any]:
    for name, value in options.items():
        flag = prefix + name.replace("_", "-")
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            yield from _flags(dataclasses.asdict(value), f"{flag}-")
        elif isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif value is not None:
            yield from (f"--{flag}", value)
