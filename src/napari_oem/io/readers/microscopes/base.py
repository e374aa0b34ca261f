"""What the microscope makers' formats share."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.choices import channels_to_read, needs_channel, rows_of_one_place
from napari_oem.io.source import Options, Source


def library(module: str, path: Path, newest_python: tuple[int, int] | None = None) -> Any:
    """The optional `module` that reads `path`. The extra brings it up to `newest_python`."""
    try:
        return import_module(module)
    except ImportError as error:
        where = ""
        if newest_python and sys.version_info[:2] > newest_python:
            where = ", under Python {}.{} or older".format(*newest_python)
        raise InputError(
            f"{path} needs {module.partition('.')[0]}, which cannot be imported. "
            f'Install the extra{where}: pip install "napari-oem[microscopes]".'
        ) from error


class MicroscopeSource(Source):
    """Frames that a library finds by their coordinates: "T", "Z", and others that tell places."""

    def lay_out(
        self,
        options: Options,
        frames: Sequence[Mapping[str, int]],
        picture_shape: Sequence[int],
        channel_names: Sequence[str],
    ) -> None:
        """`picture_shape` is one channel's: (H, W), or (H, W, 3) from a colour camera."""
        others = sorted({axis for frame in frames for axis in frame} - {"T", "Z"})
        others = [axis for axis in others if len({frame.get(axis) for frame in frames}) > 1]
        axes = (*others, "T", "Z")
        order = sorted(range(len(frames)), key=lambda n: [frames[n].get(a, 0) for a in axes])
        places = {
            "position": ["_".join(str(frames[n].get(axis, 0)) for axis in others) for n in order],
            "z": [str(frames[n].get("Z", 0)) for n in order],
        }
        self.stored_frames = np.array(order, int)[rows_of_one_place(self, options, places)]
        self.stored_channels = channels_to_read(self, options, channel_names)
        self.count, self.is_rgb = len(self.stored_frames), len(picture_shape) > 2
        if self.is_rgb and len(self.stored_channels) > 1:
            problem = f"has {len(channel_names)} channels that are each in colour."
            raise needs_channel(self, channel_names, problem)
        self.frame_shape = tuple(picture_shape)
        if len(self.stored_channels) > 1:
            self.frame_shape += (len(self.stored_channels),)
        if not self.is_rgb:
            self.channel_names = tuple(channel_names[each] for each in self.stored_channels)

    def joined(self, channels: Iterable[np.ndarray]) -> np.ndarray:
        """A frame, in memory of its own, from the pictures of `stored_channels`."""
        return np.stack(list(channels), axis=-1).reshape(self.frame_shape)
