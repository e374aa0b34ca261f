"""``napari-oem info``"""

import json
from pathlib import Path

import click

from napari_oem.cli import console
from napari_oem.cli.options import PATH
from napari_oem.cli.options.reading import Reading, reading_options
from napari_oem.errors import InputError

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


@click.command("info", short_help="Say what a file holds.")
@click.argument("files", type=PATH, nargs=-1, required=True)
@reading_options
def command(*, files: tuple[Path, ...], reading: Reading) -> int:
    """Say what each of FILES holds: frames, a result, a calibration or a table of cores."""
    status = 0
    for number, path in enumerate(files):
        try:
            with console.about(path):
                console.show("\n" * bool(number) + _describe(path, reading))
        except InputError as error:
            status = console.complain(error)
    return status


def _describe(path: Path, reading: Reading) -> str:
    if path.suffix.lower() == ".oemcal":
        return _calibration(path)
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return _table(path)
    from napari_oem.io.export.writers import read_record
    from napari_oem.io.frames import describe

    record = read_record(path)
    lines = [str(path), describe(path, **reading.keywords)]
    if record is not None:
        if record["role"] is not None:
            facts = {
                "Role": record["role"] + " (adaptive)" * bool(record["adaptive"]),
                "Scale": "{:g} x {:g} camera pixels a pixel".format(*record["scale"]),
                "Offset": "row {:g}, column {:g} of the camera".format(*record["offset"]),
            }
            lines += [f"{name + ':':<13}{value}" for name, value in facts.items()]
        lines.append(f"The {record['content']} that {record['software']} wrote, with:")
        lines += [
            f"  {name}: {json.dumps(value, ensure_ascii=False)}"
            for name, value in record["settings"].items()
        ]
    return "\n".join(lines)


def _calibration(path: Path) -> str:
    import napari_oem as oem

    calibration = oem.load_calibration(path)
    height, width = calibration.shape
    return f"{path}\nA calibration for frames of {width} x {height} pixels\n{calibration.report()}"


def _table(path: Path) -> str:
    from napari_oem.io.tables.positions import read_points

    cores, features = read_points(path)
    kind = "shifts" if "frame" in map(str.lower, features) else "cores"
    (top, left), (bottom, right) = cores.min(axis=0), cores.max(axis=0)
    return (
        f"{path}\nA table of {len(cores):,} {kind}, in rows {top:.1f} to {bottom:.1f} and columns "
        f"{left:.1f} to {right:.1f}\nOther columns: {', '.join(features) or 'none'}"
    )
