"""A comparison's pictures in the viewer's grid, and the viewer put back afterwards."""

import gc
import weakref
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes, Vectors
from qtpy.QtCore import QEventLoop, QObject, QTimer, Signal

from napari_oem.plugin.layers.outputs import Output

_LINE_COLOUR = "#35d6ff"
_LINKED = ("contrast_limits", "gamma", "colormap")
_GRID = ("stride", "shape", "spacing", "enabled")
_PLACEMENT = ("scale", "translate", "affine", "units")


class SideBySide(QObject):
    """Each cell of the grid holds one stage: its channels, and the profile's line over them.

    The layers lie at the bottom of the list, where no later layer can shift them between cells.
    napari takes a while over each layer, so they come and go one at a time, between repaints.
    """

    settled = Signal()  # All that was asked for is done.
    failed = Signal(Exception)

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self.cells: list[list[Image]] = []
        self.lines: list[Any] = []  # Vectors, and in the last cell the Shapes that one draws in.
        self._names: dict[Layer, str] = {}
        self._before: _ViewerState | None = None
        self._steps: deque[Iterator[None]] = deque()
        self._has_frozen = False
        viewer.layers.events.removing.connect(self._on_removing)

    @property
    def is_shown(self) -> bool:
        return self._before is not None

    @property
    def is_busy(self) -> bool:
        return bool(self._steps)

    def owns(self, layer: Layer) -> bool:
        return layer in self._names

    def show(self, name: str, stages: list[list[Output]], line: np.ndarray, width: float) -> None:
        """Show each stage's pictures, and a `line` of this `width` if none is drawn yet."""
        self._later(self._show(name, stages, line, width))

    def put_back(self) -> None:
        """Take the pictures away, but for any that were renamed, and restore the view."""
        self._later(self._put_back())

    def wait(self) -> None:
        if self._steps:
            loop = QEventLoop()
            self.settled.connect(loop.quit)
            loop.exec()

    def trace(self, line: np.ndarray) -> None:
        """Make `line`, in the pictures' pixels, the one line in every cell."""
        *copies, drawn = self.lines
        for copy in copies:
            copy.data = _as_vectors(line)
        if len(drawn.data) != 1 or not np.array_equal(drawn.data[0], line):
            with drawn.events.data.blocker():
                drawn.selected_data = set()
                drawn.data = [(line, "line" if len(line) == 2 else "path")]

    def _later(self, steps: Iterator[None]) -> None:
        self._steps.append(steps)
        if len(self._steps) == 1:
            self._schedule()

    def _schedule(self) -> None:
        # The closure keeps this alive, to finish putting back after its dock has gone.
        QTimer.singleShot(1, lambda: self._step())

    def _step(self) -> None:
        try:
            next(self._steps[0])
        except StopIteration:
            self._steps.popleft()
        except Exception as error:
            self._steps.popleft()
            self.failed.emit(error)
        if self._steps:
            self._schedule()
        else:
            self.settled.emit()

    def _show(
        self, name: str, stages: list[list[Output]], line: np.ndarray, width: float
    ) -> Iterator[None]:
        if self._can_hold(name, stages):
            for cell, outputs in zip(self.cells, stages, strict=True):
                for layer, output in zip(cell, outputs, strict=True):
                    layer.data = output.data
                    layer.metadata.update(output.keywords["metadata"])
                    yield
            return
        yield from self._put_back()
        viewer = self._viewer
        self._before = _ViewerState(viewer)
        # napari collects all garbage for each layer that goes. Ours are newer than this, so that
        # is then quick.
        if not gc.get_freeze_count():
            self._has_frozen = True
            gc.freeze()
        for layer in list(viewer.layers):
            layer.visible = False
            yield
        placement = {key: stages[0][0].keywords[key] for key in _PLACEMENT}
        style = {"edge_color": _LINE_COLOUR, "edge_width": width, "opacity": 0.8, **placement}
        for outputs in stages:
            self.cells.append([])
            for output in outputs:
                picture = Image(output.data, name=f"{name} {output.suffix}", **output.keywords)
                low, high = picture.contrast_limits
                picture.contrast_limits_range = (min(low, 0), 2 * high - low)
                self.cells[-1].append(picture)
                yield from self._insert(picture)
            if outputs is stages[-1]:
                mark = Shapes([line], shape_type="line", name="profile line", **style)
                mark.current_edge_color, mark.current_edge_width = _LINE_COLOUR, width
            else:
                mark = Vectors(_as_vectors(line), name="line", vector_style="line", **style)
            self.lines.append(mark)
            yield from self._insert(mark)
        for same_channel in zip(*self.cells, strict=True):
            viewer.layers.link_layers(same_channel, _LINKED)
        yield from _set_grid(viewer, (len(stages[0]) + 1, (2, 2), 4, True))
        for layer in list(self._names):
            layer.visible = True
            yield
        for cell in self.cells:
            if hasattr(cell[0], "name_overlay"):
                cell[0].name_overlay.visible = True
                yield
        viewer.reset_view()
        viewer.layers.selection.active = self.lines[-1]
        self.lines[-1].mode = "add_line"

    def _insert(self, layer: Layer) -> Iterator[None]:
        yield
        layer.visible = False
        self._names[layer] = layer.name
        self._viewer.layers.insert(len(self._names) - 1, layer)
        self._names[layer] = layer.name  # napari numbers a name that is taken.
        yield

    def _can_hold(self, name: str, stages: list[list[Output]]) -> bool:
        """Whether new pictures can replace the old, and keep the zoom, contrast and line."""
        layers = self._viewer.layers
        if not self.cells or any(
            each not in layers or each.name != own for each, own in self._names.items()
        ):
            return False
        first, output = self.cells[0][0], stages[0][0]
        return (
            len(self.cells[0]) == len(stages[0])
            and first.name.startswith(f"{name} {output.suffix}")
            and first.data.shape == output.data.shape
            and np.allclose(first.scale, output.keywords["scale"])
            # Without a flat, values are in other units.
            and 0.5 < output.data.sum() / (first.data.sum() or np.inf) < 2
        )

    def _put_back(self) -> Iterator[None]:
        before, names, layers = self._before, self._names, self._viewer.layers
        if before is None:
            return
        pictures = [layer for cell in self.cells for layer in cell]
        self._before, self._names, self.cells, self.lines = None, {}, [], []
        layers.unlink_layers(pictures, _LINKED)
        leaving = [layer for layer, name in names.items() if layer.name == name]
        _grid(self._viewer).enabled = False
        for layer in leaving:
            layer.visible = False
        yield from _set_grid(self._viewer, before.grid)
        # The view comes back first. Showing layers just after removing others has crashed Mesa.
        yield from before.restore(self._viewer)
        for layer in leaving:
            if layer in layers:
                layers.remove(layer)
                yield
        self._thaw()

    def _on_removing(self, event: Any) -> None:
        """An older layer's textures must be collected at once, or Windows may crash."""
        if self.is_shown and not self.owns(self._viewer.layers[event.index]):
            self._thaw()

    def _thaw(self) -> None:
        if self._has_frozen:
            self._has_frozen = False
            gc.unfreeze()


class _ViewerState:
    """All that showing a comparison changes."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.grid = tuple(getattr(_grid(viewer), name) for name in _GRID)
        self._visible = weakref.WeakSet(layer for layer in viewer.layers if layer.visible)
        self._selected = weakref.WeakSet(viewer.layers.selection)
        camera = _camera(viewer)
        self._centre, self._zoom = camera.center, camera.zoom

    def restore(self, viewer: ViewerModel) -> Iterator[None]:
        revealed = [layer for layer in self._visible if not layer.visible]
        for layer in revealed:
            layer.visible = True
            yield
        # A picture shown since, even between those steps, is what the user now wants to see.
        if not any(each.visible and each not in revealed for each in viewer.layers.selection):
            viewer.layers.selection = {each for each in self._selected if each in viewer.layers}
        camera = _camera(viewer)
        camera.center, camera.zoom = self._centre, self._zoom


def rehearse(line: np.ndarray) -> None:
    """For a worker: napari imports and compiles for seconds as it makes its first line."""
    Shapes([line], shape_type="line")
    Vectors(_as_vectors(line))


def _set_grid(viewer: ViewerModel, values: tuple) -> Iterator[None]:
    # Each change redraws a grid that is on, so it is switched on last and off first.
    grid = _grid(viewer)
    for name, value in [("enabled", False), *zip(_GRID, values, strict=True)]:
        setattr(grid, name, value)
        yield


def _grid(viewer: ViewerModel) -> Any:
    return getattr(viewer, "canvas", viewer).grid  # It moved in napari 0.9, as the camera did.


def _camera(viewer: ViewerModel) -> Any:
    return getattr(viewer, "scene", viewer).camera


def _as_vectors(line: np.ndarray) -> np.ndarray:
    return np.stack([line[:-1], np.diff(line, axis=0)], axis=1)
