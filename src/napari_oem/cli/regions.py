"""``napari-oem regions``"""

from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.measuring import Inputs, measuring_options
from napari_oem.cli.options import PATH
from napari_oem.cli.options.output import output_option
from napari_oem.cli.progress_bar import progress_bar


@click.command("regions", short_help="Measure the mean of labelled regions, with error bars.")
@click.argument("frames", type=PATH)
@click.option(
    "--labels",
    type=PATH,
    required=True,
    metavar="FILE",
    help="A picture of whole numbers on the frames' pixels: 0 for no region.",
)
@output_option("A .csv name.")
@measuring_options
def command(*, labels: Path, output: str, **options: Any) -> None:
    """Measure each region's mean in each of FRAMES, with its standard deviation.

    \b
    napari-oem regions clip.tif --flat flat.tif --labels cells.tif -o cells.csv
    """
    from napari_oem.io.frames import open_recording
    from napari_oem.measure.regions.labels import pixels_of
    from napari_oem.measure.regions.measure import measure_pixels

    inputs = Inputs(**options)
    inputs.check([Path(output)], [labels])
    with console.about(labels):
        picture = open_recording(labels).frames
    stack, calibration, axes = inputs.open()
    with console.about(labels):
        pixels = pixels_of(picture, calibration.shape)
    with console.about(inputs.frames), progress_bar("Measuring") as progress:
        regions = measure_pixels(stack, calibration, pixels, axes, progress)
    regions.save(output, overwrite=inputs.overwrite)
    console.show(f"{regions}\nWrote {output}")
