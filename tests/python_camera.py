"""A Micro-Manager camera written in Python, which looks through a simulated probe."""

import itertools
import logging
import time

import numpy as np
from pymmcore_plus.experimental.unicore import CameraDevice

from napari_oem.simulation import Probe

# Importing pymmcore-plus turns on every library's debug log, for all the tests that follow.
logging.getLogger().setLevel(logging.WARNING)

PROBE = Probe((96, 112), seed=4)


class BundleCamera(CameraDevice):
    """Stamps its count into the last pixel, and is unplugged after `lifetime` frames."""

    picture, lifetime, _exposure = PROBE.flat(), None, 10.0

    def get_exposure(self):
        return self._exposure

    def set_exposure(self, exposure):
        self._exposure = exposure

    def shape(self):
        return self.picture.shape

    def dtype(self):
        return np.uint16

    def start_sequence(self, n, get_buffer):
        for number in itertools.count():
            time.sleep(self._exposure / 1000)
            if number == self.lifetime:
                raise OSError("No such device")
            picture = self.picture
            buffer = get_buffer(picture.shape, np.uint16)
            buffer[:] = picture
            buffer[-1, -1] = number
            yield {}


class BriefCamera(BundleCamera):
    lifetime = 7


def configuration(folder, camera="BundleCamera"):
    """A configuration file that names one of these cameras."""
    path = folder / "rig.cfg"
    lines = f"pyDevice,Camera,python_camera,{camera}", "Property,Core,Camera,Camera"
    path.write_text(f"#py {lines[0]}\nProperty,Core,Initialize,1\n#py {lines[1]}\n")
    return path
