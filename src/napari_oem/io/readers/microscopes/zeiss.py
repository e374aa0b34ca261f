"""Zeiss CZI, through Zeiss's own pylibCZIrw."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io import units
from napari_oem.io.choices import needs_channel
from napari_oem.io.readers.microscopes.base import MicroscopeSource, library
from napari_oem.io.source import Options, check_count

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2"}
_JPEG, _JPEG_XR = 1, 4
_NEWEST_PYTHON = (3, 13)  # That pylibCZIrw is built for.

_Box = tuple[int, int, int, int]  # Left, top, right and bottom.


class CziSource(MicroscopeSource):
    """A scene is a position, and its tiles are joined. Smaller levels of a pyramid are ignored."""

    format = "Zeiss CZI"

    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        with self._open() as file:
            planes, types = self._list_planes(file)
            facts = ElementTree.fromstring(file.raw_metadata or "<none/>")
        self._channels = sorted(types)
        whole = [place for place, boxes in planes.items() if len(boxes) == len(types)]
        check_count(path, len(whole))
        self._places = [dict(place) for place in whole]
        self._boxes = [_around(*planes[place].values()) for place in whole]
        listed = facts.findall(".//Information/Image/Dimensions/Channels/Channel")
        names = dict(enumerate(channel.get("Name", "") for channel in listed))
        is_colour = any(name.startswith("Bgr") for name in types.values())
        shape = (1, 1, 3) if is_colour else (1, 1)  # The size is the chosen scene's.
        channel_names = [names.get(c, "") for c in self._channels]
        self.lay_out(options, self._places, shape, channel_names)
        left, top, right, bottom = self._boxes[self.stored_frames[0]]
        self.frame_shape = (bottom - top, right - left, *self.frame_shape[2:])
        kinds = {types[self._channels[each]] for each in self.stored_channels}
        problem = f"has pixels of type {' and '.join(sorted(kinds))}, which cannot be read"
        if len(kinds) > 1:
            raise needs_channel(self, channel_names, f"{problem} as one clip.")
        if not kinds <= _TYPES.keys():
            raise InputError(f"{path} {problem}. Export it as TIFF.")
        self.dtype = np.dtype(_TYPES[kinds.pop()])
        self._read_facts(facts)
        if len(whole) < len(planes):
            self.note_cut()

    def _open(self) -> Any:
        return library("pylibCZIrw.czi", self.path, _NEWEST_PYTHON).open_czi(str(self.path))

    def _list_planes(self, file: Any) -> tuple[dict[tuple, dict[int, _Box]], dict[int, str]]:
        """The box that each channel fills at each place, and each channel's type of pixel."""
        planes: dict[tuple, dict[int, _Box]] = {}
        types = {}

        def take(_number: int, block: Any) -> bool:
            place, area = block.coordinate.to_dict(), block.logicalRect
            channel = place.pop("C", 0)
            boxes = planes.setdefault(tuple(sorted(place.items())), {})
            box = (area.x, area.y, area.x + area.w, area.y + area.h)
            boxes[channel], types[channel] = (
                _around(box, boxes.get(channel, box)),
                block.pixelType.name,
            )
            self.is_lossy |= block.compressionModeRaw in (_JPEG, _JPEG_XR)
            return True

        file.enumerate_subblocks_subset(take, only_layer0=True)
        return planes, types

    def _read_facts(self, facts: ElementTree.Element) -> None:
        sizes = (facts.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "YX")
        self.pixel_size = units.pixel_size(*(units.micrometres(size, "m") for size in sizes))
        if (bits := facts.findtext(".//Information/Image/ComponentBitCount", "")).isdecimal():
            self.bit_depth = int(bits)
        # JPEG XR may be lossless, which only ZEN's note of its settings tells.
        settings = facts.findtext(".//Information/Image/OriginalEncodingQuality", "")
        self.is_lossy &= settings != "100"
        step = facts.findtext(".//Dimensions/T/Positions/Interval/Increment")
        moments = [self._places[frame].get("T", 0) for frame in self.stored_frames]
        self.times = units.seconds(step, "s") * np.array(moments)

    def read(self, index: int) -> np.ndarray:
        frame = self.stored_frames[index]
        left, top, right, bottom = self._boxes[frame]
        place, area = dict(self._places[frame]), (left, top, right - left, bottom - top)
        if area[:1:-1] != self.frame_shape[:2]:
            raise InputError(f"{self.path} has scenes of several sizes. Choose one position.")
        scene = place.pop("S", None)
        with self._open() as file:
            pictures = [
                file.read(roi=area, plane=place | {"C": self._channels[each]}, scene=scene)
                for each in self.stored_channels
            ]
            return self.joined([picture[..., ::-1] for picture in pictures])  # Blue comes first.


def _around(*boxes: _Box) -> _Box:
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    return min(lefts), min(tops), max(rights), max(bottoms)


open_source = CziSource
