"""Which layer is the frame, the flat, the background or the cores, before the user says."""

import re
import weakref
from itertools import product, takewhile

from napari.components import ViewerModel
from napari.layers import Image, Layer, Points

from napari_oem.plugin.layers.image_frames import frame_shape
from napari_oem.plugin.layers.points import numeric_features
from napari_oem.plugin.layers.runs import source_of

_WORDS = {
    "flat": {"flat", "flats", "flatfield", "calib", "calibration"},
    "background": {"background", "backgrounds", "bg", "bkg", "dark", "darks"},
    "truth": {"truth"},
}
_ALL_WORDS = set().union(*_WORDS.values())
# A flat stays a flat when it is renamed.
_KNOWN_ROLES: "weakref.WeakKeyDictionary[Layer, str]" = weakref.WeakKeyDictionary()


def role_of(layer: Layer) -> str:
    """What a layer holds, by its own word, its name or its past. Otherwise "frame"."""
    if isinstance(role := layer.metadata.get("role"), str):
        return role
    for word, (role, words) in product(_words(layer), _WORDS.items()):
        if word in words:
            _KNOWN_ROLES[layer] = role
    return _KNOWN_ROLES.get(layer, "frame")


def remember_role(layer: Layer, role: str) -> None:
    """Note that the user has used `layer` as a frame, a flat or a background."""
    _KNOWN_ROLES[layer] = role


def guess_frame(viewer: ViewerModel) -> Image | None:
    """The top picture that is not a flat, a background or a result."""
    images = [layer for layer in _from_top(viewer, Image) if role_of(layer) != "uncertainty"]
    raw = [layer for layer in images if source_of(layer) is None]
    return next(iter(_with_role(raw, "frame") or _with_role(raw, "flat") or raw or images), None)


def guess_flat(viewer: ViewerModel, frame: Image | None) -> Image | None:
    images = [layer for layer in _from_top(viewer, Image) if layer is not frame]
    flats = _with_role(images, "flat")
    if frame is not None and role_of(frame) == "flat":
        return None
    # Some labs call their flat "background". One that stands alone is more likely a flat.
    flats = flats or [layer for layer in images if "background" in _words(layer)]
    return _most_like(frame, flats)


def guess_background(viewer: ViewerModel, flat: Image | None) -> Image | None:
    if flat is None:
        return None
    images = [
        layer
        for layer in _from_top(viewer, Image)
        if layer is not flat and frame_shape(layer) == frame_shape(flat)
    ]
    best = _most_like(flat, _with_role(images, "background"))
    if best is None:
        return None
    rivals = _with_role(images, "flat")
    return best if _most_like(best, [flat, *rivals]) is flat else None


def guess_cores(viewer: ViewerModel, frame: Image | None) -> Points | None:
    """The cores that were found in this frame's flat, or failing that any that fit it."""
    flat = guess_flat(viewer, frame)

    def merit(layer: Points) -> tuple[bool, ...]:
        is_cores = role_of(layer) not in ("intensities", "path")
        return is_cores, fits(layer, frame), flat is not None and source_of(layer) is flat

    return max(_from_top(viewer, Points), key=merit, default=None)


def guess_values(viewer: ViewerModel) -> Points | None:
    """The top Points layer with intensities, or failing that with any numbers."""

    def merit(layer: Points) -> tuple[bool, bool]:
        features = numeric_features(layer)
        return "intensity" in features, bool(features)

    return max(_from_top(viewer, Points), key=merit, default=None)


def fits(cores: Points, frame: Image | None) -> bool:
    """Whether `cores` carries a calibration for frames of this size."""
    calibration = cores.metadata.get("calibration")
    if calibration is None or frame is None:
        return False
    return tuple(calibration.shape) == frame_shape(frame)


def _from_top(viewer: ViewerModel, kind: type[Layer]) -> list[Layer]:
    return [layer for layer in reversed(viewer.layers) if isinstance(layer, kind)]


def _with_role(layers: list[Layer], role: str) -> list[Layer]:
    return [layer for layer in layers if role_of(layer) == role]


def _words(layer: Layer) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", layer.name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def _most_like(model: Image | None, candidates: list[Image]) -> Image | None:
    """The candidate of the same size whose name starts most like the model's."""
    if model is None:
        return next(iter(candidates), None)

    def stem(layer: Image) -> list[str]:
        return [word for word in _words(layer) if word not in _ALL_WORDS]

    def likeness(layer: Image) -> tuple[bool, int]:
        shared = list(takewhile(bool, map(str.__eq__, stem(layer), stem(model))))
        return frame_shape(layer) == frame_shape(model), len(shared)

    return max(candidates, key=likeness, default=None)
