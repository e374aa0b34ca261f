"""Leica LIF, through liffile."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io import units
from napari_oem.io.readers.arrays import choose_variable
from napari_oem.io.readers.microscopes.base import MicroscopeSource, library
from napari_oem.io.source import Options, Scratch, check_count, cut_short
from napari_oem.io.streams import DetachedFile


class LifSource(MicroscopeSource):
    """One image of a project. Of several, `variable` names one."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self._file = path, Scratch()
        images = self._images()
        names = [image.path for image in images]
        if len(set(names)) < len(names):
            names = [f"{name} {number}" for number, name in enumerate(names)]
        usable = {n: each.shape for n, each in zip(names, images, strict=True) if not each.is_flim}
        name = choose_variable(path, usable, options.variable)
        self._number, self.format = names.index(name), f"Leica LIF (image {name})"
        image = images[self._number]
        within = image.frames.frame_sizes
        self._sizes = {axis: size for axis, size in image.sizes.items() if axis not in within}
        if [axis for axis in within if axis != "S"] != ["Y", "X"]:
            raise InputError(f"{path} holds {name} as {''.join(within)} scans, not as XY frames.")
        self._has_channels, channels = "C" in self._sizes, self._sizes.pop("C", 1)
        check_count(path, math.prod(self._sizes.values()))
        if image.memory_block.offset + image.nbytes > path.stat().st_size:
            raise cut_short(path, f"it ends before the last frame of {name}")
        described = image.xml_element.findall("./Data/Image/ImageDescription//ChannelDescription")
        labels = [each.get("LUTName", "") for each in described]
        self.dtype = image.dtype
        self.bit_depth = max(int(each.get("Resolution", 0)) for each in described)
        frames = [self._place(number) for number in range(math.prod(self._sizes.values()))]
        labels = labels if len(labels) == channels else [""] * channels
        self.lay_out(options, frames, tuple(within.values()), labels)
        self._read_steps(image.coords)

    def _images(self) -> list[Any]:
        with self._file.lock:
            if self._file.value is None:
                file = library("liffile", self.path).LifFile(DetachedFile(self.path))
                self._file.value = list(file.images)
            return self._file.value

    def _place(self, number: int) -> dict[str, int]:
        along = np.unravel_index(number, tuple(self._sizes.values())) if self._sizes else ()
        return dict(zip(self._sizes, map(int, along), strict=True))

    def _read_steps(self, coordinates: dict[str, np.ndarray]) -> None:
        """The file counts in metres and seconds."""
        steps = (np.diff(coordinates.get(axis, ())[:2]).sum() for axis in "YX")
        self.pixel_size = units.pixel_size(*(units.micrometres(abs(step), "m") for step in steps))
        if "T" in coordinates:
            self.times = coordinates["T"][[self._place(each)["T"] for each in self.stored_frames]]

    def read(self, index: int) -> np.ndarray:
        place = self._place(self.stored_frames[index])
        channels = [{"C": each} if self._has_channels else {} for each in self.stored_channels]
        with self._file.lock:
            image = self._images()[self._number]
            return self.joined([image.frame(**place, **channel) for channel in channels])


open_source = LifSource
