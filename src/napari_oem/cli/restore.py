"""``napari-oem restore``"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, bundle
from napari_oem.cli.options.coupling import CouplingChoice, coupling_options
from napari_oem.cli.options.method import Method, method_options
from napari_oem.cli.options.output import Scale, output_option, overwrite_option, scale_options
from napari_oem.cli.options.reading import Reading, frame_range_option, reading_options
from napari_oem.cli.precompile import compiling_ahead
from napari_oem.cli.progress_bar import FINISHED, progress_bar
from napari_oem.errors import OEMWarning
from napari_oem.io.export.names import FORMATS
from napari_oem.progress import span

# These verdicts have been given as warnings already, while the work went on.
_WARNED_OF = ("moved", "flat", "not mixed", "not converged")


@click.command("restore", short_help="Restore frames, a clip or a folder of clips.")
@click.argument("frames", type=PATH, nargs=-1, required=True)
@output_option("A .tif, .zarr or .mp4 name for one clip, or a folder for any number.")
@bundle.flat_options
@bundle.saved_options
@click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS),
    help=f"For an output folder.  [default: {FORMATS[0]}]",
)
@overwrite_option
@click.option("--resume", is_flag=True, help="Continue an unfinished Zarr; skip finished clips.")
@click.option("--save-cores", is_flag=True, help="Also write each core's values, as CSV.")
@click.option("--linear", is_flag=True, help="Also write the linear interpolation, to compare.")
@click.option(
    "--skip", type=PATH, multiple=True, metavar="FILE", help="A file among FRAMES that is no clip."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
@frame_range_option
@scale_options
@method_options
@coupling_options
@bundle.hint_options
@reading_options
def command(
    *,
    frames: tuple[Path, ...],
    output: str,
    output_format: str | None,
    skip: tuple[Path, ...],
    scheduler: str | None,
    flats: bundle.Flats,
    hints: bundle.Hints,
    saved: bundle.Saved,
    coupling: CouplingChoice,
    method: Method,
    reading: Reading,
    scale: Scale,
    **plain_choices: Any,
) -> int:
    """Restore FRAMES to a picture, and its uncertainty beside it.

    FRAMES is a frame, a clip, a folder of single frames, or several clips or a folder of them.

    \b
    napari-oem restore frame.tif --flat flat.tif -o out.tif
    napari-oem restore clips --calibration probe.oemcal --format zarr -o restored
    """
    click.get_current_context().with_resource(compiling_ahead(method.adaptive))
    from napari_oem.batch.clip_run import Choices
    from napari_oem.batch.plan import plan
    from napari_oem.batch.restore_files import check_job, connected

    sources = bundle.input_files(flats, hints, saved)
    choices = Choices(
        method=method.method,
        options=method.keywords(),
        adaptive=method.adaptive,
        align=saved.align,
        reading=reading.keywords,
        pixel_size=scale.pixel_size,
        frame_rate=scale.frame_rate,
        notes={role: path.name for role, path in sources.items()},
        **plain_choices,
    )
    planned = plan(
        frames,
        output,
        output_format=output_format,
        reading=reading.keywords,
        other_inputs=[*sources.values(), *skip],
    )

    def check_only_clip(source: Path, shape: Any) -> None:
        """A lone clip's faults are found before the wait for a calibration."""
        if len(planned.jobs) == 1:
            clip = planned.jobs[0][0]
            with console.about(clip.source):
                own_shape = clip.open(reading.keywords).frame_shape
            bundle.check_same_size(source, shape, clip.source, own_shape)

    if planned.folder is None:
        check_job(planned, planned.jobs[0][1], choices)
    calibration = bundle.calibration_from(
        flats, hints, saved, coupling.build(), reading, check_only_clip
    )
    with connected(scheduler, calibration) as cluster:
        statuses = _run_jobs(planned, calibration, choices, cluster)
    if callable(calibration) and 0 in statuses:
        message = "With no --flat, the cores' uneven brightness stays in the picture."
        warnings.warn(message, OEMWarning, stacklevel=1)
    if len(statuses) > 1:
        console.say(f"{statuses.count(0)} of {len(statuses)} clips restored.")
    # Bad input promises that nothing was written, so a batch that partly worked merely fails.
    return statuses[0] if len(set(statuses)) == 1 else console.FAILED


def _run_jobs(planned: Any, calibration: Any, choices: Any, cluster: Any) -> list[int]:
    """Each clip's exit status, with a line about it as it ends."""
    from napari_oem.batch.restore_files import run_job

    statuses, count = [], len(planned.jobs)
    with progress_bar("Restoring") as bar:
        for number, (clip, output) in enumerate(planned.jobs):
            label = f"clip {number + 1} of {count}, " if count > 1 else ""
            share = span(
                lambda done, stage, label=label: bar(done, label + stage),  # type: ignore[misc]
                number / count,
                (number + 1) / count,
            )
            with console.about(clip.source), _saying_how_to_resume(output):
                outcome = run_job(planned, clip, output, calibration, choices, cluster, share)
                for verdict in outcome.verdicts:
                    if verdict.kind not in _WARNED_OF:
                        warnings.warn(str(verdict), OEMWarning, stacklevel=1)
            console.stop_if_asked()
            statuses.append(_tell(outcome, output))
        if 0 in statuses and (count > 1 or outcome.frames > 1):
            bar(1.0, FINISHED)
    return statuses


def _tell(outcome: Any, output: Path) -> int:
    from napari_oem.io.atomic import NotRenamed

    if outcome.error is None:
        verb = "Already done:" if outcome.already_done else "Wrote"
        console.show(f"{verb} {', '.join(map(str, outcome.outputs))}")
        return 0
    if isinstance(outcome.error, NotRenamed):
        _note_how_to_resume(outcome.error, output)
        return console.complain(outcome.error)
    if isinstance(outcome.error, OSError):
        reason = outcome.error.strerror or outcome.error
        cure = "Check that the disk has room, and that no other program holds the file."
        error = OSError(f"Could not write {output}: {reason}. {cure}")
        _note_how_to_resume(error, output)
        return console.complain(error)
    return console.complain(outcome.error, outcome.source)


@contextmanager
def _saying_how_to_resume(output: Path) -> Iterator[None]:
    try:
        yield
    except (console.Stopped, ConnectionError) as error:
        _note_how_to_resume(error, output)
        raise


def _note_how_to_resume(error: BaseException, output: Path) -> None:
    from napari_oem.batch.resume import unfinished_path

    if unfinished_path(output).exists():
        error.add_note(f"Add --resume to the same command to continue {output}.")
