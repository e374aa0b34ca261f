"""A camera's frames, restored and recorded as they come.

Examples
--------
>>> import napari_oem as oem
>>> camera = oem.live.SimulatedCamera((96, 96))
>>> with oem.live.Session(camera) as session:
...     session.acquire(4).shape
(4, 96, 96)
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
