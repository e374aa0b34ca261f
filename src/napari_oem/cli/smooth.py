"""``napari-oem smooth``"""

from pathlib import Path

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, POSITIVE, bundle
from napari_oem.cli.options.output import Scale, output_option, overwrite_option, scale_options
from napari_oem.cli.options.reading import Reading, frame_range_option, reading_options
from napari_oem.cli.progress_bar import progress_bar


@click.command("smooth", short_help="Filter the honeycomb away where cores are not resolved.")
@click.argument("frames", type=PATH, nargs=-1, required=True)
@output_option("A .tif, .zarr or .mp4 name.")
@bundle.flat_options
@click.option(
    "--cutoff", type=POSITIVE, metavar="CYCLES_PER_PX", help="Of the filter.  [default: found]"
)
@overwrite_option
@frame_range_option
@scale_options
@reading_options
def command(
    *,
    frames: tuple[Path, ...],
    output: str,
    flats: bundle.Flats,
    cutoff: float | None,
    overwrite: bool,
    frame_range: slice | None,
    scale: Scale,
    reading: Reading,
) -> None:
    """Low-pass filter FRAMES and divide them by the flat.

    For cameras that do not resolve the cores. It undoes no coupling and gives no uncertainty.
    """
    import napari_oem as oem
    from napari_oem.cli.clip_job import ClipFiles

    clip = ClipFiles(frames, output, flats.files, reading, frame_range, scale, overwrite=overwrite)
    flat, background = flats.read_both(reading)
    for path, pictures in ((flats.flat, flat), (flats.background, background)):
        if path:
            bundle.check_same_size(path, pictures.shape[1:], clip.source, clip.frames.shape[1:])
    with console.about(clip.source), progress_bar("Smoothing") as progress:
        stack = clip.frames if len(clip.frames) > 1 else clip.frames[0]
        smoothed = oem.smooth(stack, flat, background=background, cutoff=cutoff)
        keywords = clip.saving({"method": "smooth", "cutoff": smoothed.cutoff})
        written = oem.save_image(
            clip.output, smoothed.image, role="picture", progress=progress, **keywords
        )
    console.show(f"Wrote {written}, with a cut-off of {smoothed.cutoff:.3g} cycles per pixel")
