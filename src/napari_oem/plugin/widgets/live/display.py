"""The layers that show a session: raw, restored beside it, and the mosaic below."""

import functools
import time
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Vectors

from napari_oem.plugin.layers.image_frames import Frames, Layout
from napari_oem.plugin.layers.outputs import display_range, pictures
from napari_oem.plugin.layers.placement import Placement

if TYPE_CHECKING:
    from napari_oem.live.sweep import MosaicPreview
    from napari_oem.live.views import View

CAMERA = "camera"
_SPACING = 1.04  # Frames, from the corner of one picture to that of the next.
_SECONDS_BETWEEN_CONTRASTS = 1.0
_TRACKING, _LOST = "#00ccff", "#ff4033"
_GROWTH_BEFORE_ZOOMING = 1.25


@functools.cache
def camera_placement() -> Placement:
    """Plain pixels. Ask on a worker first: napari takes seconds over the first layer it makes."""
    return Placement.of(Image(np.zeros((2, 2))))


class Display:
    """Keeps its layers from session to session. One that the user deletes comes back."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.followed: Image | None = None
        self._raw, self._restored = _Picture(viewer, "frame"), _Picture(viewer, "restored")
        self._mosaic = _Picture(viewer, "restored")
        self._outline: Vectors | None = None
        self._outline_placement: Placement | None = None
        self._outline_colour = ""
        self._shape: tuple[int, ...] = ()
        self._fitted = np.zeros(2)
        self._layout: tuple[bytes, Layout] | None = None

    @property
    def raw(self) -> Image | None:
        """The layer that the frames are in."""
        return self.followed or next(iter(self._raw.layers), None)

    @property
    def restored(self) -> list[Image]:
        return self._restored.layers

    @property
    def mosaic(self) -> list[Layer]:
        """The picture, then the probe's outline."""
        return [*self._mosaic.layers, *filter(None, [self._outline])]

    def layout(self, row: int = 0, column: int = 0, step: float = 1.0) -> Layout:
        """For a picture so many frames below and to the right of the raw one."""
        corner = _SPACING * np.multiply(self._shape, (row, column))
        return self._raw_layout().still(corner, step)

    def show(self, view: "View") -> None:
        pixels = view.frame.pixels
        is_resized, self._shape = pixels.shape[:2] != self._shape, pixels.shape[:2]
        if is_resized:
            self._layout = None
        is_new = self.followed is None and self._raw.show(CAMERA, pixels, None)
        if view.restoration is None:
            self._restored.blank()
        elif self.raw is not None:
            name = f"{self._name()} restored"
            is_new |= self._restored.show(name, view.restoration.image, self.layout(0, 1))
        if is_new or is_resized:
            self._viewer.reset_view()

    def show_mosaic(self, preview: "MosaicPreview") -> None:
        """Its corner stays put, so that it never grows over the other pictures."""
        name, layout = f"{self._name()} live mosaic", self.layout(1, 0, preview.step)
        if self._mosaic.show(name, preview.image, layout):
            return  # Adding a layer takes long, so the outline waits for the next preview.
        corners = (preview.outline - preview.origin) / preview.step
        sides = np.stack([corners, np.roll(corners, -1, axis=0) - corners], axis=1)
        colour = _LOST if preview.lost else _TRACKING
        if self._outline is None or self._outline not in self._viewer.layers:
            self._outline = Vectors(sides, name=f"{self._name()} probe", vector_style="line")
            self._outline_placement, self._outline_colour = None, ""
            self._viewer.add_layer(self._outline)
        outline = self._outline
        outline.data = sides
        if _place(outline, layout.placement, self._outline_placement):
            self._outline_placement = layout.placement
            outline.edge_width = 0.012 * min(self._shape) / preview.step
        if colour != self._outline_colour:
            outline.edge_color = self._outline_colour = colour
        size = preview.step * np.array(preview.image.shape[:2])
        if (size > _GROWTH_BEFORE_ZOOMING * self._fitted).any():
            self._fitted = size
            self._viewer.reset_view()

    def set_mosaic_aside(self) -> None:
        """Hide the mosaic, and leave it to the user: the next gets layers of its own."""
        for layer in self.mosaic:
            layer.visible = False
        self._mosaic, self._outline = _Picture(self._viewer, "restored"), None
        self._fitted = np.zeros(2)

    def _name(self) -> str:
        return CAMERA if self.followed is None else self.followed.name

    def _raw_layout(self) -> Layout:
        """Worked out again only when the layer has moved, since it is asked for at video rate."""
        raw = self.raw
        assert raw is not None
        pose = (raw.scale, raw.translate, raw.rotate, raw.shear, raw.affine.affine_matrix)
        key = (
            b"".join(np.asarray(part).tobytes() for part in pose) + f"{id(raw)}{raw.units}".encode()
        )
        if self._layout is None or self._layout[0] != key:
            self._layout = key, Frames(raw, self._viewer).layout
        return self._layout[1]


class _Picture:
    """One layer, or one a channel, whose contrast follows the data until the user sets it."""

    def __init__(self, viewer: ViewerModel, role: str) -> None:
        self._viewer, self._role = viewer, role
        self.layers: list[Image] = []
        self._made_for: tuple[str, tuple[int, ...]] = ("", ())
        self._placement: Placement | None = None
        self._limits: list[tuple[float, float]] = []
        self._contrast_due = 0.0
        self._is_blank = False

    def show(self, name: str, picture: np.ndarray, layout: Layout | None) -> bool:
        """Whether layers had to be made."""
        kept = [layer for layer in self.layers if layer in self._viewer.layers]
        self._is_blank = False
        if not kept or (name, picture.shape[2:]) != self._made_for:
            for layer in kept:
                self._viewer.layers.remove(layer)
            self._create(name, picture, layout)
            return True
        planes = [picture] if picture.ndim == 2 or kept[0].rgb else np.moveaxis(picture, -1, 0)
        is_due, has_moved = time.monotonic() > self._contrast_due, False
        for number, (layer, plane) in enumerate(zip(self.layers, planes, strict=True)):
            layer.data = plane
            has_moved = layout is not None and _place(layer, layout.placement, self._placement)
            if is_due:
                self._follow_contrast(number, plane)
        if has_moved and layout is not None:
            self._placement = layout.placement
        if is_due:
            self._contrast_due = time.monotonic() + _SECONDS_BETWEEN_CONTRASTS
        return False

    def blank(self) -> None:
        """An old picture must not pass for a live one."""
        if not self._is_blank:
            self._is_blank = True
            for layer in self.layers:
                layer.data = np.zeros_like(layer.data)

    def _create(self, name: str, picture: np.ndarray, layout: Layout | None) -> None:
        if layout is None:
            layout = Layout(camera_placement(), rgb=picture.shape[2:] == (3,))
        some = np.zeros(picture.shape[:2], bool)
        some[::3, ::3] = True
        outputs = pictures(name, SimpleNamespace(image=picture, mask=some), layout, role=self._role)
        self.layers, self._placement = [], layout.placement
        self._made_for = name, picture.shape[2:]
        for output in outputs:
            keywords: dict[str, Any] = output.keywords | {"name": output.suffix}
            self.layers.append(self._viewer.add_layer(Image(output.data, **keywords)))
        self._limits = [tuple(layer.contrast_limits) for layer in self.layers]

    def _follow_contrast(self, number: int, plane: np.ndarray) -> None:
        layer, (low, high) = self.layers[number], self._limits[number]
        if not np.allclose(layer.contrast_limits, (low, high)):
            return
        limits = display_range(plane[::7, ::7])
        # Only for a marked change, or brightness could not be judged from frame to frame.
        if not 0.6 < (limits[1] - limits[0]) / (high - low) < 1.25:
            layer.contrast_limits_range = (limits[0], 2 * limits[1] - limits[0])
            layer.contrast_limits = limits
            self._limits[number] = tuple(layer.contrast_limits)


def _place(layer: Layer, placement: Placement, before: Placement | None) -> bool:
    """Move a layer unless it is there already, and say whether it moved."""
    wanted = placement.keywords()
    if before is not None and all(
        np.array_equal(wanted[name], value) for name, value in before.keywords().items()
    ):
        return False
    for name, value in wanted.items():
        setattr(layer, name, value)
    return True
