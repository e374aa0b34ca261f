"""A camera on a simulated probe, fast enough for video."""

import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from napari_oem.defaults import LIVE_FRAME_RATE, LIVE_SUBJECTS
from napari_oem.errors import InputError
from napari_oem.live.frames import PATIENCE, Frame, Frames
from napari_oem.simulation.checks import check_range
from napari_oem.simulation.probe import Probe
from napari_oem.simulation.scenes import tissue

_FRAMES_A_LOOP = 450
_NOISE_STARTS = 1 << 20
_LOOP_RADIUS = 0.4  # Of the frame's shorter side.


class SimulatedCamera:
    """A probe that circles over lung-like tissue, to try a `Session` with no hardware.

    Parameters
    ----------
    probe : (int, int) or napari_oem.simulation.Probe
        The height and width of the frames, or the bundle and camera in full.
    frame_rate : float
        Frames a second.

    Attributes
    ----------
    probe : napari_oem.simulation.Probe
        Replace it with ``probe.replugged(shift)`` to knock the bundle.
    subject : {"tissue", "flat", "background"}
        What the probe is held against. Set it at any time.
    brightness : float
        A factor on the light. From about 1.5, the flat saturates.

    Examples
    --------
    >>> import napari_oem as oem
    >>> camera = oem.live.SimulatedCamera((96, 96))
    >>> camera.subject = "flat"
    >>> with oem.live.Session(camera) as session:
    ...     round(oem.calibrate(session.acquire(4)).pitch)
    5
    """

    def __init__(
        self, probe: Probe | Sequence[int] = (480, 640), *, frame_rate: float = LIVE_FRAME_RATE
    ) -> None:
        check_range("frame_rate", frame_rate, 0.01, 1e6)
        self.probe = probe if isinstance(probe, Probe) else Probe(probe)
        self.subject, self.brightness = LIVE_SUBJECTS[0], 1.0
        self._interval = 1 / frame_rate
        self._radius = _LOOP_RADIUS * min(self.probe.shape)
        # The probe sees a scene mirrored beyond its edges, so it must hold the whole loop.
        sides = [side + math.ceil(2 * self._radius) for side in self.probe.shape]
        self._scene = tissue(sides).astype(float)
        self._random = np.random.default_rng(0)
        size = math.prod(self.probe.shape) * max(self.probe.channels, 1)
        self._deviates = self._random.standard_normal(size + _NOISE_STARTS, np.float32)

    def frames(self) -> Frames:
        """Frames at the set rate, or as fast as this machine can draw them."""
        due = time.perf_counter()
        for number in itertools.count():
            while (early := due - time.perf_counter()) > 0:
                time.sleep(min(early, PATIENCE))
                if early > PATIENCE:
                    yield None
            taken = time.perf_counter()
            due = max(due + self._interval, taken)
            yield Frame(self._draw(number), number, taken)

    def _draw(self, number: int) -> np.ndarray:
        probe, subject = self.probe, self.subject
        if subject not in LIVE_SUBJECTS:
            raise InputError(f"subject must be one of {', '.join(LIVE_SUBJECTS)}, not {subject!r}.")
        if subject == "tissue":
            angle = 2 * math.pi * number / _FRAMES_A_LOOP
            shift = self._radius * (1 + np.array([math.sin(angle), math.cos(angle)]))
            light = probe.light(self._scene, shift)
        else:
            light = np.full(len(probe.cores), float(subject == "flat"))
        return self._expose(probe, probe.frame_of_cores(light, noise=False))

    def _expose(self, probe: Probe, noiseless: np.ndarray) -> np.ndarray:
        """Shot and read noise from a stock of deviates: fresh draws take longer than a frame."""
        camera, full_scale = probe.camera, 2**probe.camera.bit_depth - 1
        black, per_electron = camera.black_level * full_scale, full_scale / camera.full_well
        levels = noiseless.astype(np.float32)
        levels -= black
        levels *= self.brightness
        noise = np.abs(levels)
        noise *= per_electron
        noise += (camera.read_noise * per_electron) ** 2
        np.sqrt(noise, out=noise)
        start = self._random.integers(len(self._deviates) - noise.size)
        noise *= self._deviates[start : start + noise.size].reshape(noise.shape)
        levels += noise
        levels += black + 0.5
        np.clip(levels, 0, full_scale, out=levels)
        return levels.astype(np.uint8 if camera.bit_depth <= 8 else np.uint16)
