"""Options for where a result goes and what is stored with it."""

from dataclasses import dataclass

import click

from napari_oem.cli.options import POSITIVE, Decorator, group


@dataclass(frozen=True)
class Scale:
    pixel_size: float | None
    frame_rate: float | None


def output_option(text: str) -> Decorator:
    """``-o``, left as text: a slash at its end says that it is a folder."""
    return click.option("-o", "--output", required=True, metavar="PATH", help=text)


overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace an existing output, once the new one is whole."
)

scale_options = group(
    "scale",
    Scale,
    click.option(
        "--pixel-size",
        type=POSITIVE,
        metavar="MICRONS",
        help="At the sample.  [default: the calibration's, else the input's]",
    ),
    click.option(
        "--frame-rate",
        type=POSITIVE,
        metavar="PER_SECOND",
        help="To store in the output.  [default: the input's frame times]",
    ),
)
