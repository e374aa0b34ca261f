"""The one rule for which axis of an array holds channels."""

from collections.abc import Sequence

from napari_oem.defaults import MAX_CHANNELS


def has_channel_axis(shape: Sequence[int]) -> bool:
    """Whether the last axis is channels: it follows rows and columns, and is short."""
    return len(shape) > 2 and shape[-1] <= MAX_CHANNELS
