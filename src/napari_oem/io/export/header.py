"""What a writer must know before the first frame."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_oem.errors import InputError

FORMAT_VERSION = 1
RECORD_KEY = "napari_oem"


@dataclass(frozen=True)
class Header:
    """The shape of a result and the facts that are stored with it.

    `count` is None for a single picture. `frame_shape` is (H, W) or (H, W, C), `pixel_size` is
    (row, column) in µm and `frame_times` are in s. An MP4 shows `display_range` as black to white.
    """

    count: int | None
    frame_shape: tuple[int, ...]
    dtype: str = "float32"
    pixel_size: Any = None
    frame_times: Any = None
    channel_names: Sequence[str] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    display_range: tuple[float, float] = (0.0, 1.0)
    content: str = "image"

    def __post_init__(self) -> None:
        if self.pixel_size is not None:
            sizes = _numbers(self.pixel_size)
            if sizes.size not in (1, 2) or not (sizes > 0).all():
                raise InputError("pixel_size must be above 0: one number, or (row, column), in µm.")
            object.__setattr__(self, "pixel_size", (float(sizes[0]), float(sizes[-1])))
        if self.frame_times is not None:
            times = _numbers(self.frame_times)
            if times.size != self.frames:
                raise InputError(f"frame_times must be {self.frames} finite times in seconds.")
            object.__setattr__(self, "frame_times", times.tolist())
        if self.channel_names is not None and len(self.channel_names) != max(self.channels, 1):
            raise InputError(f"channel_names must hold {max(self.channels, 1)} names, one each.")
        object.__setattr__(self, "settings", as_json(self.settings))

    @property
    def frames(self) -> int:
        return self.count or 1

    @property
    def channels(self) -> int:
        """0 for grey."""
        return self.frame_shape[2] if len(self.frame_shape) == 3 else 0

    @property
    def is_rgb(self) -> bool:
        """Three channels are red, green and blue, unless they are named otherwise."""
        names = [str(name).lower() for name in self.channel_names or "rgb"]
        return self.channels == 3 and names in (list("rgb"), ["red", "green", "blue"])

    @property
    def frame_interval(self) -> float | None:
        """The usual time between frames in seconds, if it is known."""
        if self.frame_times is None or self.frames < 2:
            return None
        interval = float(np.median(np.diff(self.frame_times)))
        return interval if interval > 0 else None

    def record(self) -> dict[str, Any]:
        """What every format stores under `RECORD_KEY`."""
        return {
            "format_version": FORMAT_VERSION,
            "software": f"napari-oem {version('napari-oem')}",
            "content": self.content,
            "settings": self.settings,
        }


def as_json(settings: Any) -> Any:
    """`settings` in strict JSON's own types, where NaN and infinity become None."""
    try:
        return json.loads(json.dumps(settings, default=_plain), parse_constant=lambda _: None)
    except (TypeError, ValueError) as error:
        raise InputError(f"The settings cannot be stored: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
    raise TypeError(f"a {type(value).__name__} is not text, a number, a list or a dict.")


def _numbers(values: Any) -> np.ndarray:
    """A flat array of `values`, which is empty unless all are finite numbers."""
    try:
        numbers = np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)
