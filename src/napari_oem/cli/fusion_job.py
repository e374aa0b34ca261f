"""The options, input and output that ``fuse`` and ``mosaic`` share."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, bundle
from napari_oem.cli.options.coupling import CouplingChoice, coupling_options
from napari_oem.cli.options.method import adaptive_option
from napari_oem.cli.options.output import Scale, output_option, overwrite_option, scale_options
from napari_oem.cli.options.reading import Reading, frame_range_option, reading_options
from napari_oem.defaults import MAX_UPSAMPLE, MOTION, MOTIONS, UPSAMPLE
from napari_oem.errors import OEMWarning
from napari_oem.progress import span


def fusion_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give `command` the options of `FusionJob`, and motion, adaptive and upsample."""
    options = [
        click.argument("frames", type=PATH, nargs=-1, required=True),
        output_option("A .tif, .zarr or .mp4 name."),
        bundle.flat_options,
        bundle.saved_options,
        click.option(
            "--motion",
            type=click.Choice(MOTIONS, case_sensitive=False),
            default=MOTION,
            show_default=True,
            help="affine follows turns and stretches too; auto does where the frames show them.",
        ),
        adaptive_option,
        click.option(
            "--upsample",
            type=click.IntRange(1, MAX_UPSAMPLE),
            default=UPSAMPLE,
            metavar="TIMES",
            help=f"Pixels this many times finer than the camera's.  [default: {UPSAMPLE}]",
        ),
        overwrite_option,
        frame_range_option,
        scale_options,
        coupling_options,
        bundle.hint_options,
        reading_options,
    ]
    for option in reversed(options):
        command = option(command)
    return command


class FusionJob:
    """One clip in; pictures, their uncertainties and the probe's path out.

    With a `group`, the path is that of one scan. `numbers` are the frames that it may name.
    """

    def __init__(
        self,
        *,
        frames: tuple[Path, ...],
        output: str,
        flats: bundle.Flats,
        hints: bundle.Hints,
        saved: bundle.Saved,
        coupling: CouplingChoice,
        overwrite: bool,
        frame_range: slice | None,
        scale: Scale,
        reading: Reading,
        shifts: Path | None,
        with_path: bool,
        group: int | None,
    ) -> None:
        from napari_oem.cli.clip_job import ClipFiles
        from napari_oem.io.export.names import companion

        self._recipe = flats, hints, saved, coupling.build(), reading
        self._overwrite, self._align = overwrite, saved.align
        sources = bundle.input_files(flats, hints, saved) | ({"shifts": shifts} if shifts else {})
        where = frames, output, sources, reading, frame_range, scale
        self.clip = ClipFiles(*where, overwrite=overwrite, with_uncertainty=True)
        self._group, self.numbers = group, range(group) if group else self.clip.numbers
        self._table = [companion(self.clip.output, "path", ".csv")] if with_path else []
        self.clip.check(self._table)

    def piece_path(self, number: int) -> Path:
        from napari_oem.io.export.names import companion

        return companion(self.clip.output, f"piece{number}") if number else self.clip.output

    def check_earlier_pieces(self) -> None:
        """Pieces are counted only at the end: refuse before the wait if one would be replaced."""
        self.clip.check([self.piece_path(1)])

    def calibrate(self) -> Any:
        from napari_oem.restoration.restorer import example_frame

        clip = self.clip

        def check_size(source: Path, shape: Any) -> None:
            bundle.check_same_size(source, shape, clip.source, clip.frames.shape[1:])

        calibration = bundle.calibration_from(*self._recipe, check_size)
        with console.about(clip.source):
            if callable(calibration):
                message = "With no --flat, the cores' uneven brightness may stay in the picture."
                warnings.warn(message, OEMWarning, stacklevel=1)
                return calibration(example_frame(clip.frames))
            return calibration.align(example_frame(clip.frames)) if self._align else calibration

    def save(
        self, pieces: Any, calibration: Any, settings: dict[str, Any], progress: Any
    ) -> list[Path]:
        """Write the first piece last, so that all the rest are there when it is."""
        import napari_oem as oem
        from napari_oem.io.export.names import picture_paths
        from napari_oem.io.export.staging import staged
        from napari_oem.io.tables.shifts import path_columns, write_path

        paths = [self.piece_path(number) for number in range(len(pieces))]
        pictures = [each for path in paths for each in picture_paths(path).values()]
        self.clip.check(pictures)
        centre = calibration.cores.mean(axis=0)
        with staged(self._table, overwrite=self._overwrite) as scratch_of:
            for scratch in scratch_of.values():
                write_path(scratch, path_columns(pieces, self.numbers, centre))
            for done, (path, piece) in enumerate(reversed([*zip(paths, pieces, strict=True)])):
                keywords = self.clip.saving(
                    settings | {"origin": piece.origin, "step": piece.step}, calibration
                )
                if keywords["pixel_size"] is not None:
                    keywords["pixel_size"] = [size * piece.step for size in keywords["pixel_size"]]
                if self._group and (times := keywords["frame_times"]) is not None:
                    keywords["frame_times"] = times[:: self._group][: len(piece)]
                elif self._table:
                    keywords["frame_times"] = None
                share = span(progress, done / len(paths), (done + 1) / len(paths))
                oem.save_restoration(path, piece, progress=share, **keywords)
        return pictures + self._table

    def tell(self, pieces: Any, written: list[Path]) -> None:
        for number, piece in enumerate(pieces):
            console.show(f"Piece {number}: " * (len(pieces) > 1) + piece.summary())
        numbers = self.clip.numbers
        if numbers != range(len(numbers)) and not all(piece.used.all() for piece in pieces):
            console.say("Warnings count the frames of --frame-range from 0.")
        console.show(f"Wrote {', '.join(map(str, written))}")
