"""Micro-Manager's stacks and NDTiff, where each page says in JSON where it belongs."""

import itertools
import json
import struct
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tifffile import read_ndtiff_index

from napari_oem.io import units
from napari_oem.io.readers.tiff.layout import Layout
from napari_oem.io.readers.tiff.parts import Parts, split_name
from napari_oem.io.readers.tiff.planes import MICRO_MANAGER_TAG
from napari_oem.io.source import Options

_KEYS = {
    "time": ("FrameIndex", "Frame"),
    "channel": ("ChannelIndex",),
    "z": ("SliceIndex", "Slice"),
    "position": ("PositionIndex",),
}


class _Page(NamedTuple):
    number: int
    frame: tuple[Any, Any, Any]  # Position, time and z.
    channel: Any
    channel_name: str
    seconds: float


def micro_manager_layout(parts: Parts, options: Options) -> Layout | None:
    """The frames of a file and of its other parts. None if the pages do not tell them apart."""
    base, own_number, ending = split_name(parts.path.name)
    if "MMStack" in base or "NDTiffStack" in base:
        known = {planes.path.name for planes in parts.planes}
        for number in itertools.count():
            name = f"{base}_{number}{ending}" if number else base + ending
            if name not in known and parts.add(name, options) is None and number > own_number:
                break
    pages, facts, listed = [], {}, _axes_in_index(parts.path)
    for part, planes in sorted(
        enumerate(parts.planes), key=lambda each: split_name(each[1].path.name)
    ):
        texts, axes = planes.texts(MICRO_MANAGER_TAG), iter(listed[planes.path.name])
        for number, text in zip(parts.numbers(part).tolist(), texts, strict=True):
            if found := next(axes, {}) | _parsed(text):
                facts = found
                pages.append(_page(number, facts))
    if len(pages) < 2 or len({(page.frame, page.channel) for page in pages}) < len(pages):
        return None
    layout = _arranged(pages)
    layout.is_ragged = layout.table.size < sum(map(len, parts.planes))
    layout.format = "NDTiff" if "Axes" in facts else "Micro-Manager TIFF"
    size = units.micrometres(facts.get("PixelSizeUm", facts.get("PixelSize_um")), "µm")
    layout.pixel_size = units.pixel_size(size, size)
    return layout


def _axes_in_index(path: Path) -> dict[str, list[dict[str, Any]]]:
    """For each file's pages, from NDTiff's own index: not every writer repeats them in the tags."""
    listed = defaultdict(list)
    if "NDTiffStack" in path.name and (index := path.with_name("NDTiff.index")).is_file():
        with suppress(ValueError, struct.error):  # A crash cuts its last entry.
            for axes, name, *_ in read_ndtiff_index(index):
                listed[name].append({"Axes": axes})
    return listed


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        facts = json.loads(text.decode(errors="replace"), strict=False)
    except ValueError:
        return {}
    return facts if isinstance(facts, dict) else {}


def _page(number: int, facts: dict[str, Any]) -> _Page:
    if isinstance(given := facts.get("Axes", facts.get("AxesPositions")), dict):
        axes = {str(name).lower(): _label(value) for name, value in given.items()}
    else:
        found = {axis: [facts[key] for key in keys if key in facts] for axis, keys in _KEYS.items()}
        axes = {axis: _label(values[0]) for axis, values in found.items() if values}
    time, z, channel = (axes.pop(axis, 0) for axis in ("time", "z", "channel"))
    # Any other axis, such as a grid's row and column, is a kind of position.
    position = _label("_".join(str(axes[name]) for name in sorted(axes)) or 0)
    name = channel if isinstance(channel, str) else str(facts.get("Channel", ""))
    seconds = units.seconds(facts.get("ElapsedTime-ms"), "ms")
    return _Page(number, (position, time, z), channel, name, seconds)


def _label(value: Any) -> int | float | str:
    """A number if it reads as one, since those sort by size."""
    try:
        number = float(str(value).replace("_", "?"))
    except ValueError:
        return str(value)
    return int(number) if number.is_integer() else number


def _rank(labels: tuple[Any, ...]) -> list[tuple[bool, Any]]:
    return [(isinstance(label, str), label) for label in labels]


def _arranged(pages: list[_Page]) -> Layout:
    frames: dict[tuple[Any, ...], dict[Any, _Page]] = {}
    for page in pages:
        frames.setdefault(page.frame, {})[page.channel] = page
    names = {page.channel: page.channel_name for page in pages}
    whole = sorted((frame for frame in frames if len(frames[frame]) == len(names)), key=_rank)
    # Named channels keep the order that they were recorded in, if the pages have one.
    channels = list(names)
    is_regular = all(list(frames[frame]) == channels for frame in whole)
    if not (is_regular and all(isinstance(channel, str) for channel in channels)):
        channels.sort(key=lambda channel: _rank((channel,)))
    table = np.array([[frames[frame][each].number for each in channels] for frame in whole], int)
    layout = Layout(table.reshape(-1, len(channels)), np.arange(len(whole)), len(whole))
    layout.channel_names = tuple(names[channel] for channel in channels)
    layout.times = np.array([frames[frame][channels[0]].seconds for frame in whole])
    layout.places = {
        "position": [str(frame[0]) for frame in whole],
        "z": [str(frame[2]) for frame in whole],
    }
    return layout
