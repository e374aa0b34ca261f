"""Options that say where the calibration comes from."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH, POSITIVE, given, group
from napari_oem.cli.options.reading import Reading
from napari_oem.cli.progress_bar import progress_bar
from napari_oem.defaults import READING, READINGS
from napari_oem.errors import InputError


@dataclass(frozen=True)
class Flats:
    flat: Path | None
    background: Path | None
    flat_variable: str | None
    background_variable: str | None

    @property
    def files(self) -> dict[str, Path]:
        return given(flat=self.flat, background=self.background)

    def read(self, part: str, reading: Reading) -> Any:
        """The frames of ``"flat"`` or ``"background"``, or None."""
        if part not in self.files:
            return None
        from napari_oem.io.recorded_stack import RecordedStack

        variable = getattr(self, f"{part}_variable")
        return RecordedStack(reading.open(self.files[part], variable=variable))

    def read_both(self, reading: Reading) -> tuple[Any, Any]:
        flat, background = self.read("flat", reading), self.read("background", reading)
        if self.flat and self.background:
            check_same_size(self.background, background.shape[1:3], self.flat, flat.shape[1:3])
        return flat, background


@dataclass(frozen=True)
class Hints:
    pitch: float | None
    cores: Path | None
    core_columns: tuple[str, str] | None
    core_reading: str | None
    core_spacing: float | None = None
    bit_depth: int | None = None

    def keywords(self) -> dict[str, Any]:
        """For `calibrate`."""
        return given(
            pitch=self.pitch,
            cores=self._read_cores(),
            reading=self.core_reading,
            core_spacing=self.core_spacing,
            bit_depth=self.bit_depth,
        )

    def _read_cores(self) -> Any:
        if self.cores is None:
            return None
        from napari_oem.io.tables.cores import read_cores

        with console.about(self.cores):
            columns = [int(name) if name.isdecimal() else name for name in self.core_columns or ()]
            return read_cores(self.cores, columns=columns or None)[0]


@dataclass(frozen=True)
class Saved:
    calibration: Path | None
    align: bool


def check_same_size(path: Path, shape: Any, other_path: Path, other_shape: Any) -> None:
    """Raise `InputError`, naming both files, unless their frames are of one size."""
    if tuple(shape[:2]) != tuple(other_shape[:2]):
        raise InputError(
            f"{path} is {shape[1]} x {shape[0]} pixels, but {other_path} is {other_shape[1]} x "
            f"{other_shape[0]}. Record both with the same camera settings."
        )


def input_files(flats: Flats, hints: Hints, saved: Saved) -> dict[str, Path]:
    """The files that the calibration is made from, by their role."""
    return flats.files | given(cores_file=hints.cores, calibration_file=saved.calibration)


def calibration_from(
    flats: Flats,
    hints: Hints,
    saved: Saved,
    coupling: Any,
    reading: Reading,
    check_size: Callable[[Path, Any], None] = lambda _path, _shape: None,
) -> Any:
    """The `Calibration`, or, with no flat and no saved one, a function that makes it of a frame.

    `check_size` sees the calibration's file and frame size before any long work.
    """
    import napari_oem as oem

    hinted = hints.keywords()
    if saved.calibration:
        if flats.files or hinted.keys() - {"cores", "core_spacing", "bit_depth"}:
            raise click.UsageError(
                f"{saved.calibration} already holds a flat, background, pitch and core reading. "
                "Give --calibration or those, not both."
            )
        with console.about(saved.calibration):
            calibration = oem.load_calibration(saved.calibration)
            calibration = calibration if coupling is None else calibration.with_coupling(coupling)
        check_size(saved.calibration, calibration.shape)
        with console.about(hints.cores or saved.calibration):
            calibration = calibration.with_cores(hinted["cores"]) if hints.cores else calibration
        if hints.bit_depth is not None:
            calibration = calibration.with_bit_depth(hints.bit_depth)
        if hints.core_spacing is None:
            return calibration
        return calibration.with_pixel_size(core_spacing=hints.core_spacing)

    flat, background = flats.read_both(reading)
    options = {"background": background, "coupling": coupling, **hinted}
    if flats.flat is None:
        return lambda frame: oem.calibrate(frame, flat_field=False, **options)
    check_size(flats.flat, flat.shape[1:3])
    with console.about(flats.flat), progress_bar("Calibrating", in_logs=False) as progress:
        return oem.calibrate(flat, progress=progress, **options)


background_option = click.option(
    "--background", type=PATH, metavar="FILE", help="The lit bundle with nothing in front of it."
)
background_variable_option = click.option(
    "--background-variable", metavar="NAME", help="As --variable, for the background."
)

flat_options = group(
    "flats",
    Flats,
    click.option(
        "--flat", type=PATH, metavar="FILE", help="The evenly lit bundle: a picture or repeats."
    ),
    background_option,
    click.option("--flat-variable", metavar="NAME", help="As --variable, for the flat."),
    background_variable_option,
)

hint_options = group(
    "hints",
    Hints,
    click.option(
        "--pitch", type=POSITIVE, metavar="PX", help="Pixels between cores.  [default: found]"
    ),
    click.option("--cores", type=PATH, metavar="CSV", help="Core positions.  [default: found]"),
    click.option(
        "--core-columns",
        nargs=2,
        metavar="ROW COLUMN",
        help="Which columns of --cores hold the positions, by heading or counted from 0.",
    ),
    click.option(
        "--core-reading",
        type=click.Choice(READINGS),
        help=f"How a core's pixels give its value.  [default: {READING}]",
    ),
    click.option(
        "--core-spacing",
        type=POSITIVE,
        metavar="UM",
        help="Micrometres between cores at the sample, which gives the pixel size.",
    ),
    click.option(
        "--bit-depth",
        type=click.IntRange(8, 16),
        metavar="BITS",
        help="Bits that the camera fills in 16-bit files, if flat, background and frames differ.",
    ),
)

saved_options = group(
    "saved",
    Saved,
    click.option(
        "--calibration", type=PATH, metavar="FILE", help="An .oemcal file, in place of --flat."
    ),
    click.option("--align", is_flag=True, help="Follow a probe that has moved since the flat."),
)
