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
from napari_oem.io.export.contrast import Contrast
from napari_oem.io.export.record import (
    FORMAT_VERSION,
    Record,
    Role,
    as_limits,
    as_pair,
    as_role,
    finite_numbers,
)

_RGB = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}
# Green and magenta first, which colour-blind viewers can tell apart.
_CHANNEL_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00")


@dataclass(frozen=True)
class Header:
    """The shape of a result and the facts that are stored with it.

    `count` is None for a single picture. `frame_shape` is (H, W) or (H, W, C), and `frame_times`
    are in s. The rest is as in `Record`. Without `contrast_limits`, a writer finds its own.
    """

    count: int | None
    frame_shape: tuple[int, ...]
    dtype: str = "float32"
    pixel_size: Any = None
    frame_times: Any = None
    channel_names: Sequence[str] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    role: Role | None = None
    scale: Any = 1.0
    offset: Any = 0.0
    contrast_limits: Any = None
    adaptive: bool | None = None

    def __post_init__(self) -> None:
        as_role(self.role)
        if self.pixel_size is not None:
            self._set("pixel_size", as_pair(self.pixel_size, "pixel_size, in µm,"))
        self._set("scale", as_pair(self.scale, "scale"))
        self._set("offset", as_pair(self.offset, "offset", is_length=False))
        if self.contrast_limits is not None:
            self._set("contrast_limits", as_limits(self.contrast_limits, self.planes))
        if self.frame_times is not None:
            times = finite_numbers(self.frame_times)
            if times.size != self.frames:
                raise InputError(f"frame_times must be {self.frames} finite times in seconds.")
            self._set("frame_times", times.tolist())
        if self.channel_names is not None and len(self.channel_names) != self.planes:
            raise InputError(f"channel_names must hold {self.planes} names, one each.")
        self._set("settings", as_json(self.settings))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def frames(self) -> int:
        return self.count or 1

    @property
    def channels(self) -> int:
        """0 for grey."""
        return self.frame_shape[2] if len(self.frame_shape) == 3 else 0

    @property
    def planes(self) -> int:
        """Of one frame."""
        return max(self.channels, 1)

    @property
    def is_rgb(self) -> bool:
        """Three channels are red, green and blue, unless they are named otherwise."""
        names = [str(name).lower() for name in self.channel_names or "rgb"]
        return self.channels == 3 and names in (list("rgb"), ["red", "green", "blue"])

    @property
    def plane_names(self) -> list[str]:
        """Each plane's name, which may be empty. Readers know colour by red, green and blue."""
        if self.is_rgb:
            return list(_RGB)
        return [str(name) for name in self.channel_names or [""] * self.planes]

    @property
    def plane_colours(self) -> list[str]:
        """The colour to show each plane in, as RRGGBB."""
        if self.planes == 1:
            return ["FFFFFF"]
        return list(_RGB.values() if self.is_rgb else _CHANNEL_COLOURS[: self.planes])

    @property
    def position(self) -> tuple[float, float]:
        """`offset` in µm, or in the camera's pixels if their size is unknown."""
        row, column = np.multiply(self.offset, self.pixel_size or self.scale) / self.scale
        return float(row), float(column)

    @property
    def frame_interval(self) -> float | None:
        """The usual time between frames in seconds, if it is known."""
        if self.frame_times is None or self.frames < 2:
            return None
        interval = float(np.median(np.diff(self.frame_times)))
        return interval if interval > 0 else None

    def contrast(self) -> Contrast:
        """For finding `contrast_limits`. Colours share theirs, which keeps the hues."""
        return Contrast(1 if self.is_rgb else self.planes)

    def with_contrast(self, found: Contrast) -> "Header":
        """With the limits that were `found`, unless some were given."""
        return dataclasses.replace(self, contrast_limits=self.contrast_limits or found.limits())

    def record(self) -> Record:
        """What every format stores under `RECORD_KEY`."""
        return Record(
            format_version=FORMAT_VERSION,
            software=f"napari-oem {version('napari-oem')}",
            content="uncertainty" if self.role == "uncertainty" else "image",
            role=self.role,
            pixel_size=self.pixel_size,
            scale=self.scale,
            offset=self.offset,
            contrast_limits=self.contrast_limits,
            adaptive=None if self.adaptive is None else bool(self.adaptive),
            settings=dict(self.settings),
        )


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
