"""The parts of a bundle where the cores say little or nothing."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_oem.bundle.calibrated import Calibrated
from napari_oem.bundle.pixels.cells import Cells
from napari_oem.bundle.pixels.windows import on_sensor

# Pitches from the nearest live core. Three missing cores leave 1.15, and a rosette of seven 1.73.
_BARE, _WIDE = 0.9, 1.5
_BRIDGE = 3.0  # Pitches. As in a picture's mask, bays up to twice this wide are inside.
_OFF_CENTRE = 0.2  # Of the bundle's radius.
_SIDES = ("right", "bottom right", "bottom", "bottom left", "left", "top left", "top", "top right")


@dataclass(frozen=True)
class Patch:
    """A part of the bundle.

    Attributes
    ----------
    centre : (float, float)
        Row and column, in pixels.
    width : float
        Of a disc of its area, in pixels.
    cores : int
        About how many it has room for.
    share : float
        Of the bundle.
    side : str
        Such as "left", "top right", "middle" or "rim".
    """

    centre: tuple[float, float]
    width: float
    cores: int
    share: float
    side: str

    def __str__(self) -> str:
        row, column = self.centre
        return (
            f"about {self.cores:,} cores, {self.width:.0f} px across, at the {self.side} "
            f"(row {row:.0f}, column {column:.0f})"
        )


def blind_patches(calibration: Calibrated) -> list[Patch]:
    """The wide patches of dead, missing or deleted cores within the bundle, the largest first."""
    cores, pitch = calibration.cores, calibration.pitch
    seen = on_sensor(cores, calibration.shape)
    margin = (_BRIDGE + 1) * pitch  # Room for the outside, where the bundle nears the frame's edge.
    cells = Cells(tuple(side + int(2 * margin) for side in calibration.shape), pitch / 3)
    to_live = cells.distances(cores[seen & ~calibration.dead] + margin) / pitch
    reached = ndimage.binary_fill_holes(cells.distances(cores[seen] + margin) < _BRIDGE * pitch)
    inside = ndimage.distance_transform_edt(reached) * cells.size > _BRIDGE * pitch
    patches = ndimage.label(inside & (to_live > _BARE))[0]
    found = []
    for label in np.unique(patches[inside & (to_live > _WIDE)]):
        places = cells.centres(patches == label) - margin
        # Half of the bare margin belongs to the patch, and half to the live cores about it.
        width = 2 * (np.sqrt(len(places) / np.pi) * cells.size + (_BARE - 0.5) * pitch)
        count = round(np.pi / 4 * width**2 / _area_of_core(pitch))
        share = count / (np.count_nonzero(~calibration.dead) + count)
        found.append(_patch(places, cores, count, share, pitch))
    return sorted(found, key=lambda patch: -patch.cores)


def unresolved_part(calibration: Calibrated) -> Patch | None:
    """The part that is lit but out of focus, so that it is read through stand-in cores."""
    unresolved, cores = calibration.unresolved, calibration.cores
    if not unresolved.any():
        return None
    count, share = int(unresolved.sum()), float(unresolved.mean())
    return _patch(cores[unresolved], cores, count, share, calibration.pitch)


def unresolved_advice(part: Patch) -> str:
    """What to tell the user of an `unresolved_part`."""
    return (
        f"Cores barely show, or not at all, in {max(part.share, 0.01):.0%} of the lit bundle, at "
        f"the {part.side}. That part is restored from its pixels, blurred and less certain: "
        "refocus the camera on the cores, and set the bundle's face square to it."
    )


def _area_of_core(pitch: float) -> float:
    return pitch**2 * np.sqrt(3) / 2


def _patch(places: np.ndarray, cores: np.ndarray, count: int, share: float, pitch: float) -> Patch:
    middle = cores.mean(axis=0)
    radius = np.sqrt(2 * cores.var(axis=0).sum())
    centre = places.mean(axis=0)
    down, across = (centre - middle) / radius
    if np.hypot(down, across) > _OFF_CENTRE:
        side = _SIDES[round(np.arctan2(down, across) / (np.pi / 4)) % len(_SIDES)]
    else:
        side = "rim" if np.hypot(*(places - middle).T).mean() > 2 / 3 * radius else "middle"
    width = float(2 * np.sqrt(count * _area_of_core(pitch) / np.pi))
    return Patch((float(centre[0]), float(centre[1])), width, count, share, side)
