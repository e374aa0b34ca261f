"""``napari-oem mosaic``"""

import warnings
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.fusion_job import FusionJob, fusion_options
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.errors import OEMWarning
from napari_oem.progress import span


@click.command("mosaic", short_help="Join a sweep into one wide picture.")
@fusion_options
def command(*, motion: str, adaptive: bool, upsample: int, **shared: Any) -> None:
    """Join the sweep in FRAMES into one wide picture.

    Its uncertainty and the probe's path go beside it. If tracking is lost, later pieces are
    written as NAME_piece1 and so on.

    \b
    napari-oem mosaic sweep.tif --flat flat.tif -o wide.tif
    """
    import napari_oem as oem

    job = FusionJob(**shared, shifts=None, with_path=True, group=None)
    job.check_earlier_pieces()
    calibration = job.calibrate()
    options: Any = {"motion": motion, "upsample": upsample}
    with console.about(job.clip.source), progress_bar("Joining") as progress:
        joining = span(progress, 0, 0.95)
        pieces = oem.mosaic(
            job.clip.frames, calibration, adaptive=adaptive, progress=joining, **options
        ).pieces
        settings = {"method": "mosaic", **options}
        written = job.save(pieces, calibration, settings, span(progress, 0.95, 1))
    job.tell(pieces, written)
    if job.piece_path(len(pieces)).exists():
        message = f"{job.piece_path(len(pieces))} is from an earlier run, and no part of this one."
        warnings.warn(message, OEMWarning, stacklevel=1)
