"""How the planes of a TIFF file form frames, as ImageJ or tifffile describes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.io import units
from napari_oem.io.readers.arrays import guess_axes, named_axes
from napari_oem.io.source import check_count, cut_short

_UNIT_BY_RESOLUTION_CODE = {2: "inch", 3: "cm"}
_SMALLEST_PICTURE_SIDE = 16

Axes = Sequence[tuple[str, int]]


@dataclass
class Layout:
    """`table` has a row for each whole frame, which lists its planes: usually one a channel."""

    table: np.ndarray
    numbers: np.ndarray  # Each row's place among all the frames that were to be.
    announced: int
    is_ragged: bool = False  # Some planes belong to no whole frame.
    planes_are_rows: bool = False
    samples_are_frames: bool = False
    planes_may_be: str | None = None  # "frames" or "colour", if that is only the likelier.
    format: str = "TIFF"
    pixel_size: tuple[float, float] | None = None
    times: np.ndarray | None = None
    channel_names: tuple[str, ...] | None = None
    bit_depth: int | None = None
    notes: tuple[str, ...] = ()
    places: dict[str, list[str]] = field(default_factory=dict)  # Each row's "position" and "z".
    joins: bool = False  # Whether all z planes make one run, unless one is chosen.


def arrange(
    path: Path, planes: np.ndarray, places: np.ndarray, axes: Axes, samples: int = 1
) -> Layout:
    """Group planes into frames.

    `places` counts each plane's position along `axes`, which run from slowest to fastest. "C"
    is the channels, and the others count frames. Places beyond the end were appended. A plane
    has `samples` values a pixel.
    """
    if min((size for _, size in axes), default=1) < 1:
        check_count(path, 0)
    channels = dict(axes).get("C", 1)
    announced = math.prod(size for name, size in axes if name != "C")
    # tifffile's default is to call the first axis of an unlabelled stack its channels.
    if channels * samples > MAX_CHANNELS and announced == 1:
        axes, channels, announced = [("T", channels)], 1, channels
    if channels > max(MAX_CHANNELS, len(planes)):
        raise cut_short(path, f"it claims {channels:,} channels")
    check_count(path, announced)
    sizes = [size for _, size in axes]
    appended, within = np.divmod(places, math.prod(sizes))
    along = np.unravel_index(within, sizes) if sizes else ()
    frame, channel = appended, np.zeros_like(places)
    for (name, size), place in sorted(zip(axes, along, strict=True), key=lambda each: each[0][0]):
        if name == "C":
            channel = place
        else:
            frame = frame * size + place
    numbers, rows = np.unique(frame, return_inverse=True)
    table = np.full((len(numbers), channels), -1)
    table[rows, channel] = planes
    whole = (table >= 0).all(axis=1)
    layout = Layout(table[whole], numbers[whole], announced, is_ragged=not whole.all())
    if (depth := dict(axes).get("Z", 1)) > 1 and dict(axes).get("T", 1) > 1:
        layout.places, layout.joins = {"z": (layout.numbers % depth).astype(str).tolist()}, True
    if len(runs := [size for name, size in axes if name == "T" and size > 1]) > 1:
        layout.notes = (f"holds {' × '.join(map(str, runs))} frames, which are read as one run.",)
    return layout


def in_order(path: Path, count: int, axes: Axes = (), samples: int = 1) -> Layout:
    """`arrange` for `count` planes that come in the order of `axes`."""
    return arrange(path, np.arange(count), np.arange(count), axes, samples)


def resolution(page: Any, unit: Any) -> tuple[float, float]:
    """The page's pixel size in µm, (row, column), or NaN."""
    ratios = (page.tags.valueof(name, (0, 1)) for name in ("YResolution", "XResolution"))
    row, column = (
        units.micrometres(ratio[1] / ratio[0], unit)
        if np.shape(ratio) == (2,) and ratio[0]
        else math.nan
        for ratio in ratios
    )
    return row, column


def plain_pixel_size(page: Any) -> tuple[float, float] | None:
    """From the resolution tags alone."""
    unit = _UNIT_BY_RESOLUTION_CODE.get(page.resolutionunit)
    return units.pixel_size_unless_print(*resolution(page, unit))


def imagej_layout(path: Path, count: int, page: Any, facts: dict[str, Any]) -> Layout:
    """A stack or hyperstack."""
    names = {"T": "frames", "Z": "slices", "C": "channels"}
    sizes = {axis: int(facts.get(name, 1)) or 1 for axis, name in names.items()}
    if page.samplesperpixel == sizes["C"]:  # Bio-Formats counts red, green and blue here too.
        sizes["C"] = 1
    if math.prod(sizes.values()) == 1:
        sizes["Z"] = int(facts.get("images", 1))
    order = str(facts.get("order", "")).upper()
    order = order if sorted(order) == sorted(names) else "CZT"
    layout = in_order(
        path, count, [(axis, sizes[axis]) for axis in reversed(order)], page.samplesperpixel
    )
    layout.format = "ImageJ TIFF"
    row = resolution(page, facts.get("yunit", facts.get("unit")))[0]
    layout.pixel_size = units.pixel_size(row, resolution(page, facts.get("unit"))[1])
    interval = units.seconds(facts.get("finterval"), facts.get("tunit", "s"))
    layout.times = interval * (layout.numbers // (sizes["Z"] if sizes["T"] > 1 else 1))
    channels, labels = layout.table.shape[1], facts.get("Labels")
    if channels > 1 and order[0] == "C" and isinstance(labels, list):
        layout.channel_names = tuple(str(label).split("\n")[0] for label in labels[:channels])
    return layout


def shaped_layout(path: Path, count: int, page: Any, facts: dict[str, Any]) -> Layout:
    """An array that tifffile wrote with its shape."""
    shape = facts["shape"]
    named = named_axes(facts.get("axes"), len(shape))
    if page.samplesperpixel > 1 or len(shape) < 3 or tuple(shape[-2:]) != page.shape:
        layout = in_order(path, count, [("T", max(1, math.prod(shape) // math.prod(page.shaped)))])
        # Unless told otherwise, tifffile stored three or four frames as the colours of one page.
        is_stack = "C" not in named if named else page.samplesperpixel > MAX_CHANNELS
        layout.samples_are_frames = is_stack and page.shaped[0] > 1
        if not named and len(shape) == 3 and page.shaped[0] in (3, 4):
            layout.planes_may_be = "frames" if count == 1 else "colour"
        return layout
    axes = named or guess_axes(shape)
    if axes.endswith("YXC") and (named or min(shape[-3:-1]) >= _SMALLEST_PICTURE_SIDE):
        height = shape[-3]  # Written as a page for each row, a column for each channel.
        table = np.arange(count - count % height).reshape(-1, height)
        frames, is_ragged = math.prod(shape[:-3]), bool(count % height)
        return Layout(table, np.arange(len(table)), frames, is_ragged, planes_are_rows=True)
    letters = ["C" if letter == "C" else "T" for letter in axes[:-2]]
    return in_order(path, count, list(zip(letters, shape, strict=False)))
