"""The work on each frame of a clip, which is the same on this machine and on a cluster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_oem.batch.resume import checksum
from napari_oem.errors import InputError
from napari_oem.methods import method_named

_CORE_VALUES = ("intensity", "observed", "std")
_SAMPLED_CORE_VALUES = (*_CORE_VALUES, "lower", "upper")


@dataclass(frozen=True)
class FrameWork:
    """Restores frame ``selection[index]`` of a recording. Picklable.

    The result holds the pictures named in `contents`, or only their ``"checksum"`` if they went
    straight into `stores`. With `with_cores` it holds the per-core values too.
    """

    recording: Any
    selection: range
    restorer: Callable[[np.ndarray], Any]
    linear: Callable[[np.ndarray], np.ndarray] | None
    contents: tuple[str, ...]
    stores: Mapping[str, Any]
    with_cores: bool

    def __call__(self, index: int) -> dict[str, Any]:
        frame = self.recording.read(self.selection[index])
        try:
            restored = self.restorer(frame)
        except InputError as error:
            raise InputError(f"Frame {self.selection[index]}: {error}") from None
        result = {name: getattr(restored, name) for name in self.contents if name != "linear"}
        if self.linear is not None:
            result["linear"] = self.linear(frame)
        if self.stores:
            for content, store in self.stores.items():
                store.write(index, result[content])
            result = {"checksum": checksum(result)}
        if self.with_cores:
            is_sampled = method_named(restored.fit.method).is_sampler
            names = _SAMPLED_CORE_VALUES if is_sampled else _CORE_VALUES
            result["cores"] = {name: getattr(restored.fit, name) for name in names}
        return result | {"converged": restored.fit.converged}
