"""A plot of the probe's path."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from napari_oem.fusion.result import Fusion

_MOST_LABELS = 8


def path_figure(pieces: Sequence[Fusion], numbers: Sequence[int]) -> Figure:
    """Each piece's shifts, with its ends labelled by the frames' `numbers`."""
    figure = Figure(figsize=(4.2, 3.4), layout="constrained")
    axes = figure.subplots()
    for count, piece in enumerate(pieces):
        rows, columns = piece.shifts.T
        axes.plot(columns[piece.used], rows[piece.used], ".-", linewidth=0.8)
        axes.plot(columns[~piece.used], rows[~piece.used], "x", color="red")
        for at in np.flatnonzero(piece.used)[[0, -1]] if count < _MOST_LABELS else ():
            place = columns[at], rows[at]
            axes.annotate(str(numbers[at]), place, xytext=(3, 3), textcoords="offset points")
    axes.set(title="The probe's path, by frame", xlabel="column (px)", ylabel="row (px)")
    axes.set_aspect("equal", "datalim")
    axes.invert_yaxis()
    return figure
