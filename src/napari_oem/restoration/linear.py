"""Linear interpolation between cores: the usual way to remove the honeycomb, as a baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.model.observations import as_values
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.restoration.frame import check_calibration


@dataclass(frozen=True, eq=False)
class LinearPicture:
    """What `interpolate_linearly` returns.

    Attributes
    ----------
    image : float32 array, shaped as the frame or the stack
        In the units of `restore`, and 0 outside `mask`. A stack's is lazy.
    mask : (H, W) bool array
        The bundle, with its gaps and dead cores.
    """

    image: Any
    mask: np.ndarray


def interpolate_linearly(frame: Any, calibration: Calibration) -> LinearPicture:
    """Read a frame's cores, and interpolate linearly within the triangles between them.

    This undoes no coupling and gives no uncertainty. Dead and saturated cores are left out of the
    triangles, and pixels beyond the outermost cores take the nearest one's value.

    Parameters
    ----------
    frame : (H, W[, channels]) or (T, H, W[, channels]) array
        May be lazy, as from `read_frames`.
    calibration : Calibration

    Returns
    -------
    LinearPicture
        With ``image`` and ``mask``.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> linear = oem.interpolate_linearly(probe.frame(np.full((96, 96), 0.5)), calibration)
    >>> round(float(linear.image[linear.mask].mean()), 1)
    0.5
    """
    check_calibration(calibration)
    if not hasattr(frame, "shape"):
        frame = np.asarray(frame)
    calibration = calibration.for_frames(frame)
    is_stack = len(frame.shape) - has_channel_axis(frame.shape) == 3 and frame.shape[0] > 0
    first = np.asanyarray(frame[0] if is_stack else frame)
    values = calibration.sample(first)
    calibration.check_fit(first)
    linear = LinearInterpolator(calibration)
    if not is_stack:
        return LinearPicture(linear.picture(values), linear.mask)
    # dask is slow to import, and single frames do without it.
    from napari_oem.restoration.stack import lazy_stack

    shape = (*calibration.shape, *values.shape[1:])
    stack = lazy_stack(lambda index: linear(frame[index]), frame.shape[0], shape)
    return LinearPicture(stack, linear.mask)


class LinearInterpolator:
    """A calibration's triangles, found once for any number of frames, threads or processes."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._live = np.flatnonzero(~calibration.dead)
        self._cores = calibration.cores[self._live]
        self.mask = bundle_mask(calibration.cores, calibration.pitch, calibration.shape)
        self._pixels = np.flatnonzero(self.mask)
        triangles = _triangulate(self._cores)
        self._weights = _weights(self._cores, triangles, self._places(self._pixels))
        self._neighbours = None
        if triangles is not None:
            starts, indices = triangles.vertex_neighbor_vertices
            self._neighbours = sparse.csr_array(
                (np.ones(len(indices), bool), indices, starts), shape=(len(self._cores),) * 2
            )

    def __call__(self, frame: ArrayLike) -> np.ndarray:
        """The ``(H, W[, channels])`` float32 picture of one raw frame."""
        return self.picture(self._calibration.sample(frame))

    def picture(self, values: ArrayLike) -> np.ndarray:
        """The picture of ``(N[, channels])`` core values, in which NaN marks a missing one."""
        values = as_values(values, len(self._calibration.dead))[self._live]
        columns = values.reshape(len(values), -1).T
        picture = np.zeros((self.mask.size, len(columns)), np.float32)
        for channel, column in enumerate(columns):
            picture[self._pixels, channel] = self._inside(column)
        return picture.reshape(*self.mask.shape, *values.shape[1:])

    def _inside(self, values: np.ndarray) -> np.ndarray:
        seen = np.isfinite(values)
        if not seen.any():
            raise InputError(
                "No core has a usable value: all are NaN, dead or saturated. "
                "Check the frame, and shorten the exposure if it is saturated."
            )
        inside = self._weights @ np.where(seen, values, np.nan).astype(np.float32)
        if not seen.all():
            # Taking cores out changes only their own triangles, whose new corners lie around them.
            around = seen if self._neighbours is None else seen & (self._neighbours @ ~seen)
            corners, holes = self._cores[around], np.flatnonzero(np.isnan(inside))
            if len(holes):
                places = self._places(self._pixels[holes])
                inside[holes] = _weights(corners, _triangulate(corners), places) @ values[around]
        return inside

    def _places(self, pixels: np.ndarray) -> np.ndarray:
        return np.column_stack(np.divmod(pixels, self.mask.shape[1])).astype(float)


def _triangulate(cores: np.ndarray) -> Delaunay | None:
    try:
        return Delaunay(cores)
    except QhullError:  # Too few cores, or all in a row.
        return None


def _weights(cores: np.ndarray, triangles: Delaunay | None, places: np.ndarray) -> sparse.csr_array:
    """Each place's shares of its triangle's three corners, or all of the nearest core."""
    corners = np.zeros((len(places), 3), np.int32)
    shares = np.full((len(places), 3), 1 / 3, np.float32)
    within = np.zeros(len(places), bool)
    if triangles is not None:
        found = triangles.find_simplex(places)
        within = found >= 0
        maps = triangles.transform[found[within]]
        two = np.einsum("pij,pj->pi", maps[:, :2], places[within] - maps[:, 2])
        corners[within] = triangles.simplices[found[within]]
        shares[within] = np.column_stack([two, 1 - two.sum(axis=1)])
    corners[~within] = KDTree(cores).query(places[~within])[1][:, None]
    starts = np.arange(0, corners.size + 1, 3)
    return sparse.csr_array((shares.ravel(), corners.ravel(), starts), (len(places), len(cores)))
