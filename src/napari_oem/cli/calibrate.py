"""``napari-oem calibrate``"""

from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, POSITIVE, bundle
from napari_oem.cli.options.coupling import CouplingChoice, coupling_options
from napari_oem.cli.options.output import output_option, overwrite_option
from napari_oem.cli.options.reading import Reading, reading_options
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.io.export.names import companion


@click.command("calibrate", short_help="Find a bundle's cores, report on them and save them.")
@click.argument("flat", type=PATH)
@output_option("The calibration to write, ending in .oemcal.")
@bundle.background_option
@overwrite_option
@click.option("--save-cores", is_flag=True, help="Also write the cores' positions, as CSV.")
@click.option(
    "--no-flat-field",
    is_flag=True,
    help="FLAT is an ordinary frame: take core positions from it, but no gains.",
)
@click.option(
    "--coupling-from-spots",
    "spots",
    type=PATH,
    metavar="FILE",
    help="Measure the coupling on frames with one core lit.",
)
@click.option(
    "--coupling-from-edges",
    "edges",
    type=PATH,
    metavar="FILE",
    help="Measure the coupling on an opaque, sharp-edged target. Defocus counts too.",
)
@click.option(
    "--pixel-size",
    type=POSITIVE,
    metavar="UM",
    help="Micrometres a pixel at the sample. Kept, to give every result its scale.",
)
@coupling_options
@bundle.hint_options
@reading_options
@bundle.background_variable_option
def command(
    *,
    flat: Path,
    output: str,
    background: Path | None,
    background_variable: str | None,
    overwrite: bool,
    save_cores: bool,
    no_flat_field: bool,
    spots: Path | None,
    edges: Path | None,
    pixel_size: float | None,
    coupling: CouplingChoice,
    hints: bundle.Hints,
    reading: Reading,
) -> None:
    """Calibrate a bundle from FLAT: an evenly lit picture, repeats of it, or a moving clip.

    Prints a report, and saves its plots beside the calibration.

    \b
    napari-oem calibrate flat.tif --background dark.tif -o probe.oemcal
    """
    import napari_oem as oem
    from napari_oem.io.calibration_file import SUFFIX
    from napari_oem.io.export.staging import Protected, check_targets, staged

    target, typed_coupling = Path(output), coupling.build()
    if target.suffix.lower() != SUFFIX:
        raise oem.InputError(f"{target} must end in {SUFFIX}, or napari will not open it.")
    if sum(choice is not None for choice in (spots, edges, typed_coupling)) > 1:
        raise click.UsageError("Give the coupling one way: typed, from spots or from edges.")
    if pixel_size and hints.core_spacing:
        raise click.UsageError("Give --pixel-size or --core-spacing, not both.")
    plots, table = companion(target, "report", ".png"), companion(target, "cores", ".csv")
    targets = [target, plots, table] if save_cores else [target, plots]
    Protected(filter(None, [flat, background, hints.cores, spots, edges])).check(targets)
    check_targets(targets, overwrite=overwrite)

    flats = bundle.Flats(flat, background, reading.variable, background_variable)
    flat_frames, background_frames = flats.read_both(reading)
    if measured := spots or edges:
        target_frames = reading.open(measured).frames
        bundle.check_same_size(measured, target_frames.shape[1:], flat, flat_frames.shape[1:])
    hinted = hints.keywords()
    with console.about(flat), progress_bar("Calibrating", in_logs=False) as progress:
        calibration = oem.calibrate(
            flat_frames,
            background=background_frames,
            coupling=typed_coupling,
            flat_field=not no_flat_field,
            pixel_size=pixel_size,
            progress=progress,
            **hinted,
        )
    if measured:
        with console.about(measured), progress_bar("Measuring", in_logs=False) as progress:
            found = oem.measure_coupling(
                target_frames, calibration, "spots" if spots else "edges", progress=progress
            )
        calibration = calibration.with_coupling(found)

    report = calibration.report()
    with staged(targets, overwrite=overwrite) as scratch_of:
        calibration.save(scratch_of[target])
        report.figure().savefig(scratch_of[plots], format="png", dpi=120)
        if save_cores:
            oem.write_cores(scratch_of[table], calibration.cores, _core_features(calibration))
    console.show(f"{report}\n\nWrote {', '.join(map(str, targets))}")


def _core_features(calibration: Any) -> dict[str, Any]:
    from napari_oem.io.export.core_values import by_channel

    return by_channel({"gain": calibration.gain, "dead": calibration.dead})
