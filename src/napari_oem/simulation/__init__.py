"""Bundles, scenes and cameras with known truth.

Examples
--------
>>> from napari_oem.simulation import Probe, tissue
>>> probe = Probe((128, 128), pitch=5.0, seed=1)
>>> scene = tissue(probe.shape)
>>> probe.frame(scene).shape, probe.flat(repeats=4).shape
((128, 128), (4, 128, 128))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_oem.simulation.camera import Camera
    from napari_oem.simulation.probe import Probe
    from napari_oem.simulation.samples import sample_path
    from napari_oem.simulation.scenes import chart, tissue

__all__ = ["Camera", "Probe", "chart", "sample_path", "tissue"]

# Loaded on first use, so that finding a sample does not import SciPy.
_HOME_OF = {
    "Camera": "camera",
    "Probe": "probe",
    "chart": "scenes",
    "sample_path": "samples",
    "tissue": "scenes",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
