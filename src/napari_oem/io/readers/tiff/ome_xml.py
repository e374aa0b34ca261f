"""How the planes of an OME-TIFF file form frames, as its XML describes it."""

import io
import math
import re
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_oem.io import units
from napari_oem.io.choices import listed
from napari_oem.io.readers.arrays import choose_variable
from napari_oem.io.readers.tiff.layout import Layout, arrange
from napari_oem.io.readers.tiff.parts import Parts, split_name
from napari_oem.io.readers.tiff.planes import MICRO_MANAGER_TAG, Planes
from napari_oem.io.source import Options, cut_short

_File = tuple[str, str]  # Its UUID and its name.
_OWN_FILE = ("", "")


@dataclass
class _Image:
    name: str = ""
    pixels: dict[str, str] = field(default_factory=dict)
    channel_names: list[str] = field(default_factory=list)
    # For each run of pages: its first page, its length (0 for all), its first Z, C, T, its file.
    runs: list[tuple[int, int, tuple[int, ...], _File]] = field(default_factory=list)
    times: dict[tuple[int, int], float] = field(default_factory=dict)

    def size(self, axis: str) -> int:
        return int(self.pixels.get(f"Size{axis}", 1))


def _parse(xml: str) -> tuple[str, list[_Image]]:
    """The file's UUID and its images. Elements are dropped as they pass: there may be millions."""
    images, image, file = [], _Image(), _OWN_FILE
    facts: dict[str, str] = {}
    for _, element in ElementTree.iterparse(io.StringIO(xml)):
        tag, facts = element.tag.rpartition("}")[2], dict(element.attrib)
        if tag == "UUID":
            file = ((element.text or "").strip(), facts.get("FileName", ""))
        elif tag == "TiffData":
            first = tuple(int(facts.get(f"First{axis}", 0)) for axis in "ZCT")
            length = int(facts.get("PlaneCount", facts.get("NumPlanes", "IFD" in facts)))
            image.runs.append((int(facts.get("IFD", 0)), length, first, file))
            file = _OWN_FILE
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
    parts: Parts, image: _Image, samples: int, is_alone: bool, part_of: dict[_File, int | None]
) -> Layout:
    path, sizes = parts.path, {axis: image.size(axis) for axis in "ZCT"}
    sizes["C"] = max(1, sizes["C"] // samples)
    order = image.pixels.get("DimensionOrder", "XYCZT")[2:]
    if sorted(order) != sorted(sizes):
        raise cut_short(path, "its OME description has no valid order of axes")
    strides = [math.prod(sizes[each] for each in order[: order.index(axis)]) for axis in "ZCT"]
    total = math.prod(sizes.values())
    runs = image.runs or [(0, 0, (0, 0, 0), _OWN_FILE)]
    used = {part_of[file] for *_, file in runs}
    places = {part: np.full(len(parts.planes[part]), -1) for part in used if part is not None}
    for page, length, first, file in runs:
        if (part := part_of[file]) is not None and 0 <= page < len(places[part]):
            place = sum(along * stride for along, stride in zip(first, strides, strict=True))
            length = max(0, min(length or total, total - place, len(places[part]) - page))
            places[part][page : page + length] = range(place, place + length)
    planes = np.concatenate([parts.numbers(part) for part in places])
    place_of = np.concatenate(list(places.values()))
    if is_alone and used == {0}:  # Pages that were appended after the description was written.
        unlisted = np.flatnonzero(place_of < 0)
        place_of[unlisted] = total + np.arange(len(unlisted))
    planes, place_of = planes[place_of >= 0], place_of[place_of >= 0]
    layout = arrange(path, planes, place_of, [(a, sizes[a]) for a in reversed(order)], samples)
    if None in used:
        if not len(layout.table):  # Each channel has a file of its own.
            layout = arrange(path, planes, np.arange(len(planes)), ())
        layout.announced = len(layout.table)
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
    moments = [divmod(number, sizes["Z"]) for number in layout.numbers.tolist()]
    layout.times = np.array([image.times.get(moment, math.nan) for moment in moments])
    if np.isnan(layout.times).any():
        layout.times = interval * (layout.numbers // sizes["Z"])
    return layout


def _description_of_set(path: Path, xml: str) -> str:
    """A later part may only name the file that describes them all."""
    pointer = re.search(r'<(?:\w+:)?BinaryOnly\b[^>]*\sMetadataFile="([^"]+)', xml)
    if not pointer or not (master := path.with_name(_bare(unescape(pointer[1])))).is_file():
        return xml
    if master.suffix.lower() in (".ome", ".xml"):
        return master.read_text("utf-8", "replace")
    return Planes(master).first.description


def _bare(name: str) -> str:
    """A description may not lead out of its folder."""
    return PureWindowsPath(name).name or "_"


def _find_parts(
    parts: Parts, files: set[_File], own: set[_File], options: Options
) -> tuple[dict[_File, int | None], list[str]]:
    """The number of the part that each of `files` is, and the names of those that are lost."""
    part_of: dict[_File, int | None] = dict.fromkeys(own, 0)
    if options.among == frozenset():  # The file is wanted alone.
        return dict.fromkeys(files) | part_of, []
    # Parts are often renamed together, and the description is not.
    old = max((split_name(name)[0] for _, name in own), key=len)
    new, lost = split_name(parts.path.name)[0], []
    for uuid, given in sorted(files - own):
        names = dict.fromkeys([_bare(given).replace(old or new, new, 1), _bare(given)])
        found = (parts.add(name, options, uuid) for name in names if name != parts.path.name)
        part_of[uuid, given] = part = next((each for each in found if each is not None), None)
        paths = [parts.path.with_name(name) for name in names]
        is_unwanted = options.among is not None and any(
            path.is_file() and path not in options.among for path in paths
        )
        lost += [_bare(given)] if part is None and not is_unwanted else []
    return part_of, lost


def ome_layout(parts: Parts, page: Any, options: Options) -> Layout | None:
    """The frames of all images, or of the one that is named. None if the XML describes none."""
    path, wanted = parts.path, options.variable
    try:
        uuid, images = _parse(page.description)
        if not images and options.among != frozenset():
            images = _parse(_description_of_set(path, page.description))[1]
    except (ElementTree.ParseError, ValueError):
        return None
    files = {file for image in images for *_, file in image.runs}
    own = {file for file in files if uuid and file[0] == uuid}
    own = own or {file for file in files if file[1] == path.name or len(files) == 1}
    own.add(_OWN_FILE)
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
    part_of, lost = _find_parts(parts, {run[3] for each in here for run in each.runs}, own, options)
    layouts = [_image_layout(parts, each, page.samplesperpixel, is_alone, part_of) for each in here]
    is_micro_manager = MICRO_MANAGER_TAG in page.tags
    layout = _joined(layouts, names[0], are_positions=is_micro_manager)
    layout.format, layout.joins = "OME-TIFF", not is_micro_manager
    if lost:
        layout.notes += (
            f"is one part of an OME-TIFF set that lacks {listed(lost)}, and gives only the frames "
            "that are there.",
        )
        layout.is_ragged = False  # That has been explained.
    unlisted = 0 if lost else sum(map(len, parts.planes)) - layout.table.size
    if len(here) == len(names) and unlisted > 0 and not layout.is_ragged:
        layout.notes += (f"has {unlisted} more pages, which its OME description leaves out.",)
    return layout


def _joined(layouts: list[Layout], first_name: str, *, are_positions: bool) -> Layout:
    """The frames of several images, one image after another."""
    layout = layouts[0]
    if len(layouts) == 1:
        return layout
    places = {"z": [z for each in layouts for z in each.places.get("z", "0" * len(each.table))]}
    if are_positions:
        places["position"] = [str(n) for n, each in enumerate(layouts) for _ in each.table]
        layout.times = np.concatenate([np.asarray(each.times) for each in layouts])
    else:
        layout.times = None
        if any(len(each.table) > 1 for each in layouts):
            layout.notes += (
                f"holds {len(layouts)} images, which are read one after another. To read one, "
                f"name it as the variable, such as {first_name!r}.",
            )
    layout.announced = sum(each.announced for each in layouts)
    layout.table, layout.places = np.concatenate([each.table for each in layouts]), places
    return layout
