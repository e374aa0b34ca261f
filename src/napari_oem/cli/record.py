"""``napari-oem record``"""

import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from napari_oem import defaults
from napari_oem.cli import console
from napari_oem.cli.options import PATH, POSITIVE
from napari_oem.cli.options.output import output_option
from napari_oem.errors import OEMWarning

if TYPE_CHECKING:
    from napari_oem.live.recorder import Recorder
    from napari_oem.live.session import Session

_POLL_SECONDS = 0.05


@click.command("record", short_help="Record a camera's raw frames, with their time stamps.")
@click.argument("configuration", type=PATH, required=False)
@output_option("The recording to make, ending in .tif. It never replaces a file.")
@click.option("--frames", type=click.IntRange(min=1), metavar="N", help="Stop after so many.")
@click.option("--seconds", type=POSITIVE, help="Stop so long after the first frame.")
@click.option("--exposure", type=POSITIVE, metavar="MS", help="[default: the camera's]")
@click.option(
    "--calibration",
    type=PATH,
    metavar="FILE",
    help="A .oemcal file to keep with the frames. It is realigned if the bundle moves.",
)
@click.option(
    "--simulate",
    type=click.Choice(defaults.LIVE_SUBJECTS),
    help="Use the simulated camera, held against this, in place of a CONFIGURATION.",
)
def command(
    *,
    configuration: Path | None,
    output: str,
    frames: int | None,
    seconds: float | None,
    exposure: float | None,
    calibration: Path | None,
    simulate: str | None,
) -> int:
    """Record from the camera of a Micro-Manager CONFIGURATION, until Ctrl+C or a limit.

    Exits with 1 if frames were lost or the recording ended early. What was written still opens.

    \b
    napari-oem record rig.cfg --frames 16 -o flat.tif
    napari-oem record rig.cfg --seconds 30 --calibration probe.oemcal -o lung.tif
    """
    import napari_oem as oem
    from napari_oem.live.frames import FrameSource

    if (configuration is None) == (simulate is None):
        raise click.UsageError("Give a Micro-Manager CONFIGURATION or --simulate, but not both.")
    if simulate and exposure:
        raise click.UsageError("The simulated camera has no exposure: leave out --exposure.")
    kept = None if calibration is None else oem.load_calibration(calibration)
    camera: FrameSource
    if simulate:
        camera = simulated = oem.live.SimulatedCamera()
        simulated.subject = simulate
    else:
        camera = oem.live.MicroManagerCamera(configuration, exposure=exposure)

    session = oem.live.Session(camera, kept)
    recorder = session.record(output, frames=frames)
    try:
        with session:
            _watch(session, recorder, seconds)
    except console.Stopped:
        if not recorder.written:
            raise
        # Ctrl+C is the ordinary way to end a recording.
    if not recorder.written:
        raise oem.InputError(session.failure or recorder.failure or "No frame was recorded.")
    console.show(f"Wrote {recorder.written:,} frames to {output}")
    if session.failure and recorder.failure:
        console.say(f"Error: {session.failure}")
    return console.FAILED if recorder.trouble else 0


def _watch(session: "Session", recorder: "Recorder", seconds: float | None) -> None:
    """Count the frames and pass on each kind of notice once, until the recording is to end."""
    from tqdm import tqdm

    began = None
    with tqdm(desc="Recording", unit=" frames", leave=False, disable=None) as counter:
        while recorder.running:
            time.sleep(_POLL_SECONDS)
            console.stop_if_asked()
            counter.update(recorder.written - counter.n)
            for notice in session.notices:
                if notice != session.failure:
                    warnings.warn(notice, OEMWarning, stacklevel=1)
            began = began or (time.monotonic() if session.received else None)
            if seconds and began and time.monotonic() - began >= seconds:
                return
