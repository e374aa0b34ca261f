"""A label picture as lists of pixels."""

from typing import Any

import numpy as np

from napari_oem.errors import InputError

Pixels = dict[int, np.ndarray]  # Each label's ``(P, 2)`` rows and columns.


def pixels_of(labels: Any, shape: tuple[int, int]) -> Pixels:
    """The regions of a label picture, which must be of the frames' `shape`."""
    found = tuple(getattr(labels, "shape", ()))
    try:
        # A lazy stack of labels is refused unread.
        is_stack = len(found) > 2 and np.prod(found) > np.prod(shape)
        picture = np.empty(0) if is_stack else np.asarray(labels)
    except ValueError:
        raise InputError("The labels are no picture. Give an array of whole numbers.") from None
    found = found or picture.shape
    if found not in (shape, (1, *shape), (*shape, 1)):
        raise InputError(
            f"The labels have shape {found}, but a frame has {shape}. Give one label picture "
            "on the frames' own pixels, with no axis for time or colour."
        )
    picture = picture.reshape(shape)
    is_whole = picture.dtype.kind in "biu" or (
        picture.dtype.kind == "f" and np.isfinite(picture).all() and (picture % 1 == 0).all()
    )
    if not is_whole or picture.min() < 0:
        raise InputError(
            "The labels must be whole numbers: 0 for no region, and 1 or more for each region. "
            "To measure a thresholded picture, give its mask."
        )
    inside = picture > 0
    if not inside.any():
        raise InputError("The labels are all 0. Draw or paint at least one region.")
    order = np.argsort(picture[inside], kind="stable")
    names, starts = np.unique(picture[inside][order], return_index=True)
    return dict(zip(map(int, names), np.split(np.argwhere(inside)[order], starts[1:]), strict=True))
