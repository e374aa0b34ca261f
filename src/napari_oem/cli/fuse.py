"""``napari-oem fuse``"""

from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.fusion_job import FusionJob, fusion_options
from napari_oem.cli.options import PATH
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.defaults import MAX_WINDOW
from napari_oem.progress import span


@click.command("fuse", short_help="Merge frames of one place into a sharper picture.")
@fusion_options
@click.option(
    "--shifts",
    type=PATH,
    metavar="CSV",
    help="Each frame's shift, or the path from an earlier run.  [default: found]",
)
@click.option(
    "--window",
    type=click.IntRange(1, MAX_WINDOW),
    metavar="FRAMES",
    help="Write a clip instead, each frame fused with its neighbours: this many in all.",
)
@click.option(
    "--group",
    type=click.IntRange(1, MAX_WINDOW),
    metavar="FRAMES",
    help="For a scanner that repeats its shifts every so many frames: write a picture for each "
    "scan. The shifts are those of one scan, and the prior does not adapt.",
)
def command(
    *,
    shifts: Path | None,
    window: int | None,
    group: int | None,
    motion: str,
    adaptive: bool,
    upsample: int,
    **shared: Any,
) -> None:
    """Merge FRAMES into one picture that is finer than the cores, on the first frame's grid.

    Its uncertainty and the probe's path go beside it.

    \b
    napari-oem fuse burst.tif --flat flat.tif -o fused.tif
    napari-oem fuse clip.tif --flat flat.tif --window 7 -o steady.tif
    napari-oem fuse scans.tif --flat flat.tif --group 8 -o fine.tif
    """
    if window and group:
        raise click.UsageError("Give --window or --group, not both.")
    import napari_oem as oem
    from napari_oem.io.tables.shifts import as_keyword, read_shifts

    job = FusionJob(**shared, shifts=shifts, with_path=window is None, group=group)
    known = {}
    if shifts is not None:
        with console.about(shifts):
            known = as_keyword(read_shifts(shifts, job.numbers))
    calibration = job.calibrate()
    options: Any = {"window": window, "group": group, "motion": motion, "upsample": upsample}
    with console.about(job.clip.source), progress_bar("Fusing") as progress:
        split = 0.05 if window or group else 0.95
        fusing = span(progress, 0, split)
        fused = oem.fuse(
            job.clip.frames, calibration, adaptive=adaptive, progress=fusing, **known, **options
        )
        settings = {"method": "fuse", **options}
        written = job.save([fused], calibration, settings, span(progress, split, 1))
    job.tell([] if window else [fused], written)
