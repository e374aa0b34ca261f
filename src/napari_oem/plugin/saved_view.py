"""How a layer lies and looks, into a saved file and back."""

from typing import Any

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from napari_oem.io.export.record import Record
from napari_oem.plugin.layers.placement import micrometres_in

Attributes = dict[str, Any]
Features = dict[str, np.ndarray]

_ROLE_IN_FILE = {"restored": "picture", "uncertainty": "uncertainty"}
_ROLE_OF_LAYER = {stored: role for role, stored in _ROLE_IN_FILE.items()}
_LOOK = "look"  # In a file's settings.
# A table's columns for where its points lie in the viewer, in µm or with no unit.
_IN_MICROMETRES, _IN_VIEWER = ("row_um", "column_um"), ("row_in_viewer", "column_in_viewer")


def view_to_save(attributes: Attributes) -> dict[str, Any]:
    """Keywords of `save_image` for an Image layer's role, grid, contrast and settings."""
    metadata = attributes["metadata"]
    settings = dict(metadata.get("settings") or {}) if "role" in metadata else {}
    step, corner = np.abs(attributes["scale"][-2:]), np.array(attributes["translate"][-2:])
    unit = micrometres_in(attributes["units"])
    # A file's grid is in the camera's pixels, which a fused picture's may be finer than.
    scale = step if unit is None else np.broadcast_to(metadata.get("camera_step", 1.0), 2)
    colormap = attributes["colormap"]
    name = colormap["name"] if isinstance(colormap, dict) else colormap.name
    is_additive = attributes["blending"] == "additive"
    settings[_LOOK] = {"colormap": name, "gamma": attributes["gamma"], "additive": is_additive}
    return {
        "role": _ROLE_IN_FILE.get(metadata.get("role")),
        "pixel_size": None if unit is None else step * unit,
        "scale": scale,
        "offset": corner * scale / step,
        "contrast_limits": attributes["contrast_limits"],
        "adaptive": settings.get("adaptive"),
        "settings": settings,
    }


def saved_view(record: Record, pixel_size: Any, sliders: int) -> Attributes:
    """The keywords of an Image layer that lies as `record` says. Contrast goes by channel."""
    scale = np.array(record["scale"])
    step = scale if pixel_size is None else np.array(pixel_size)
    keywords: Attributes = {
        "scale": (*[1.0] * sliders, *step),
        "translate": (*[0.0] * sliders, *(record["offset"] * step / scale)),
        "metadata": {},
    }
    settings = dict(record["settings"])
    look = settings.pop(_LOOK, None)
    if record["role"] is not None:
        keywords["metadata"] = {
            "role": _ROLE_OF_LAYER[record["role"]],
            "settings": {"adaptive": record["adaptive"], **settings},
            "software": record["software"],
            "camera_step": record["scale"],
        }
    if record["role"] == "uncertainty":
        keywords["colormap"] = "magma"
    if isinstance(look, dict):
        if isinstance(name := look.get("colormap"), str) and name in AVAILABLE_COLORMAPS:
            keywords["colormap"] = name
        if isinstance(gamma := look.get("gamma"), int | float) and gamma > 0:
            keywords["gamma"] = gamma
        if look.get("additive"):
            keywords["blending"] = "additive"
    return keywords


def place_columns(positions: np.ndarray, attributes: Attributes) -> Features:
    """Columns that say where points lie in the viewer, unless that is at their `positions`."""
    unit = micrometres_in(attributes["units"])
    places = (positions * attributes["scale"] + attributes["translate"]) * (unit or 1)
    if unit is None and np.array_equal(places, positions):
        return {}
    return dict(zip(_IN_VIEWER if unit is None else _IN_MICROMETRES, places.T, strict=True))


def saved_place(positions: np.ndarray, features: Features) -> Attributes:
    """The keywords that `place_columns` stand for. Those columns leave `features`."""
    for names in (_IN_MICROMETRES, _IN_VIEWER):
        if not all(name in features and features[name].dtype.kind == "f" for name in names):
            continue
        places = np.column_stack([features[name] for name in names])
        spans = np.ptp(positions, axis=0)
        if not (np.isfinite(places).all() and spans.any()):
            continue
        ends = places[positions.argmax(axis=0), [0, 1]] - places[positions.argmin(axis=0), [0, 1]]
        # Points in one row tell nothing of the rows' scale, so take the pixels as square.
        known = np.where(spans > 0, [0, 1], spans.argmax())
        scale = ends[known] / spans[known]
        translate = (places - positions * scale).mean(axis=0)
        if scale.all() and np.allclose(positions * scale + translate, places, rtol=1e-4, atol=1e-3):
            for name in names:
                del features[name]
            units = {"units": ("µm", "µm")} if names is _IN_MICROMETRES else {}
            return {"scale": scale, "translate": translate.round(9), **units}
    return {}
