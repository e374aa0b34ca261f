"""Restore fibre-bundle endomicroscopy images, with their uncertainty.

``__init__.pyi`` lists the public names. Each loads on first use, so importing costs nothing.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("napari-oem")
    return _load(name)
