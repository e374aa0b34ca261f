"""How the planes of an OME-TIFF file form frames, as its XML describes it."""

import io
import math
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from napari_oem.io import units
from napari_oem.io.readers.arrays import choose_variable
from napari_oem.io.readers.tiff.layout import Layout, arrange
from napari_oem.io.source import cut_short


@dataclass
class _Image:
    name: str = ""
    pixels: dict[str, str] = field(default_factory=dict)
    channel_names: list[str] = field(default_factory=list)
    # For each run of pages: its first page, its length (0 for all), its first Z, C, T, its file.
    runs: list[tuple[int, int, tuple[int, ...], tuple[str, str]]] = field(default_factory=list)
    times: dict[tuple[int, int], float] = field(default_factory=dict)

    def size(self, axis: str) -> int:
        return int(self.pixels.get(f"Size{axis}", 1))


def _parse(xml: str) -> tuple[str, list[_Image]]:
    """The file's UUID and its images. Elements are dropped as they pass: there may be millions."""
    images, image, file = [], _Image(), ("", "")
    facts: dict[str, str] = {}
    for _, element in ElementTree.iterparse(io.StringIO(xml)):
        tag, facts = element.tag.rpartition("}")[2], dict(element.attrib)
        if tag == "UUID":
            file = ((element.text or "").strip(), facts.get("FileName", ""))
        elif tag == "TiffData":
            first = tuple(int(facts.get(f"First{axis}", 0)) for axis in "ZCT")
            length = int(facts.get("PlaneCount", facts.get("NumPlanes", "IFD" in facts)))
            image.runs.append((int(facts.get("IFD", 0)), length, first, file))
            file = ("", "")
        elif tag == "Plane" and "DeltaT" in facts:
            place = (int(facts.get("TheT", 0)), int(facts.get("TheZ", 0)))
            time = units.seconds(facts["DeltaT"], facts.get("DeltaTUnit", "s"))
            image.times[place] = min(time, image.times.get(place, math.inf))
        elif tag == "Channel":
            image.channel_names.append(facts.get("Name", ""))
        elif tag == "Pixels":
            image.pixels = facts
        elif tag == "Image":
            image.name = facts.get("Name") or facts.get("ID", "")
            images.append(image)
            image = _Image()
        element.clear()
    return facts.get("UUID", ""), images


def _image_layout(
    path: Path, image: _Image, count: int, samples: int, is_alone: bool, own: set[tuple[str, str]]
) -> Layout:
    sizes = {axis: image.size(axis) for axis in "ZCT"}
    sizes["C"] = max(1, sizes["C"] // samples)
    order = image.pixels.get("DimensionOrder", "XYCZT")[2:]
    if sorted(order) != sorted(sizes):
        raise cut_short(path, "its OME description has no valid order of axes")
    strides = [math.prod(sizes[each] for each in order[: order.index(axis)]) for axis in "ZCT"]
    total = math.prod(sizes.values())
    place_of_page = np.full(count, -1)
    runs = image.runs or [(0, 0, (0, 0, 0), ("", ""))]
    for page, length, first, file in runs:
        if file in own and 0 <= page < count:
            place = sum(along * stride for along, stride in zip(first, strides, strict=True))
            length = max(0, min(length or total, total - place, count - page))
            place_of_page[page : page + length] = range(place, place + length)
    is_split = any(file not in own for *_, file in runs)
    if is_alone and not is_split:  # Pages that were appended after the description was written.
        unlisted = np.flatnonzero(place_of_page < 0)
        place_of_page[unlisted] = total + np.arange(len(unlisted))
    pages = np.flatnonzero(place_of_page >= 0)
    layout = arrange(
        path, pages, place_of_page[pages], [(a, sizes[a]) for a in reversed(order)], samples
    )
    if is_split:
        if not len(layout.table):  # Each channel has a file of its own.
            layout = arrange(path, pages, np.arange(len(pages)), ())
        layout.announced = len(layout.table)
        layout.notes += ("is one part of an OME-TIFF set, and gives only the frames in it.",)
    layout.pixel_size = units.pixel_size(
        *(
            units.micrometres(image.pixels.get(key), image.pixels.get(f"{key}Unit", "µm"))
            for key in ("PhysicalSizeY", "PhysicalSizeX")
        )
    )
    layout.channel_names = tuple(image.channel_names)
    # Most writers repeat the size of the type here, which says nothing of the camera.
    if (bits := image.pixels.get("SignificantBits", "")).isdecimal() and 0 < int(bits) < 16:
        layout.bit_depth = int(bits)
    interval = units.seconds(
        image.pixels.get("TimeIncrement"), image.pixels.get("TimeIncrementUnit", "s")
    )
    places = [divmod(number, sizes["Z"]) for number in layout.numbers.tolist()]
    layout.times = np.array([image.times.get(place, math.nan) for place in places])
    if np.isnan(layout.times).any():
        layout.times = interval * (layout.numbers // sizes["Z"])
    return layout


def ome_layout(path: Path, count: int, samples: int, xml: str, wanted: str | None) -> Layout | None:
    """The frames of all images, or of the one that is named. None if the XML describes none."""
    try:
        uuid, images = _parse(xml)
    except (ElementTree.ParseError, ValueError):
        return None
    files = {file for image in images for *_, file in image.runs}
    own = {file for file in files if file[0] == uuid or file[1] == path.name or len(files) == 1}
    own.add(("", ""))
    here = [each for each in images if not each.runs or any(run[3] in own for run in each.runs)]
    if not here:
        return None
    is_alone = len(here) == 1
    names = [image.name for image in here]
    if not is_alone and (wanted in names or len({image.size("C") for image in here}) > 1):
        if len(set(names)) < len(names):
            names = [f"{name} {number}" for number, name in enumerate(names)]
        shapes = {n: [each.size(a) for a in "TCYX"] for n, each in zip(names, here, strict=True)}
        here = [here[names.index(choose_variable(path, shapes, wanted))]]
    layouts = [_image_layout(path, image, count, samples, is_alone, own) for image in here]
    layout = layouts[0]
    layout.format = "OME-TIFF"
    if len(layouts) > 1:
        if any(len(each.table) > 1 for each in layouts):
            layout.notes += (
                f"holds {len(layouts)} images, which are read one after another. To read one, "
                f"name it as the variable, such as {names[0]!r}.",
            )
        layout.announced = sum(each.announced for each in layouts)
        layout.table = np.concatenate([each.table for each in layouts])
        layout.times = None
    if len(here) == len(names) and (unlisted := count - layout.table.size) and not layout.is_ragged:
        layout.notes += (f"has {unlisted} more pages, which its OME description leaves out.",)
    return layout
