"""The input and output of a command that turns one clip into one result.

This loads the readers, so commands import it inside their bodies.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_oem.batch.clip_run import header_for, pixel_size_of, select_frames
from napari_oem.batch.plan import plan
from napari_oem.cli import console
from napari_oem.cli.options.output import Scale
from napari_oem.cli.options.reading import Reading
from napari_oem.io.export.names import format_of, picture_paths
from napari_oem.io.export.record import as_pair
from napari_oem.io.export.staging import check_targets


class ClipFiles:
    """Checks that `output` may be written, then opens the lazy (T, H, W[, C]) `frames`.

    `sources` are the other input files by their role, such as ``{"flat": path}``.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        output: str,
        sources: Mapping[str, Path],
        reading: Reading,
        frame_range: slice | None,
        scale: Scale,
        *,
        overwrite: bool,
        with_uncertainty: bool = False,
    ) -> None:
        self.output, self._overwrite = Path(output), overwrite
        format_of(self.output)
        planned = plan(paths, output, reading=reading.keywords, other_inputs=[*sources.values()])
        targets = [*picture_paths(self.output).values()] if with_uncertainty else [self.output]
        self._protected = planned.protected
        self.check(targets)

        clip = planned.jobs[0][0]
        self.source = clip.source
        with console.about(clip.source):
            recording = clip.open(reading.keywords)
            selection = select_frames(recording, frame_range)
        self.frames = recording.frames[frame_range or slice(None)]
        self.numbers, self._given_pixel_size = selection, scale.pixel_size
        self._header = header_for(recording, selection, scale.pixel_size, scale.frame_rate)
        self._settings = {role: path.name for role, path in sources.items()} | {
            "input": {"name": clip.source.resolve().name},
            "frame_range": [selection.start, selection.stop, selection.step],
        }

    def check(self, targets: Sequence[Path]) -> None:
        """Raise `InputError` unless `targets` can be written without losing anything."""
        self._protected.check(targets)
        check_targets(targets, overwrite=self._overwrite)

    def saving(self, settings: Mapping[str, Any], calibration: Any = None) -> dict[str, Any]:
        """Keywords for `save_image` and `save_restoration`, for a result with a frame for each."""
        pixel_size = pixel_size_of(self._given_pixel_size, calibration)
        return {
            "overwrite": self._overwrite,
            "pixel_size": as_pair(pixel_size, "pixel_size")
            if pixel_size
            else self._header.pixel_size,
            "frame_times": self._header.frame_times,
            "channel_names": self._header.channel_names,
            "settings": {**self._settings, **settings},
        }
