"""Keeping a calibration in an ``.oemcal`` file."""

import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from napari_oem.bundle.calibrated import Calibrated
from napari_oem.bundle.pixels.depth import BYTE, OTHER, WIDE, Depth, depth_of
from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.pictures import SMALLEST_SIDE
from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.defaults import READINGS
from napari_oem.io.calibration_file import (
    damaged,
    read_calibration_file,
    whole_number,
    write_calibration_file,
)
from napari_oem.model.coupling import Coupling

_FAULTY, _CLIPPED = 1, 2
_DEPTH_ENTRIES = ("kind", "top", "step", "stated_bits")

Made = TypeVar("Made")


def save_calibration(
    calibration: Calibrated, path: str | os.PathLike[str], *, overwrite: bool
) -> None:
    """Write what was measured. Weights, gains and noise follow from it again on loading."""
    field, cores = calibration.field, calibration.cores
    description = {
        "height": field.shape[0],
        "width": field.shape[1],
        "channels": field.channels,
        "cores": len(cores),
        "flat_repeats": field.flat_repeats,
        "background_repeats": field.background_repeats,
        "flat_field": calibration.flat_field,
        "reading": calibration.reading,
        "pixel_size": calibration.pixel_size,
        "bit_depth": calibration.bit_depth,
        "flat_depth": {name: getattr(field.depth, name) for name in _DEPTH_ENTRIES},
        "spot": {"width": calibration.spot.width, "flatness": calibration.spot.flatness},
        "noise_excess": field.noise_excess,
        "resampled": field.resampled,
        "couplings": [
            {
                "alpha": float(each.alpha),
                "beta": float(each.beta),
                "units": each.units,
                "normalise": bool(each.normalise),
            }
            for each in calibration.couplings
        ],
    }
    flags = _FAULTY * field.faulty + _CLIPPED * field.clipped
    arrays = {"cores": cores, "flat": field.flat, "pixel_flags": flags}
    if field.background is not None:
        arrays["background"] = field.background
    write_calibration_file(path, description, arrays, overwrite=overwrite)


def read_calibration(path: str | os.PathLike[str], make: Callable[..., Made]) -> Made:
    """What `make` returns, given the arguments of `Calibration` that the file holds."""
    description, arrays = read_calibration_file(path)
    try:
        return make(**_arguments(description, arrays, f"flat in {os.fspath(path)}"))
    except (KeyError, OverflowError, TypeError, ValueError) as error:
        raise damaged(path, error) from None


def _arguments(
    description: dict[str, Any], arrays: dict[str, np.ndarray], role: str
) -> dict[str, Any]:
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds numbers that are not finite")
    excess = tuple(_positive(each, "noise_excess") for each in description["noise_excess"])
    if len(excess) != len(arrays["flat"]) or min(arrays["flat"].shape[1:]) < SMALLEST_SIDE:
        raise ValueError("its sizes do not agree")
    if description["reading"] not in READINGS or not isinstance(description["flat_field"], bool):
        raise ValueError("its reading is unknown")
    field = FlatField(
        flat=arrays["flat"],
        background=arrays.get("background"),
        faulty=arrays["pixel_flags"] & _FAULTY > 0,
        clipped=arrays["pixel_flags"] & _CLIPPED > 0,
        channels=description["channels"],
        flat_repeats=whole_number(description, "flat_repeats", 1),
        background_repeats=description["background_repeats"],
        noise_excess=excess,
        depth=_depth(description.get("flat_depth"), arrays["flat"], role),
        resampled=bool(description["resampled"]),
    )
    spot = Spot(*(_positive(description["spot"][name], name) for name in ("width", "flatness")))
    return {
        "field": field,
        "cores": arrays["cores"],
        "spot": spot,
        "coupling": [Coupling(**each) for each in description["couplings"]],
        "flat_field": description["flat_field"],
        "reading": description["reading"],
        "pixel_size": description.get("pixel_size"),
        "bit_depth": description.get("bit_depth"),
    }


def _depth(entries: Any, flat: np.ndarray, role: str) -> Depth:
    if entries is None:  # Version 1 did not keep the flat's type.
        return depth_of(flat, [flat], role)
    kind, top, step, stated_bits = (entries[name] for name in _DEPTH_ENTRIES)
    if kind not in (BYTE, WIDE, OTHER) or stated_bits not in (None, *range(1, 65)):
        raise ValueError("its flat_depth is unknown")
    return Depth(f"the {role}", kind, float(top), int(step), stated_bits)


def _positive(number: Any, name: str) -> float:
    if not (math.isfinite(number) and 0.1 <= number <= 1e4):
        raise ValueError(f"its {name} is out of range")
    return float(number)
