"""What the commands that turn a clip into a table share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_oem.cli import console
from napari_oem.cli.options import bundle
from napari_oem.cli.options.coupling import CouplingChoice, coupling_options
from napari_oem.cli.options.output import Scale, overwrite_option, scale_options
from napari_oem.cli.options.reading import Reading, frame_range_option, reading_options
from napari_oem.errors import InputError

_OPTIONS = (
    bundle.flat_options,
    bundle.saved_options,
    overwrite_option,
    frame_range_option,
    scale_options,
    coupling_options,
    bundle.hint_options,
    reading_options,
)


def measuring_options(command: Any) -> Any:
    """Add the options that are the fields of `Inputs`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Inputs:
    frames: Path
    flats: bundle.Flats
    saved: bundle.Saved
    overwrite: bool
    frame_range: slice | None
    scale: Scale
    coupling: CouplingChoice
    hints: bundle.Hints
    reading: Reading

    def check(self, tables: Sequence[Path], other_inputs: Sequence[Path] = ()) -> None:
        """Raise `InputError` unless `tables` can be written without losing anything."""
        from napari_oem.io.atomic import check_writable
        from napari_oem.io.export.staging import Protected

        sources = bundle.input_files(self.flats, self.hints, self.saved).values()
        Protected([self.frames, *sources, *other_inputs]).check(tables)
        for path in tables:
            if path.suffix.lower() != ".csv" or path.is_dir():
                raise InputError(f"{path} cannot be a table. Give a file name that ends in .csv.")
            check_writable(path, overwrite=self.overwrite)

    def open(self) -> tuple[Any, Any, Any]:
        """The lazy stack, its calibration, and the `Axes` of its tables."""
        import numpy as np

        from napari_oem.batch.clip_run import header_for, select_frames
        from napari_oem.measure.frames import axes_of

        path, scale = self.frames, self.scale
        recording = self.reading.open(path)
        with console.about(path):
            numbers = select_frames(recording, self.frame_range)
            header = header_for(recording, numbers, None, scale.frame_rate)
        stack = recording.frames[self.frame_range or slice(None)]
        calibration = bundle.calibration_from(
            self.flats,
            self.hints,
            self.saved,
            self.coupling.build(),
            self.reading,
            lambda source, shape: bundle.check_same_size(source, shape, path, stack.shape[1:]),
        )
        with console.about(path):
            if callable(calibration):
                calibration = calibration(np.asarray(stack[0]))
            calibration = calibration.for_frames(stack)
            if self.saved.align:
                calibration = calibration.align(np.asarray(stack[0]))
        height, width = recording.pixel_size or (None, None)
        in_file = width if height and width and np.isclose(height, width) else None
        axes = axes_of(stack, calibration, header.frame_times)._replace(
            frames=numbers,
            pixel_size=scale.pixel_size or calibration.pixel_size or in_file,
            channel_names=recording.channel_names,
        )
        return stack, calibration, axes
