"""Restore fibre-bundle endomicroscopy images, with their uncertainty.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

_HOME_OF = {
    "Calibration": "bundle.calibration",
    "Cancelled": "errors",
    "Coupling": "model.coupling",
    "InputError": "errors",
    "OEMWarning": "errors",
    "Prior": "model.prior",
    "Restorer": "pipeline.video",
    "calibrate": "bundle.calibrate",
    "deconvolve": "deconvolution.deconvolve",
    "deconvolve_frame": "pipeline.frame",
    "fuse": "pipeline.fusion.fuse",
    "interpolate": "interpolation.interpolate",
    "measure_coupling": "bundle.coupling_measurement",
    "mosaic": "pipeline.fusion.mosaic",
    "read_cores": "io.core_table",
    "load_calibration": "bundle.storage",
    "read_frames": "io.frames",
    "restore": "pipeline.restore",
    "restore_files": "pipeline.batch",
    "save_image": "io.export.save",
    "save_restoration": "io.export.save",
    "smooth": "pipeline.smooth",
    "write_cores": "io.core_table",
}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-oem")
    if name == "simulation":
        return import_module(f"{__name__}.simulation")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
