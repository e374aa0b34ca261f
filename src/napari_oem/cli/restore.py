"""``napari-oem restore``"""

from pathlib import Path

import click

from napari_oem import defaults
from napari_oem.cli import console
from napari_oem.cli.bar import progress_bar
from napari_oem.io.export.names import picture_paths

PATH = click.Path(path_type=Path, readable=False)


@click.command("restore")
@click.argument("frames", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="A .tif, .zarr or .mp4 name.")
@click.option("--flat", type=PATH, required=True, help="The evenly lit bundle.")
@click.option("--background", type=PATH, help="The lit bundle with nothing in front of it.")
@click.option("--method", type=click.Choice(defaults.METHODS), default=defaults.METHOD)
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(
    frames: Path, output: Path, flat: Path, background: Path | None, method: str, overwrite: bool
) -> None:
    """Restore FRAMES to a picture, and its uncertainty beside it."""
    import napari_oem as oem
    from napari_oem.io.export.staging import Protected, check_targets

    targets = picture_paths(output).values()
    Protected(filter(None, [frames, flat, background])).check(targets)
    check_targets(targets, overwrite=overwrite)
    stack, dark = oem.read_frames(frames), background and oem.read_frames(background)
    with console.about(flat), progress_bar("Calibrating") as progress:
        calibration = oem.calibrate(oem.read_frames(flat), background=dark, progress=progress)
    with console.about(frames), progress_bar("Restoring") as progress:
        restored = oem.restore(
            stack if len(stack) > 1 else stack[0], calibration, method, progress=progress
        )
        written = oem.save_restoration(output, restored, overwrite=overwrite, progress=progress)
    console.show(f"Wrote {', '.join(map(str, written))}")
