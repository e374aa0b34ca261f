"""``napari-oem fuse`` and ``napari-oem mosaic``"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, bundle
from napari_oem.cli.options.coupling import CouplingChoice, coupling_options
from napari_oem.cli.options.output import Scale, output_option, overwrite_option, scale_options
from napari_oem.cli.options.reading import Reading, frame_range_option, reading_options
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.defaults import MAX_UPSAMPLE, MAX_WINDOW, UPSAMPLE
from napari_oem.errors import OEMWarning
from napari_oem.progress import span


def _shared_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        click.argument("frames", type=PATH, nargs=-1, required=True),
        output_option("A .tif, .zarr or .mp4 name."),
        bundle.flat_options,
        bundle.saved_options,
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


@click.command("fuse", short_help="Pool frames of one place into a sharper picture.")
@_shared_options
@click.option("--shifts", type=PATH, metavar="CSV", help="Each frame's shift.  [default: found]")
@click.option(
    "--window",
    type=click.IntRange(1, MAX_WINDOW),
    metavar="FRAMES",
    help="Write a clip instead, each frame fused with its neighbours: this many in all.",
)
def fuse(*, shifts: Path | None, window: int | None, upsample: int, **shared: Any) -> None:
    """Pool FRAMES into one picture that is finer than the cores, on the first frame's grid.

    Its uncertainty and the shifts go beside it.

    \b
    napari-oem fuse burst.tif --flat flat.tif -o fused.tif
    napari-oem fuse clip.tif --flat flat.tif --window 7 -o steady.tif
    """
    import napari_oem as oem
    from napari_oem.io.tables.shifts import read_shifts

    job = _Job(**shared, shifts=shifts, with_path=window is None)
    known = None
    if shifts is not None:
        with console.about(shifts):
            known = read_shifts(shifts, job.clip.numbers)
    calibration = job.calibrate()
    settings = {"method": "fuse", "window": window, "upsample": upsample}
    with console.about(job.clip.source), progress_bar("Fusing") as progress:
        split = 0.95 if window is None else 0.05
        options: Any = {"shifts": known, "upsample": upsample, "window": window}
        fused = oem.fuse(job.clip.frames, calibration, progress=span(progress, 0, split), **options)
        written = job.save([fused], settings, span(progress, split, 1))
    job.tell([] if window else [fused], written)


@click.command("mosaic", short_help="Join a sweep into one wide picture.")
@_shared_options
def mosaic(*, upsample: int, **shared: Any) -> None:
    """Join the sweep in FRAMES into one wide picture.

    Its uncertainty and the probe's path go beside it. If tracking is lost, later pieces are
    written as NAME_piece1 and so on.

    \b
    napari-oem mosaic sweep.tif --flat flat.tif -o wide.tif
    """
    import napari_oem as oem

    job = _Job(**shared, shifts=None, with_path=True)
    job.check_earlier_pieces()
    calibration = job.calibrate()
    with console.about(job.clip.source), progress_bar("Joining") as progress:
        joining = span(progress, 0, 0.95)
        pieces = oem.mosaic(
            job.clip.frames, calibration, upsample=upsample, progress=joining
        ).pieces
        settings = {"method": "mosaic", "upsample": upsample}
        written = job.save(pieces, settings, span(progress, 0.95, 1))
    job.tell(pieces, written)
    if job.piece_path(len(pieces)).exists():
        message = f"{job.piece_path(len(pieces))} is from an earlier run, and no part of this one."
        warnings.warn(message, OEMWarning, stacklevel=1)


class _Job:
    """One clip in; pictures, their uncertainties and a table of shifts out."""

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
    ) -> None:
        from napari_oem.cli.clip_job import ClipFiles
        from napari_oem.io.export.names import companion

        self._recipe = flats, hints, saved, coupling.build(), reading
        self._overwrite, self._align = overwrite, saved.align
        sources = bundle.input_files(flats, hints, saved) | ({"shifts": shifts} if shifts else {})
        where = frames, output, sources, reading, frame_range, scale
        self.clip = ClipFiles(*where, overwrite=overwrite, with_uncertainty=True)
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

    def save(self, pieces: Any, settings: dict[str, Any], progress: Any) -> list[Path]:
        """Write the first piece last, so that all the rest are there when it is."""
        import napari_oem as oem
        from napari_oem.io.export.names import picture_paths
        from napari_oem.io.export.staging import staged
        from napari_oem.io.tables.shifts import path_columns, write_path

        paths = [self.piece_path(number) for number in range(len(pieces))]
        pictures = [each for path in paths for each in picture_paths(path).values()]
        self.clip.check(pictures)
        with staged(self._table, overwrite=self._overwrite) as scratch_of:
            for scratch in scratch_of.values():
                write_path(scratch, path_columns(pieces, self.clip.numbers))
            for done, (path, piece) in enumerate(reversed([*zip(paths, pieces, strict=True)])):
                keywords = self.clip.saving(settings | {"origin": piece.origin, "step": piece.step})
                if keywords["pixel_size"] is not None:
                    keywords["pixel_size"] = [size * piece.step for size in keywords["pixel_size"]]
                if self._table:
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
