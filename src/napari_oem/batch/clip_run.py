"""Restoring one clip from its file to its outputs, a frame at a time."""

import dataclasses
import hashlib
import math
import warnings
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_oem.batch.find import Clip
from napari_oem.batch.frame_work import FrameWork
from napari_oem.batch.resume import check_same_run, check_unfinished, differences, unfinished_run
from napari_oem.defaults import ADAPTIVE, METHOD
from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.export import core_values
from napari_oem.io.export.contrast import display_range, spread_over
from napari_oem.io.export.header import Header, as_json
from napari_oem.io.export.names import companion, format_of, picture_paths
from napari_oem.io.export.save import learnt_settings, writing
from napari_oem.io.export.staging import check_targets, publish, staged
from napari_oem.io.export.writers import read_record
from napari_oem.io.recorded_stack import RecordedStack
from napari_oem.methods import method_named
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.linear import LinearInterpolator
from napari_oem.restoration.restore import restore
from napari_oem.restoration.restorer import Restorer, example_frame
from napari_oem.restoration.verdicts import Verdict, verdicts

# The share of a clip's time that learning takes, as if it were this many frames.
_FRAMES_OF_LEARNING = 30


@dataclass(frozen=True)
class Choices:
    """How every clip of a batch is restored and written. `restore_files` explains each."""

    method: str = METHOD
    options: Mapping[str, Any] = field(default_factory=dict)
    adaptive: bool = ADAPTIVE
    linear: bool = False
    align: bool = False
    frame_range: slice | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    pixel_size: Any = None
    frame_rate: float | None = None
    save_cores: bool = False
    overwrite: bool = False
    resume: bool = False
    # Stored with the settings, and of no effect on the result.
    notes: Mapping[str, Any] = field(default_factory=dict)

    def targets(self, output: Path) -> list[Path]:
        """Every file that a clip's result is made of."""
        table = [companion(output, "cores", ".csv")] if self.save_cores else []
        return [*picture_paths(output, linear=self.linear).values(), *table]

    def check(self, output: Path) -> None:
        """Raise `InputError` if the result cannot go to `output`."""
        if format_of(output) == "zarr":
            check_unfinished(output, resume=self.resume, overwrite=self.overwrite)
        # Whether a finished result is this run's is known only once the clip is open.
        may_be_done = self.resume and all(path.exists() for path in self.targets(output))
        check_targets(self.targets(output), overwrite=self.overwrite or may_be_done)


def pixel_size_of(given: Any, calibration: Any) -> Any:
    """The camera's pixel size in µm: the one `given`, or else the calibration's, or else None."""
    return getattr(calibration, "pixel_size", None) if given is None else given


def header_for(recording: Any, selection: range, pixel_size: Any, frame_rate: Any) -> Header:
    """The header of a result for these frames. What is given outranks what the file says."""
    times = recording.frame_times
    if frame_rate is not None:
        if not 0 < frame_rate < np.inf:
            raise InputError(f"The frame rate must be above 0, not {frame_rate}.")
        times = np.arange(recording.count) / frame_rate
    return Header(
        count=len(selection) if len(selection) > 1 else None,
        frame_shape=tuple(recording.frame_shape),
        pixel_size=recording.pixel_size if pixel_size is None else pixel_size,
        frame_times=None if times is None else np.asarray(times)[selection],
        channel_names=recording.channel_names,
    )


def select_frames(recording: Any, frame_range: slice | None) -> range:
    """The frames of `recording` that `frame_range` picks."""
    selection = range(recording.count)[frame_range or slice(None)]
    if not selection:
        raise InputError(
            f"The frame range picks none of its {recording.count} frames, which count from 0."
        )
    return selection


class ClipRun:
    """One clip, opened and matched with its calibration."""

    def __init__(self, clip: Clip, output: Path, calibration: Any, choices: Choices) -> None:
        self._output, self._choices = output, choices
        self._recording = clip.open(choices.reading)
        self._selection = select_frames(self._recording, choices.frame_range)
        self.count = len(self._selection)
        self.verdicts: tuple[Verdict, ...] = ()
        frames = RecordedStack(self._recording, self._selection)
        self._example = example_frame(frames)
        if callable(calibration):
            calibration = calibration(self._example)
        calibration = calibration.for_frames(frames)
        self._calibration = calibration.align(self._example) if choices.align else calibration
        self._pixel_size = pixel_size_of(choices.pixel_size, calibration)
        self._header = header_for(
            self._recording, self._selection, self._pixel_size, choices.frame_rate
        )
        self._identity = self._identity_of(clip)

    def is_finished(self) -> bool:
        """Whether a run that resumes finds this very result already there."""
        choices = self._choices
        if not (choices.resume and all(path.exists() for path in choices.targets(self._output))):
            return False
        record = read_record(self._output)
        stored = {} if record is None else record["settings"]
        if not choices.overwrite:
            check_same_run(self._output, stored, self._identity)
        return not differences(stored, self._identity)

    def run(self, cluster: Any, progress: Progress | None) -> None:
        learning = 0.95 if self.count == 1 else 1 / (1 + self.count / _FRAMES_OF_LEARNING)
        self._cluster = cluster if self.count > 1 else None
        self._progress = span(progress, learning, 1.0)
        self._learn(span(progress, 0.0, learning))
        paths = picture_paths(self._output, linear=self._choices.linear)
        if format_of(self._output) == "zarr" and not self._choices.save_cores:
            self._write_resumable(paths)
        else:
            self._write_in_one_go(paths)

    def _learn(self, progress: Progress | None) -> None:
        method = self._choices.method
        options = {**self._choices.options, "adaptive": self._choices.adaptive}
        self._restorer: Any
        if self.count == 1:
            only = restore(self._example, self._calibration, method, progress=progress, **options)
            self._restorer, fit, adaptive = (lambda _frame: only), only.fit, only.adaptive
        else:
            self._restorer = Restorer(
                self._calibration, self._example, method, progress=progress, **options
            )
            fit, adaptive = self._restorer.fit, self._restorer.adaptive
        self.verdicts = tuple(verdicts(self._example, self._calibration, fit))
        settings = {**self._choices.notes, **learnt_settings(fit), **self._identity}
        # The calibration may drop an alpha channel.
        channels = fit.intensity.shape[1:]
        names = self._header.channel_names
        self._header = dataclasses.replace(
            self._header,
            frame_shape=(*self._header.frame_shape[:2], *channels),
            channel_names=names and names[: math.prod(channels)],
            settings=settings,
            role="picture",
            adaptive=adaptive,
            contrast_limits=self._mp4_contrast(fit) if format_of(self._output) == "mp4" else None,
        )

    def _mp4_contrast(self, fit: Any) -> tuple[float, float]:
        """Needed before the first frame. Observed values stand in for restored ones."""
        few = (self._recording.read(self._selection[t]) for t in spread_over(self.count))
        return display_range([fit.intensity, *map(self._calibration.sample, few)])

    def _write_in_one_go(self, paths: Mapping[str, Path]) -> None:
        targets = self._choices.targets(self._output)
        with (
            staged(targets, overwrite=self._choices.overwrite) as scratch_of,
            writing(paths, scratch_of, self._header) as writers,
            closing(self._results(0, tuple(paths), {})) as results,
        ):
            for index, result in enumerate(results):
                for content, writer in writers.items():
                    writer.append(np.asarray(result[content], self._header.dtype))
                if self._choices.save_cores:
                    frame = None if self.count == 1 else index
                    cores = self._calibration.cores
                    core_values.append(scratch_of[targets[-1]], cores, result["cores"], frame)

    def _write_resumable(self, paths: Mapping[str, Path]) -> None:
        software = self._header.record()["software"]
        identity = self._identity | {"software": software, "linear": self._choices.linear}
        resume = self._choices.resume
        with unfinished_run(self._output, identity, resume=resume) as unfinished:
            scratch_of = {path: unfinished.folder / content for content, path in paths.items()}
            with writing(paths, scratch_of, self._header) as writers:
                stores = {content: cast(Any, writer).frames for content, writer in writers.items()}
                for done in unfinished.verified(stores):
                    self._report(done, "checking what is stored")
                with closing(self._results(unfinished.done, tuple(paths), stores)) as results:
                    for result in results:
                        unfinished.note(result["checksum"])
            publish(scratch_of, overwrite=self._choices.overwrite)

    def _results(self, done: int, contents: tuple[str, ...], stores: Mapping[str, Any]) -> Any:
        linear = LinearInterpolator(self._calibration) if self._choices.linear else None
        with_cores = self._choices.save_cores
        work = FrameWork(
            self._recording, self._selection, self._restorer, linear, contents, stores, with_cores
        )
        indices = range(done, self.count)
        results: Generator[dict[str, Any], None, None]
        if self._cluster is None:
            results = (work(index) for index in indices)
        else:
            results = self._cluster.results(
                work,
                indices,
                is_slow=method_named(self._choices.method).is_sampler,
                waiting=lambda why: self._report(done, why),
            )
        unconverged = 0
        with closing(results):
            for result in results:
                yield result
                done += 1
                unconverged += not result["converged"]
                self._report(done)
        # A worker's warnings stay in its own log.
        if unconverged and self._cluster is not None:
            message = f"{unconverged} of {self.count} frames did not converge."
            warnings.warn(message, OEMWarning, stacklevel=2)

    def _report(self, done: int, remark: str = "") -> None:
        stage = f"frame {done} of {self.count}" + (f", {remark}" if remark else "")
        report(self._progress, done / self.count, stage)

    def _identity_of(self, clip: Clip) -> dict[str, Any]:
        """All that decides the result. A run resumes only if none of it has changed."""
        calibration, choices, selection = self._calibration, self._choices, self._selection
        # The example's values depend on every gain and on the background.
        values = np.concatenate([calibration.cores, calibration.sample(self._example)], axis=None)
        files = [file for top in clip.files for file in (sorted(top.rglob("*")) or [top])]
        stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        identity = {
            "method": choices.method,
            "options": choices.options,
            "adaptive": bool(choices.adaptive),
            "coupling": calibration.couplings,
            "calibration": {
                "cores": len(calibration.cores),
                "pitch": calibration.pitch,
                "digest": _digest(np.nan_to_num(values).astype("<f4").tobytes()),
            },
            "align": choices.align,
            "input": {
                "name": clip.source.resolve().name,
                "digest": _digest(ascii(stamps).encode()),
            },
            "reading": choices.reading,
            "frame_range": [selection.start, selection.stop, selection.step],
            "pixel_size": self._pixel_size,
            "frame_rate": choices.frame_rate,
        }
        return as_json(identity)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
