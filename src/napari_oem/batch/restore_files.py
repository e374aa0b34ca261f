"""Restoring files to files: one clip, or an archive of them."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from napari_oem.batch.clip_run import Choices, ClipRun
from napari_oem.batch.find import Clip
from napari_oem.batch.plan import Plan, plan
from napari_oem.bundle.calibrate import calibrate
from napari_oem.defaults import ADAPTIVE, METHOD
from napari_oem.errors import Cancelled, InputError
from napari_oem.io.frames import PathLike
from napari_oem.methods import method_named
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.verdicts import Verdict


@dataclass(frozen=True)
class ClipOutcome:
    """What became of one clip.

    Attributes
    ----------
    source : Path
        Its file, or its folder of single frames.
    outputs : tuple of Path
        The picture first. Empty if the clip failed.
    frames : int
    error : Exception or None
        Why it failed.
    already_done : bool
        A resumed batch found its result finished, and left it alone.
    verdicts : tuple of Verdict
        What `verdicts` finds wrong with the frame that was learnt on.
    """

    source: Path
    outputs: tuple[Path, ...] = ()
    frames: int = 0
    error: Exception | None = None
    already_done: bool = False
    verdicts: tuple[Verdict, ...] = ()


def restore_files(
    inputs: PathLike | Sequence[PathLike],
    calibration: Any,
    output: PathLike,
    method: str = METHOD,
    *,
    adaptive: bool = ADAPTIVE,
    linear: bool = False,
    output_format: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    align: bool = False,
    frame_range: slice | None = None,
    pixel_size: float | Sequence[float] | None = None,
    frame_rate: float | None = None,
    save_cores: bool = False,
    scheduler: str | None = None,
    reading: Mapping[str, Any] | None = None,
    other_inputs: Sequence[PathLike] = (),
    progress: Progress | None = None,
    clip_progress: Callable[[Path, float, str], object] | None = None,
    on_outcome: Callable[[ClipOutcome], object] | None = None,
    **options: Any,
) -> list[ClipOutcome]:
    """Stream clips from disk to disk, in memory that does not grow with their length.

    This is ``napari-oem restore``; ``docs/reference/results.md`` describes the outputs.

    Parameters
    ----------
    inputs : path, or sequence of paths
        Clips, single frames, or folders of either.
    calibration : Calibration or None
        With None, core positions come from each clip itself.
    output : path
        A ``.tif``, ``.zarr`` or ``.mp4`` name for one clip, or a folder for any number.
    method : {"vb", "admm", "mcmc"}
    adaptive : bool
        As in `restore`.
    linear : bool
        Also write the linear interpolation of each frame, to ``<output>_linear``.
    output_format : {"tif", "zarr", "mp4"}, optional
        For an output folder. The default is ``"tif"``.
    overwrite : bool
        Replace an existing result, once the new one is whole.
    resume : bool
        Continue an unfinished Zarr, and skip clips whose result is already there.
    align : bool
        Align the calibration to each clip first.
    frame_range : slice, optional
        The frames of each clip to restore.
    pixel_size, frame_rate : float, optional
        In µm and frames a second, to store in place of what the calibration or the file says.
    save_cores : bool
        Also write each core's values to ``<output>_cores.csv``.
    scheduler : str, optional
        The address of a dask scheduler whose workers see the same files.
    reading : dict, optional
        Keywords for `read_frames`.
    other_inputs : sequence of paths
        Files that are no clips and are never replaced, such as a flat in the same folder.
    progress : callable, optional
        Called as ``progress(fraction, stage)``, for the whole batch. Return False to cancel.
    clip_progress : callable, optional
        Likewise ``clip_progress(source, fraction, stage)``, for the clip that is under way.
    on_outcome : callable, optional
        Called with each clip's `ClipOutcome` as soon as it is known.
    **options
        Keywords for `restore`, such as `prior` and `seed`.

    Returns
    -------
    list of ClipOutcome
        With an output folder, a clip that fails has its ``.error`` set and the rest go on.
        With an output file, the error is raised.

    Examples
    --------
    >>> import tempfile
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     raw = oem.save_image(f"{folder}/a.tif", probe.frame(oem.simulation.tissue((96, 96))))
    ...     [outcome] = oem.restore_files(raw, oem.calibrate(probe.flat()), f"{folder}/restored")
    >>> [path.name for path in outcome.outputs]
    ['a.tif', 'a_uncertainty.tif']
    """
    method_named(method)
    choices = Choices(
        method=method,
        options=options,
        adaptive=adaptive,
        linear=linear,
        align=align,
        frame_range=frame_range,
        reading=reading or {},
        pixel_size=pixel_size,
        frame_rate=frame_rate,
        save_cores=save_cores,
        overwrite=overwrite,
        resume=resume,
    )
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    others = [Path(path).expanduser() for path in other_inputs]
    planned = plan(paths, output, output_format=output_format, reading=reading, other_inputs=others)
    calibration = calibration or partial(calibrate, flat_field=False)
    outcomes = []
    with connected(scheduler, calibration) as cluster:
        for number, (clip, target) in enumerate(planned.jobs):
            share = span(progress, number / len(planned.jobs), (number + 1) / len(planned.jobs))
            own = None if clip_progress is None else partial(clip_progress, clip.source)
            outcome = run_job(planned, clip, target, calibration, choices, cluster, share, own)
            if on_outcome is not None:
                on_outcome(outcome)
            if outcome.error and planned.folder is None:
                raise outcome.error
            outcomes.append(outcome)
    return outcomes


@contextmanager
def connected(scheduler: str | None, calibration: Any) -> Iterator[Any]:
    """The cluster at the address `scheduler`, or None to work on this machine."""
    if not scheduler:
        yield None
        return
    try:
        from napari_oem.batch.cluster import Cluster
    except ImportError:
        raise InputError(
            'A scheduler needs dask.distributed: pip install "dask[distributed]"'
        ) from None
    cluster = Cluster(scheduler, None if callable(calibration) else calibration)
    try:
        yield cluster
    finally:
        cluster.close()


def check_job(planned: Plan, output: Path, choices: Choices) -> None:
    """Raise `InputError` if a result cannot go to `output`. Cheap, so it can come first."""
    planned.protected.check(choices.targets(output))
    choices.check(output)


def run_job(
    planned: Plan,
    clip: Clip,
    output: Path,
    calibration: Any,
    choices: Choices,
    cluster: Any,
    *listeners: Progress | None,
) -> ClipOutcome:
    """Restore one clip of a plan. `calibration` may be a function of the clip's example frame."""
    raised_by_caller: list[Exception] = []

    def tell(fraction: float, stage: str) -> None:
        try:
            for progress in listeners:
                report(progress, fraction, stage)
        except Exception as error:
            raised_by_caller.append(error)
            raise

    tell(0.0, "Opening")
    try:
        with _folder_for(output, make=planned.folder is not None):
            check_job(planned, output, choices)
            run = ClipRun(clip, output, calibration, choices)
            if not (already_done := run.is_finished()):
                run.run(cluster, tell)
    except (Cancelled, ConnectionError):
        raise
    except Exception as error:
        # A callback that raises is cancelling the batch, not failing the clip.
        if raised_by_caller:
            raise
        # The traceback would keep the clip's arrays alive for the rest of the batch.
        kept = error.with_traceback(None) if isinstance(error, InputError | OSError) else error
        return ClipOutcome(clip.source, error=kept)
    outputs = tuple(choices.targets(output))
    return ClipOutcome(
        clip.source, outputs, run.count, already_done=already_done, verdicts=run.verdicts
    )


@contextmanager
def _folder_for(output: Path, *, make: bool) -> Iterator[None]:
    """Make the folders above `output`, and take them away again if they stay empty."""
    missing = [folder for folder in output.parents if make and not folder.exists()]
    try:
        if missing:
            output.parent.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()
