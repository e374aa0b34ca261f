"""Any Points layer, edited or reloaded, as positions and values that the library takes."""

import copy
import warnings
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Points

from napari_oem.errors import InputError, OEMWarning
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.placement import Placement

if TYPE_CHECKING:
    from napari_oem.bundle.calibration import Calibration


class CorePoints:
    """A snapshot of a Points layer: of the displayed slice, if it has several."""

    def __init__(self, layer: Points, viewer: ViewerModel) -> None:
        self.layer, self.name, self.metadata = layer, layer.name, dict(layer.metadata)
        if len(layer.data) == 0:
            raise InputError(f"'{self.name}' has no points. Run Detect cores on a flat first.")
        kept = _in_displayed_slice(layer, viewer)
        self.positions = np.array(layer.data[kept, -2:], dtype=float)
        if not np.isfinite(self.positions).all():
            raise InputError(f"Some points of '{self.name}' have no position. Delete them.")
        self.features = {
            name: layer.features[name].to_numpy(float, na_value=np.nan)[kept]
            for name in numeric_features(layer)
        }
        self.placement = Placement.of(layer).plane()
        self.calibration: Calibration | None = self.metadata.get("calibration")
        self._from_file = layer.source.path is not None

    def positions_on(self, frames: Frames) -> np.ndarray:
        """The points in the pixels of `frames`, ``(N, 2)``.

        Points count where they appear over the picture. But a calibration belongs to the
        camera's pixels whatever scale the flat was given, and so does a table, which has none.
        """
        as_seen = self.placement.map_positions(self.positions, frames.layout.placement.plane())
        if self.metadata.get("in_camera_pixels"):
            return self.positions
        if self.calibration is not None and _mostly_among(self.positions, self.calibration.cores):
            return self.positions
        readings = [as_seen, self.positions]
        if self._from_file and self.placement.is_identity:
            readings.reverse()
        for positions in readings:
            inside = (positions >= -0.5) & (positions <= np.subtract(frames.shape, 0.5))
            if inside.all(axis=1).mean() > 0.9:
                return positions
        return readings[0]

    def with_features(self, features: dict[str, np.ndarray]) -> "CorePoints":
        """The same points with other values, such as another frame's."""
        other = copy.copy(self)
        other.features = self.features | features
        return other

    def values(self, feature: str) -> np.ndarray:
        """A feature as ``(N,)``, or as ``(N, C)`` if it has a column for each channel."""
        columns = list(takewhile(self.features.__contains__, (f"{feature}_{c}" for c in count())))
        if len(columns) < 2 or "core" not in self.features:
            return self.features[feature].copy()
        return np.column_stack([self.features[name] for name in columns])

    def measured(self, feature: str, *, warn: bool = True) -> np.ndarray:
        """`values`, with NaN at hand-added points, which napari gives another point's features."""
        values = self.values(feature)
        if "core" in self.features:
            rows = np.column_stack([self.features["core"], self.features[feature]])
            copied = np.isfinite(rows).all(axis=1)
            copied[np.unique(rows, axis=0, return_index=True)[1]] = False
            values[copied] = np.nan
            if warn and copied.any():
                warnings.warn(
                    f"Points added by hand to '{self.name}' ({copied.sum()}) have no measured "
                    "value, and were filled in from their neighbours. To measure there, add them "
                    "to the cores and deconvolve again.",
                    OEMWarning,
                    stacklevel=2,
                )
        return values


def edited_calibration(metadata: dict[str, Any], positions: np.ndarray) -> "Calibration":
    """A cores layer's calibration, at its points' present positions."""
    calibration = metadata["calibration"]
    if not np.array_equal(positions, calibration.cores):
        calibration = calibration.with_cores(positions)
    return with_measured_coupling(calibration, metadata)


def with_edits(
    found: np.ndarray, before: np.ndarray, edited: np.ndarray, pitch: float
) -> tuple[np.ndarray, int, int]:
    """Cores `found` anew, changed as `before` was into `edited`; and how many went and came.

    A moved point counts as one of each.
    """
    from scipy.spatial import KDTree

    deleted = before[~np.isin(before @ (1, 1j), edited @ (1, 1j))]
    added = edited[~np.isin(edited @ (1, 1j), before @ (1, 1j))]
    if np.array_equal(found, before):
        return edited, len(deleted), len(added)
    kept = KDTree(np.vstack([deleted, added])).query(found)[0] > pitch / 2
    return np.vstack([found[kept], added]), len(deleted), len(added)


def with_measured_coupling(calibration: "Calibration", metadata: dict[str, Any]) -> "Calibration":
    """`calibration` with the coupling that Measure coupling stored on a cores layer, if any."""
    coupling = metadata.get("coupling")
    return calibration if coupling is None else calibration.with_coupling(coupling)


def numeric_features(layer: Points) -> list[str]:
    """The names of the features that hold numbers."""
    return [name for name, dtype in layer.features.dtypes.items() if dtype.kind in "biuf"]


def _in_displayed_slice(layer: Points, viewer: ViewerModel) -> np.ndarray:
    slices = np.round(layer.data[:, :-2])
    if (slices == slices[0]).all():
        return np.ones(len(slices), bool)
    kept = (slices == np.round(layer.world_to_data(viewer.dims.point)[:-2])).all(axis=1)
    if not kept.any():
        raise InputError(
            f"'{layer.name}' has no points in the displayed frame. Move the slider to one that has."
        )
    return kept


def _mostly_among(positions: np.ndarray, cores: np.ndarray) -> bool:
    return bool(np.isin(positions[:, 0], cores[:, 0]).mean() > 0.5)
