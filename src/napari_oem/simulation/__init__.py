"""Bundles, scenes and cameras with known truth.

Examples
--------
>>> from napari_oem.simulation import Probe, tissue
>>> probe = Probe((128, 128), pitch=5.0, seed=1)
>>> scene = tissue(probe.shape)
>>> probe.frame(scene).shape, probe.flat(repeats=4).shape
((128, 128), (4, 128, 128))
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
