"""``napari-oem compare``"""

from pathlib import Path

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, POSITIVE, bundle, given
from napari_oem.cli.options.coupling import CouplingChoice, coupling_options
from napari_oem.cli.options.method import Method, method_options
from napari_oem.cli.options.output import output_option, overwrite_option
from napari_oem.cli.options.reading import Reading, reading_options
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.defaults import COMPARED, PANELS
from napari_oem.errors import InputError


@click.command("compare", short_help="Draw a frame raw, interpolated and restored, and judge it.")
@click.argument("frames", type=PATH)
@output_option("A .pdf, .svg, .png or .tif name for the figure.")
@bundle.flat_options
@bundle.saved_options
@click.option(
    "--frame",
    "number",
    type=click.IntRange(0),
    default=0,
    metavar="NUMBER",
    help="Which frame of a clip, counted from 0.  [default: 0]",
)
@click.option(
    "--panel",
    "panels",
    type=click.Choice(PANELS),
    multiple=True,
    default=COMPARED,
    help="A picture to show. Repeat it for more.  [default: all but the uncertainty]",
)
@click.option(
    "--detail",
    type=(float, float, POSITIVE),
    metavar="ROW COLUMN WIDTH",
    help="The part to magnify, in pixels.  [default: a large bundle's busiest]",
)
@click.option("--no-detail", is_flag=True, help="Magnify no part.")
@click.option(
    "--line",
    type=float,
    nargs=4,
    metavar="ROW COLUMN ROW COLUMN",
    help="Plot the profile between these two points.",
)
@click.option(
    "--contrast-limits", type=float, nargs=2, metavar="BLACK WHITE", help="[default: found]"
)
@click.option(
    "--pixel-size",
    type=POSITIVE,
    metavar="MICRONS",
    help="For the scale bar.  [default: the calibration's, or else the input's]",
)
@overwrite_option
@method_options
@coupling_options
@bundle.hint_options
@reading_options
def command(
    *,
    frames: Path,
    output: str,
    number: int,
    panels: tuple[str, ...],
    detail: tuple[float, float, float] | None,
    no_detail: bool,
    line: tuple[float, ...] | None,
    contrast_limits: tuple[float, float] | None,
    pixel_size: float | None,
    overwrite: bool,
    flats: bundle.Flats,
    hints: bundle.Hints,
    saved: bundle.Saved,
    coupling: CouplingChoice,
    method: Method,
    reading: Reading,
) -> None:
    """Draw one of FRAMES raw, linear, interpolated and restored, and say whether to trust it.

    The figure has scale bars. Its caption and a methods paragraph go to NAME_methods.txt.

    \b
    napari-oem compare frame.tif --flat flat.tif --core-spacing 3.5 -o figure.pdf
    """
    import numpy as np

    import napari_oem as oem
    from napari_oem.io.export.staging import Protected, check_targets
    from napari_oem.publication.save import figure_paths

    if detail and no_detail:
        raise click.UsageError("Give --detail or --no-detail, not both.")
    targets = figure_paths(Path(output))
    Protected([frames, *bundle.input_files(flats, hints, saved).values()]).check(targets)
    check_targets(targets[:1], overwrite=overwrite)
    recording = reading.open(frames)
    if number >= len(recording.frames):
        last = len(recording.frames) - 1
        raise InputError(f"{frames} has no frame {number}. Give a --frame from 0 to {last}.")
    with console.about(frames):
        frame = np.asarray(recording.frames[number])
    calibration = bundle.calibration_from(
        flats,
        hints,
        saved,
        coupling.build(),
        reading,
        lambda source, shape: bundle.check_same_size(source, shape, frames, frame.shape),
    )
    with console.about(frames), progress_bar("Comparing", in_logs=False) as progress:
        if callable(calibration):
            calibration = calibration(frame)
        elif saved.align:
            calibration = calibration.align(frame)
        calibration = calibration.for_frames(recording.frames[number])
        in_file = recording.pixel_size and recording.pixel_size[-1]
        calibration = calibration.with_pixel_size(pixel_size or calibration.pixel_size or in_file)
        comparison = oem.compare(
            frame,
            calibration,
            method.method,
            adaptive=method.adaptive,
            progress=progress,
            **method.keywords(),
        )
        found = oem.verdicts(frame, calibration, comparison.restoration.fit)
    written = oem.save_figure(
        output,
        comparison,
        panels=panels,
        detail=detail or not no_detail,
        overwrite=overwrite,
        **given(line=line and (line[:2], line[2:]), contrast_limits=contrast_limits),
    )
    console.show("\n".join(map(str, found)) or "No problem found.")
    console.show(f"Wrote {', '.join(map(str, written))}")
