"""A Labels or Shapes layer, from any plugin, as regions on a frame's pixels."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Shapes

from napari_oem.errors import InputError
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.placement import Placement

_ELLIPSE_CORNERS = 96


class DrawnRegions:
    """A snapshot of the layer. Regions count where they appear over the frames.

    Labels with a slider give the slice on show. Shapes count whichever frame they were drawn on,
    may overlap, and are numbered from 1.
    """

    def __init__(self, layer: Labels | Shapes, viewer: ViewerModel) -> None:
        self.layer, self._placement = layer, Placement.of(layer).plane()
        self._shapes: list[tuple[str, np.ndarray]] = []
        self._picture: Any = None
        if isinstance(layer, Shapes):
            corners = [np.array(each[:, -2:], float) for each in layer.data]
            self._shapes = list(zip(layer.shape_type, corners, strict=True))
            return
        data = layer.data[0] if layer.multiscale else layer.data
        point = np.rint(layer.world_to_data(viewer.dims.point)[:-2]).astype(int)
        self._picture = data[tuple(np.clip(point, 0, np.array(data.shape[:-2], int) - 1).tolist())]
        if isinstance(self._picture, np.ndarray):
            self._picture = self._picture.copy()

    def pixels_on(self, frames: Frames) -> dict[int, np.ndarray]:
        """Each label's ``(P, 2)`` pixels of `frames`. For a worker."""
        from napari_oem.measure.regions.labels import pixels_of

        target = frames.layout.placement.plane()
        if self._picture is None:
            return self._filled_shapes(target, frames.shape)
        picture = np.asarray(self._picture)
        # A label picture from a file has no scale, and belongs to the camera's pixels.
        if picture.shape == frames.shape and self._placement.is_identity:
            return pixels_of(picture, frames.shape)
        grid = np.indices(frames.shape).reshape(2, -1).T.astype(float)
        places = np.floor(target.map_positions(grid, self._placement) + 0.5).astype(int)
        is_on = ((places >= 0) & (places < picture.shape)).all(axis=1)
        seen = np.zeros(len(grid), picture.dtype)
        seen[is_on] = picture[tuple(places[is_on].T)]
        pixels = pixels_of(seen.reshape(frames.shape), frames.shape)
        nowhere = np.empty((0, 2), int)
        return {name: pixels.get(name, nowhere) for name in pixels_of(picture, picture.shape)}

    def _filled_shapes(self, target: Placement, shape: tuple[int, int]) -> dict[int, np.ndarray]:
        from skimage.draw import polygon

        pixels = {}
        for label, (kind, corners) in enumerate(self._shapes, 1):
            if kind in ("line", "path"):
                continue
            outline = _ellipse_in(corners) if kind == "ellipse" else corners
            # The nudge keeps the pixels on two sides of a rectangle, and not on all four.
            rows, columns = self._placement.map_positions(outline, target).T - 1e-6
            pixels[label] = np.column_stack(polygon(rows, columns, shape))
        if not pixels:
            raise InputError(
                f"'{self.layer.name}' has no shape with an inside. "
                "Draw a rectangle, an ellipse or a polygon."
            )
        return pixels

    def add_features(self, columns: dict[str, np.ndarray]) -> None:
        """Store `columns`, which have a row for each "label", among the layer's own features."""
        import pandas as pd

        layer, new = self.layer, pd.DataFrame(columns).set_index("label")
        own = layer.features.drop(columns=layer.metadata.get("oem_measured", []), errors="ignore")
        own = own.drop(columns=new.columns, errors="ignore")
        if isinstance(layer, Shapes):
            if len(layer.data) != len(self._shapes):
                return  # Edited during the run, so rows no longer match shapes.
            rows = new.reindex(np.arange(1, len(layer.data) + 1)).set_index(own.index)
            layer.features = own.join(rows)
        else:
            # Without a column "index", napari takes row i for label i.
            own = own if "index" in own else own.assign(index=np.arange(len(own)))
            joined = own.set_index("index").join(new.rename_axis("index"), how="outer")
            layer.features = joined.reset_index()
        layer.metadata["oem_measured"] = list(new.columns)


def _ellipse_in(box: np.ndarray) -> np.ndarray:
    """The outline of the ellipse that fills the four corners of a `box`."""
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)[:, None]
    first, second = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return box.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second
