"""``napari-oem spots``"""

from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.measuring import Inputs, measuring_options
from napari_oem.cli.options import PATH
from napari_oem.cli.options.output import output_option
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.defaults import FALSE_DISCOVERY_RATE


@click.command("spots", short_help="Find and count spots smaller than a core, such as bacteria.")
@click.argument("frames", type=PATH)
@output_option("A .csv name. Each frame's count goes to NAME_counts.csv.")
@click.option(
    "--false-discovery-rate",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=FALSE_DISCOVERY_RATE,
    metavar="SHARE",
    help=f"The share of the spots that may be false.  [default: {FALSE_DISCOVERY_RATE}]",
)
@click.option(
    "--spot-channel",
    type=click.IntRange(0),
    metavar="NUMBER",
    help="The one channel to search, counted from 0.  [default: all]",
)
@measuring_options
def command(
    *, output: str, false_discovery_rate: float, spot_channel: int | None, **options: Any
) -> None:
    """List the bright spots in each of FRAMES, and count them. Not for diagnosis.

    \b
    napari-oem spots clip.tif --flat flat.tif --background background.tif -o spots.csv
    """
    from napari_oem.measure.spots.find import search
    from napari_oem.measure.spots.result import counts_path

    inputs, table = Inputs(**options), Path(output)
    inputs.check([table])
    inputs.check([counts_path(table)])
    stack, calibration, axes = inputs.open()
    with console.about(inputs.frames), progress_bar("Finding spots") as progress:
        spots = search(stack, calibration, false_discovery_rate, spot_channel, axes)
        spots.compute(progress)
    spots.save(table, overwrite=inputs.overwrite)
    spots.save_counts(counts_path(table), overwrite=inputs.overwrite)
    console.show(f"{spots.summary()}\nWrote {table}, {counts_path(table)}")
