"""Which pixels lie inside the bundle."""

import numpy as np
from scipy import ndimage

# In pitches. Bays narrower than twice the first are bridged; the second is the rim's width.
_BRIDGE = 3.0
_MARGIN = 0.7


def bundle_mask(cores: np.ndarray, pitch: float, shape: tuple[int, int]) -> np.ndarray:
    """The area that the cores cover, with every gap inside it filled."""
    cell = max(pitch / 2, 1.0)
    bridge = _BRIDGE * max(pitch, 1.0) / cell
    pad = int(bridge) + 3
    # Cores beyond the picture's edge still shape the outline within it.
    near = ((cores > -pad * cell) & (cores < np.add(shape, pad * cell))).all(axis=1)
    if not near.any():
        return np.zeros(shape, bool)
    cells = np.rint(cores[near] / cell).astype(int)
    corner = cells.min(axis=0) - pad
    empty = np.ones(cells.max(axis=0) + pad + 1 - corner, bool)
    empty[tuple((cells - corner).T)] = False

    clearings = ndimage.label(ndimage.distance_transform_edt(empty) > bridge)[0]
    outside = clearings == clearings[0, 0]
    depth = ndimage.distance_transform_edt(~outside).astype(np.float32)
    depth = ndimage.gaussian_filter(depth, 0.7)
    for axis in (1, 0):
        at = np.clip(np.arange(shape[axis]) / cell - corner[axis], 0, depth.shape[axis] - 1.001)
        below = at.astype(int)
        fraction = np.expand_dims((at - below).astype(np.float32), 1 - axis)
        depth = depth.take(below, axis) + np.diff(depth, axis=axis).take(below, axis) * fraction
    return depth > bridge - _MARGIN * max(pitch, 1.0) / cell
