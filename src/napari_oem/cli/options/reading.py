"""Options for files that do not say how to read them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from napari_oem.cli import console
from napari_oem.cli.options import given, group
from napari_oem.defaults import PIXEL_FORMATS


@dataclass(frozen=True)
class Reading:
    variable: str | None
    width: int | None
    height: int | None
    pixel_format: str | None
    offset: int | None
    keep_colour: bool
    choose: dict[str, str] | None

    def __post_init__(self) -> None:
        if (self.width is None) != (self.height is None):
            raise click.UsageError("--width and --height go together.")

    @property
    def keywords(self) -> dict[str, Any]:
        """For `read_frames`."""
        shape = None if self.width is None else (self.height, self.width)
        return given(
            variable=self.variable,
            shape=shape,
            pixel_format=self.pixel_format,
            offset=self.offset,
            keep_colour=self.keep_colour or None,
            choose=self.choose,
        )

    def open(self, path: Any, **instead: Any) -> Any:
        """The `Recording` at `path`, which may be a list of single frames."""
        from napari_oem.io.frames import open_recording

        with console.about(path if isinstance(path, Path) else path[0]):
            return open_recording(path, **given(**self.keywords | instead))


def _frame_range(_context: Any, _option: Any, text: str | None) -> slice | None:
    if text is None:
        return None
    if text.isdecimal():
        return slice(int(text), int(text) + 1)
    if not re.fullmatch(r"\d*:\d*(:[1-9]\d*)?", text):
        raise click.BadParameter(f"{text!r} is not like 7, 0:100 or 0:100:5.")
    return slice(*(int(part) if part else None for part in text.split(":")))


def _answers(_context: Any, _option: Any, texts: tuple[str, ...]) -> dict[str, str] | None:
    for text in texts:
        if "=" not in text:
            raise click.BadParameter(f"{text!r} is not like position=1 or planes=frames.")
    return dict(text.split("=", 1) for text in texts) or None


reading_options = group(
    "reading",
    Reading,
    click.option(
        "--variable", metavar="NAME", help="Array or image to read from a file that has several."
    ),
    click.option("--width", type=click.IntRange(1), metavar="PX", help="Of a raw file's frames."),
    click.option("--height", type=click.IntRange(1), metavar="PX", help="Of a raw file's frames."),
    click.option(
        "--pixel-format",
        type=click.Choice(PIXEL_FORMATS, case_sensitive=False),
        metavar="NAME",
        help=f"Of a raw file: {', '.join(PIXEL_FORMATS)}.",
    ),
    click.option(
        "--offset", type=click.IntRange(0), metavar="BYTES", help="To skip at a raw file's start."
    ),
    click.option("--keep-colour", is_flag=True, help="Even if red, green and blue are equal."),
    click.option(
        "--choose",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_answers,
        help="For a file that can be read in several ways, as its warning says: position=1, z=0, "
        "channel=GFP, files=all, planes=frames, range=full or blank=skip.",
    ),
)

frame_range_option = click.option(
    "--frame-range",
    metavar="START:STOP[:STEP]",
    callback=_frame_range,
    help="Only these frames, counted from 0 and without STOP. One number is one frame.",
)
