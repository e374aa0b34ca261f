"""What tells one run of a widget from another, and what each run has made."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Points


@dataclass(frozen=True)
class Setting:
    """A field's value when Run was pressed. Layers are held as weak references."""

    value: Any
    words: str = field(compare=False)  # For a layer's name.
    is_default: bool = field(compare=False)


@dataclass(eq=False)
class Run:
    """The widget `maker` on the layer `source`. Doing the same again updates its layers."""

    maker: str
    source: "weakref.ref[Layer]"
    settings: dict[str, Setting]
    label: str = ""  # Ends the names of its layers.
    first: dict[str, Setting] = field(default_factory=dict)  # The settings that need no label.


@dataclass
class Made:
    """A result as it was handed over, to tell what the user has changed since."""

    run: Run
    suffix: str
    name: str
    positions: np.ndarray | None = None
    contrast_limits: tuple[float, float] | None = None  # Those that suit its values.


MADE: "weakref.WeakKeyDictionary[Layer, Made]" = weakref.WeakKeyDictionary()


def source_of(layer: Layer) -> Layer | None:
    """The layer that `layer` was made from, if a widget made it."""
    return MADE[layer].run.source() if layer in MADE else None


def layers_like(viewer: ViewerModel, run: Run) -> list[Layer]:
    """What the same widget has made of the same source, from the bottom up."""
    made = [(layer, MADE[layer].run) for layer in viewer.layers if layer in MADE]
    return [layer for layer, by in made if (by.maker, by.source) == (run.maker, run.source)]


def layers_of(viewer: ViewerModel, run: Run) -> list[Layer]:
    """The layers of `run` that are still open."""
    return [layer for layer in layers_like(viewer, run) if MADE[layer].run is run]


def is_edited(layer: Layer) -> bool:
    """Whether the user has added, moved or deleted points of a result."""
    is_points = isinstance(layer, Points) and layer in MADE
    return is_points and not np.array_equal(layer.data, MADE[layer].positions)  # type: ignore[arg-type]


def place_among_earlier(viewer: ViewerModel, run: Run, *, keeps_edits: bool) -> Run:
    """The earlier run that `run` repeats and may update, or else `run` with a label of its own.

    The label says what differs from the first run. A run belongs to the user once they have
    renamed any of its layers, or edited its points.
    """
    layers = layers_like(viewer, run)
    earlier = list(dict.fromkeys(MADE[layer].run for layer in layers))
    kept = {
        MADE[layer].run
        for layer in layers
        if layer.name != MADE[layer].name or (is_edited(layer) and not keeps_edits)
    }
    for each in reversed(earlier):
        if each.settings == run.settings and each not in kept:
            return each
    run.first = earlier[0].first if earlier else run.settings
    words = [
        setting.words
        for name, setting in run.settings.items()
        if (setting != run.first[name] if name in run.first else not setting.is_default)
    ]
    taken, number = {each.label for each in earlier}, 1
    run.label = _label(words)
    while run.label in taken:
        number += 1
        run.label = _label([*words, f"run {number}"])
    return run


def _label(words: list[str]) -> str:
    return f" ({', '.join(words)})" if words else ""
