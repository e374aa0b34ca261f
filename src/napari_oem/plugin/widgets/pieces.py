"""Fused pictures, and the probe's path, as layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_oem.plugin.forms.method_fields import prior_words
from napari_oem.plugin.forms.panel import Outcome
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import NO_BORDER, Output, pictures

_GAP = 0.1  # Between pieces, as a share of the frame's width.


def pieces_outcome(
    suffix: str,
    frames: Frames,
    numbers: list[int],
    calibration: Any,
    pieces: Sequence[Any],
    settings: dict[str, Any],
) -> Outcome:
    """The first piece lies over its first frame, and the others stand in a row to its right."""
    from napari_oem.fusion.plot import path_figure

    outputs, lines, offsets, right = [], [], [], pieces[0].origin[1]
    for number, piece in enumerate(pieces):
        offsets.append((0.0, right - piece.origin[1]))
        right += piece.step * piece.mask.shape[1] + _GAP * frames.shape[1]
        layout = frames.layout.still(piece.origin + offsets[-1], piece.step)
        name = f"{suffix} piece {number}" if number else suffix
        place = {"origin": piece.origin.tolist(), "step": piece.step, "adaptive": piece.adaptive}
        outputs += pictures(name, piece, layout, settings=settings | place)
        lines.append(f"Piece {number}: " * (len(pieces) > 1) + piece.summary())
    lines.append(f"Made with the {prior_words(pieces[0].adaptive)}.")
    if numbers != list(range(len(numbers))) and not pieces[0].used.all():
        lines.append("The warning counts the chosen frames from 0.")

    outputs.append(path_points(suffix, frames, numbers, calibration, pieces, offsets))
    return Outcome(frames.layer, outputs, "\n".join(lines), path_figure(pieces, numbers))


def path_points(
    suffix: str,
    frames: Frames,
    numbers: Sequence[int],
    calibration: Any,
    pieces: Sequence[Any],
    offsets: Sequence[tuple[float, float]] = ((0.0, 0.0),),
) -> Output:
    """The bundle's centre in each frame, with the `pieces` drawn at these `offsets`."""
    from napari_oem.io.tables.shifts import path_columns

    centre = calibration.cores.mean(axis=0)
    columns = path_columns(pieces, numbers, centre)
    shifts = np.column_stack([columns.pop("row"), columns.pop("column")])
    keywords = {
        **frames.layout.placement.plane().keywords(),
        "features": columns,
        "size": 1.5 * calibration.pitch,
        **NO_BORDER,
        "face_color": np.where(columns["used"][:, None], (0, 0.8, 1, 1), (1, 0.25, 0.2, 1)),
        "visible": suffix == "mosaic",
        "metadata": {"role": "path"},
    }
    centres = centre + shifts + np.array(offsets)[columns["piece"]]
    return Output(f"{suffix} path", "points", centres, keywords)
