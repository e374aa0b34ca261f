"""The command line: one module a command.

Commands import the numerics inside their bodies, so that ``--help`` is instant.
"""

import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from napari_oem.cli import (
    calibrate,
    compare,
    console,
    fuse,
    info,
    mosaic,
    own_process,
    record,
    regions,
    restore,
    smooth,
    spots,
)


@click.group(
    commands=[
        restore.command,
        compare.command,
        calibrate.command,
        info.command,
        smooth.command,
        fuse.command,
        mosaic.command,
        regions.command,
        spots.command,
        record.command,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Research software, not a medical device.",
)
@click.version_option(package_name="napari-oem", message="napari-oem %(version)s")
def commands() -> None:
    """Restore fibre-bundle endomicroscopy images, with their uncertainty."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command in `arguments`, or in ``sys.argv``, and exit with its status."""
    if arguments is None:
        own_process.tune()
    sys.exit(
        console.run(lambda: commands.main(arguments, prog_name="napari-oem", standalone_mode=False))
    )
