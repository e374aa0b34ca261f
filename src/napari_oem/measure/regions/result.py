"""What `measure_regions` returns."""

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from napari_oem.measure import table as tables
from napari_oem.measure.frames import Axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 10
_MARKS = {
    "outside": "Outside the bundle, so not measured",
    "partly outside": "Partly outside the bundle, so measured inside it",
    "saturated": "Over saturated cores, so not measured in those frames",
}


@dataclass(frozen=True, eq=False)
class Regions:
    """R regions in T frames. Frames with channels add a last axis to what is ``(T, R)``.

    Attributes
    ----------
    labels : (R,) int array
        Ascending.
    area, area_inside : (R,) int arrays
        Each region's pixels, and those inside the bundle, which the mean is taken over.
    mean, std : (T, R) arrays
        The mean brightness and its standard deviation. NaN if outside or saturated.
    calibration_std : (T, R) array
        The part of `std` that the flat and the background cause, and that all frames share.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> labels = np.zeros((96, 96), int)
    >>> labels[30:60, 30:60], labels[:4, :4] = 1, 2
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> oem.measure_regions(frame, oem.calibrate(probe.flat()), labels).status.tolist()
    [['ok', 'outside']]
    """

    labels: np.ndarray
    area: np.ndarray
    area_inside: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    calibration_std: np.ndarray
    _axes: Axes = field(repr=False)

    def __str__(self) -> str:
        """How much was measured, and which regions lack a number or part of their area."""
        lines, status = [f"Regions: {len(self.labels)}. Frames: {len(self.mean)}."], self.status
        for word, meaning in _MARKS.items():
            marked = self.labels[np.atleast_3d(status == word).any(axis=(0, 2))].tolist()
            if marked:
                more = f" and {len(marked) - _MOST_SHOWN} more" * (len(marked) > _MOST_SHOWN)
                lines.append(f"{meaning}: {', '.join(map(str, marked[:_MOST_SHOWN]))}{more}.")
        return "\n".join(lines)

    @property
    def times(self) -> np.ndarray | None:
        """Each frame's time in seconds, if it is known."""
        return self._axes.times

    @property
    def status(self) -> np.ndarray:
        """Shaped as `mean`: "ok", "partly outside", "outside" or "saturated".

        "saturated" also covers a core lost to NaN pixels. Dead cores only widen the interval.
        """
        shape = (1, -1, 1)[: self.mean.ndim]
        inside, area = self.area_inside.reshape(shape), self.area.reshape(shape)
        reasons = np.broadcast_arrays(inside == 0, np.isnan(self.mean), inside < area)
        return np.select(reasons, ["outside", "saturated", "partly outside"], "ok")

    def of_frame(self, index: int) -> "Regions":
        """The same regions in one of the frames."""
        axes, at = self._axes, [index]
        times = None if axes.times is None else axes.times[at]
        return replace(
            self,
            mean=self.mean[at],
            std=self.std[at],
            calibration_std=self.calibration_std[at],
            _axes=axes._replace(frames=[axes.frames[index]], times=times),
        )

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each frame, region and channel, as ``pandas.DataFrame`` takes.

        They are ``frame`` (from 0), ``time_s``, ``label``, ``channel``, ``mean_flat``,
        ``std_flat``, ``calibration_std_flat``, ``area_px``, ``area_inside_px``, ``area_um2`` and
        ``status``, where they are known. Without a flat, ``_flat`` is ``_grey``, for grey levels.
        """
        axes = self._axes
        frames, regions, *channels = np.indices(self.mean.shape).reshape(self.mean.ndim, -1)
        columns = tables.time_columns(axes, frames) | {"label": self.labels[regions]}
        if channels:
            columns["channel"] = tables.channel_names(axes, self.mean.shape[2])[channels[0]]
        for name in ("mean", "std", "calibration_std"):
            columns[f"{name}_{axes.unit}"] = getattr(self, name).ravel()
        columns |= {"area_px": self.area[regions], "area_inside_px": self.area_inside[regions]}
        if axes.pixel_size:
            columns["area_um2"] = self.area[regions] * axes.pixel_size**2
        return columns | {"status": self.status.ravel()}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `table` as CSV."""
        tables.write_table(path, self.table(), overwrite=overwrite)

    def figure(self) -> "Figure":
        """The first ten regions in the bundle against time, each with its 95% band."""
        shown = np.flatnonzero(self.area_inside)[:_MOST_SHOWN]
        mean, std = (np.atleast_3d(each)[:, shown] for each in (self.mean, self.std))
        curves = mean + np.multiply.outer([0, -1, 1], tables.STDS_IN_INTERVAL * std)
        names = tables.channel_names(self._axes, mean.shape[2])
        panels = {
            f"Channel {name}" if len(names) > 1 else "Regions": curves[..., channel]
            for channel, name in enumerate(names)
        }
        quantity = f"Mean ({tables.BRIGHTNESS[self._axes.unit]})"
        return tables.plot_curves(self._axes, panels, list(map(str, self.labels[shown])), quantity)
