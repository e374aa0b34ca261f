"""The record in every result: what the file is, where its pixels lie, and how it was made."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import numpy as np

from napari_oem.errors import InputError

FORMAT_VERSION = 2
RECORD_KEY = "napari_oem"
ROLES = ("picture", "uncertainty")

Role = Literal["picture", "uncertainty"]
Pair = tuple[float, float]


class Record(TypedDict):
    """The same keys for every format version; ``docs/reference/results.md`` explains them.

    Pairs are (row, column). Pixel (i, j) lies at ``offset + scale * (i, j)`` on the camera, and is
    `pixel_size` µm wide. `role` is None for frames that are no result. `contrast_limits` has a
    (black, white) for each channel.
    """

    format_version: int
    software: str
    content: str
    role: Role | None
    pixel_size: Pair | None
    scale: Pair
    offset: Pair
    contrast_limits: list[Pair] | None
    adaptive: bool | None
    settings: dict[str, Any]


def parse_record(stored: Mapping[str, Any], *, is_named_uncertainty: bool) -> Record:
    """A file's record, with what version 1 did not store worked out. Raises if it is damaged."""
    settings = dict(stored["settings"])
    if stored["format_version"] == 1:
        is_result = "method" in settings
        # napari's writer marked an uncertainty by its name alone.
        is_uncertainty = stored["content"] == "uncertainty" or (is_result and is_named_uncertainty)
        stored = {
            **stored,
            "role": "uncertainty" if is_uncertainty else "picture" if is_result else None,
            "scale": settings.get("step", 1.0) if is_result else 1.0,
            "offset": settings.get("origin", 0.0) if is_result else 0.0,
            "adaptive": False if is_result else None,
        }
    size, limits = stored.get("pixel_size"), stored.get("contrast_limits")
    return Record(
        format_version=stored["format_version"],
        software=str(stored["software"]),
        content=str(stored["content"]),
        role=as_role(stored["role"]),
        pixel_size=None if size is None else as_pair(size, "pixel_size"),
        scale=as_pair(stored["scale"], "scale"),
        offset=as_pair(stored["offset"], "offset", is_length=False),
        contrast_limits=None if limits is None else as_limits(limits, len(limits)),
        adaptive=stored["adaptive"],
        settings=settings,
    )


def as_role(role: Any) -> Role | None:
    if role is not None and role not in ROLES:
        raise InputError(f"role must be {ROLES[0]!r}, {ROLES[1]!r} or None, not {role!r}.")
    return role


def as_pair(values: Any, name: str, *, is_length: bool = True) -> Pair:
    """One number or two as (row, column)."""
    numbers = finite_numbers(values)
    if numbers.size not in (1, 2) or (is_length and not (numbers > 0).all()):
        kind = "above 0" if is_length else "finite"
        raise InputError(f"{name} must be {kind}: one number, or (row, column).")
    return float(numbers[0]), float(numbers[-1])


def as_limits(values: Any, channels: int) -> list[Pair]:
    """One (black, white), or one for each of `channels`, as one for each."""
    numbers = finite_numbers(values)
    if numbers.size not in (2, 2 * channels) or not (numbers[::2] < numbers[1::2]).all():
        raise InputError(
            "contrast_limits must be (black, white) with black below white, "
            "or one such pair for each channel."
        )
    pairs = np.broadcast_to(numbers.reshape(-1, 2), (channels, 2))
    return [(black, white) for black, white in pairs.tolist()]


def finite_numbers(values: Any) -> np.ndarray:
    """A flat array of `values`, which is empty unless all are finite numbers."""
    try:
        numbers = np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)
