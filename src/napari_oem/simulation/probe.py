"""A simulated probe: a bundle in front of a camera."""

import copy
import math
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import FEWEST_CORES
from napari_oem.registration.motion import Motion, turning
from napari_oem.simulation.camera import Camera, noiseless, record
from napari_oem.simulation.checks import as_shape, as_shift, check_count, check_range, probe_motion
from napari_oem.simulation.packing import OUTLINES, PACKINGS, depth_inside, pack

_SPOT_REACH = 4.0  # Standard deviations.
_FLUORESCENCE_SPREAD = 0.1


class Probe:
    """A fibre bundle and its camera, with everything about them known.

    A core at p takes the scene's value at p, leaks it to its neighbours, adds its own
    fluorescence, and makes a Gaussian spot on the camera. A scene of 1.0 is as bright as the flat.
    The same call always gives the same frame: pass another `seed` for other noise.

    Parameters
    ----------
    shape : (int, int)
        Height and width of the frame, in pixels.
    pitch : float
        Median distance between neighbouring cores, in pixels.
    outline : {"round", "square", "clipped"}
        A clipped bundle is round, and wider than the sensor.
    packing : {"irregular", "hexagonal"}
        Small crystalline patches, as in fused bundles, or one lattice, as in leached ones.
    coupling : Coupling or sequence of Coupling, optional
        One for all channels, or one each. By default, ``Coupling()``.
    spot_width : float
        Standard deviation of a core's spot, in pitches. From about 0.5 no core is resolved.
    gain_spread, size_spread : float
        Relative standard deviations of the cores' brightness and of their spots' width.
    dead_share : float
        Share of the cores that carry no light.
    background_share : float
        Share of the flat that is the fibre's own fluorescence.
    vignetting : float
        Share of the light that is lost at the rim.
    dust : int
        Specks on the bundle's face, each dimming a few cores.
    channels : int
        0 for a grey camera.
    camera : Camera, optional
    seed : int

    Attributes
    ----------
    cores : (N, 2) ndarray
        (row, column) in pixels, dead cores included. Clipped or re-plugged, some miss the sensor.
    gain : (N,) or (N, C) ndarray
        Each core's peak in the flat, about 1, with vignetting and dust. 0 for a dead core.
    dead : (N,) ndarray of bool
    visible : (N,) ndarray of bool
        Cores that are not dead and whose centre is on the sensor.
    mask : (H, W) ndarray of bool
        Pixels inside the bundle's outline.
    couplings : tuple of Coupling
        One a channel. `coupling` is the first.

    Notes
    -----
    A scene is any picture, and may be larger than the frame. Blur it to mimic defocus or the width
    of a core's face. Speckle, the cores' modes and light in the cladding are not simulated.

    Examples
    --------
    >>> from napari_oem import simulation
    >>> probe = simulation.Probe((64, 64))
    >>> probe.frame(simulation.chart((96, 96)), (10, 10), turn=[0, 1, 2]).shape
    (3, 64, 64)
    """

    def __init__(
        self,
        shape: Sequence[int] = (256, 256),
        *,
        pitch: float = 5.0,
        outline: str = "round",
        packing: str = "irregular",
        coupling: Coupling | Sequence[Coupling] | None = None,
        spot_width: float = 0.22,
        gain_spread: float = 0.1,
        size_spread: float = 0.05,
        dead_share: float = 0.002,
        background_share: float = 0.6,
        vignetting: float = 0.15,
        dust: int = 0,
        channels: int = 0,
        camera: Camera | None = None,
        seed: int = 0,
    ) -> None:
        self.shape = as_shape(shape)
        if outline not in OUTLINES:
            raise InputError(f"outline must be one of {OUTLINES}, not {outline!r}.")
        if packing not in PACKINGS:
            raise InputError(f"packing must be one of {PACKINGS}, not {packing!r}.")
        check_range("pitch", pitch, 1)
        check_range("spot_width", spot_width, 0.05, 2)
        check_range("gain_spread", gain_spread, 0, 1)
        check_range("size_spread", size_spread, 0, 0.5)
        check_range("dead_share", dead_share, 0, 1)
        check_range("background_share", background_share, 0, 1)
        check_range("vignetting", vignetting, 0, 1)
        check_count("dust", dust, 0)
        check_count("channels", channels, 0, MAX_CHANNELS)
        check_count("seed", seed, 0)
        self.pitch, self.channels, self.camera = float(pitch), channels, camera or Camera()
        self.couplings = _one_a_channel(coupling or Coupling(), max(channels, 1))
        self.coupling = self.couplings[0]
        self._outline, self._seed = outline, seed

        random = np.random.default_rng(seed)
        offsets = pack(packing, self.shape, pitch, random)
        offsets = offsets[depth_inside(outline, offsets, self.shape, pitch) > 0]
        if len(offsets) < FEWEST_CORES:
            raise InputError("No bundle fits this frame. Use a larger frame or a finer pitch.")
        self._offsets = offsets[np.lexsort(offsets.T[::-1])]
        count = len(offsets)
        per_core = (count, len(self.couplings))

        self.dead = np.zeros(count, dtype=bool)
        self.dead[random.permutation(count)[: round(dead_share * count)]] = True
        self._widths = spot_width * pitch * _spread(size_spread, count, random)
        shading = self._shading(vignetting, dust, random) * ~self.dead
        # A core that is dim in one channel tends to be dim in the others.
        shared = shading * _spread(0.8 * gain_spread, count, random)
        self._gain = shared[:, None] * _spread(0.6 * gain_spread, per_core, random)
        self.gain = self._as_channels(self._gain)
        glow = background_share * _spread(_FLUORESCENCE_SPREAD, per_core, random)
        self._fluorescence = glow / (glow + 1 - background_share)
        hot = random.random((*self.shape, per_core[1])) < self.camera.hot_pixels
        self._hot = np.flatnonzero(hot), random.uniform(0.3, 1.2, hot.sum())
        self._leaks = [each.matrix(self._offsets, pitch) for each in self.couplings]
        self._mount((np.array(self.shape) - 1) / 2, 0.0)

    def frame(
        self,
        scene: ArrayLike,
        shift: ArrayLike = (0, 0),
        *,
        turn: ArrayLike = 0.0,
        stretch: ArrayLike = (1, 1),
        seed: int = 0,
        noise: bool = True,
    ) -> np.ndarray:
        """The raw ``(H, W[, C])`` frame of a `scene`, with the probe placed as in `transform`.

        With a `shift`, `turn` or `stretch` for each of T frames, a ``(T, H, W[, C])`` clip.
        Without `noise`, grey levels are floats, neither rounded nor clipped.
        """
        motion = probe_motion(self._centre, shift, turn, stretch)
        if motion.matrix.ndim == 2:
            return self._expose(self._look(scene, self.cores, motion), (seed, 0), noise)
        light = (self._look(scene, self.cores, motion[t]) for t in range(len(motion.matrix)))
        return np.stack([self._expose(x, (seed, t), noise) for t, x in enumerate(light)])

    def transform(
        self, shift: ArrayLike = (0, 0), *, turn: ArrayLike = 0.0, stretch: ArrayLike = (1, 1)
    ) -> np.ndarray:
        """Where the cores look: the one at p sees the scene at ``transform @ (*p, 1)``.

        The probe's view is stretched by the factors `stretch` (rows, columns), turned by `turn`
        degrees anticlockwise on the screen, both about the bundle's centre, and moved by `shift`
        (rows, columns) pixels. Gives ``(3, 3)``, or ``(T, 3, 3)`` if any has a row a frame.
        """
        return probe_motion(self._centre, shift, turn, stretch).matrix

    def frame_of_cores(self, light: ArrayLike, *, seed: int = 0, noise: bool = True) -> np.ndarray:
        """The raw ``(H, W[, C])`` frame when ``(N,)`` or ``(N, C)`` `light` enters the cores."""
        return self._expose(light, (seed, 0), noise)

    def flat(self, repeats: int | None = None, *, seed: int = 0, noise: bool = True) -> np.ndarray:
        """A frame of an even scene of 1.0, or a stack of `repeats` of it."""
        return self._even(1.0, repeats, seed, noise)

    def background(
        self, repeats: int | None = None, *, seed: int = 0, noise: bool = True
    ) -> np.ndarray:
        """A frame with nothing in view, or a stack of `repeats` of it."""
        return self._even(0.0, repeats, seed, noise)

    def light(
        self,
        scene: ArrayLike,
        shift: ArrayLike = (0, 0),
        *,
        turn: float = 0.0,
        stretch: ArrayLike = (1, 1),
    ) -> np.ndarray:
        """What enters each core (x): the `scene` where `transform` says, ``(N,)`` or ``(N, C)``.

        The scene is ``(rows, columns[, C])`` of any size, on the camera's pixel grid, with its
        corner at the frame's. It is read bilinearly, and mirrored beyond its edges.
        """
        return self._look(scene, self.cores, probe_motion(self._centre, shift, turn, stretch))

    def coupled(self, light: ArrayLike) -> np.ndarray:
        """What leaves each core (Hx), without gain or noise: ``(N,)`` or ``(N, C)``."""
        return self._as_channels(self._leak(light))

    def truth(
        self,
        scene: ArrayLike,
        shift: ArrayLike = (0, 0),
        *,
        turn: float = 0.0,
        stretch: ArrayLike = (1, 1),
    ) -> np.ndarray:
        """The part of the `scene` in view: ``(H, W[, C])`` float32, 0 outside `mask`."""
        seen = self._look(
            scene, np.argwhere(self.mask), probe_motion(self._centre, shift, turn, stretch)
        )
        picture = np.zeros(self.shape + seen.shape[1:], dtype=np.float32)
        picture[self.mask] = seen
        return picture

    def replugged(self, shift: ArrayLike = (0, 0), *, turn: float = 0.0) -> "Probe":
        """The same bundle elsewhere on the camera, with its cores in the same order.

        It is turned about its centre by `turn` degrees, anticlockwise on the screen, and moved by
        `shift` (rows, columns) pixels.
        """
        check_range("turn", turn, -360, 360)
        moved = copy.copy(self)
        moved._mount(self._centre + as_shift(shift), self._turn + turn)
        return moved

    def _mount(self, centre: np.ndarray, turn: float) -> None:
        self._centre, self._turn = centre, turn
        rotation = turning(turn)
        self.cores = centre + self._offsets @ rotation.T
        on_sensor = (self.cores >= 0) & (self.cores <= np.array(self.shape) - 1)
        self.visible = on_sensor.all(axis=1) & ~self.dead
        pixels = (np.moveaxis(np.indices(self.shape), 0, -1) - centre) @ rotation
        self.mask = depth_inside(self._outline, pixels, self.shape, self.pitch) > 0
        self._spots = _spot_matrix(self.cores, self._widths, self.shape)

    def _shading(self, vignetting: float, dust: int, random: np.random.Generator) -> np.ndarray:
        radii = np.hypot(*self._offsets.T)
        shading = 1 - vignetting * (radii / radii.max()) ** 2
        for speck in random.choice(self._offsets, dust):
            distances = np.hypot(*(self._offsets - speck).T) / self.pitch
            opacity, width = random.uniform(0.4, 0.75), random.uniform(1, 2.5)
            shading *= 1 - opacity * np.exp(-((distances / width) ** 2))
        return shading

    def _as_channels(self, values: np.ndarray) -> np.ndarray:
        return values if self.channels else values[..., 0]

    def _look(self, scene: ArrayLike, places: np.ndarray, motion: Motion) -> np.ndarray:
        picture = np.asarray(scene, dtype=float)
        if picture.ndim < 2 or picture.shape[2:] not in ((), (self.channels,)) or not picture.size:
            raise InputError(
                f"A scene of shape {picture.shape} does not suit a probe with "
                f"channels={self.channels}. Give a grey picture, or one with as many channels."
            )
        if motion.matrix.ndim > 2:
            raise InputError(
                "Give one shift, turn and stretch here. Only frame takes a row a frame."
            )
        at = motion(places).T
        planes = np.moveaxis(np.atleast_3d(picture), -1, 0)
        seen = [ndimage.map_coordinates(plane, at, order=1, mode="mirror") for plane in planes]
        return self._as_channels(np.column_stack(seen * (len(self.couplings) // len(seen))))

    def _leak(self, light: ArrayLike) -> np.ndarray:
        entering = np.asarray(light, dtype=float)
        count = len(self.cores)
        if entering.shape not in ((count,), self._gain.shape):
            raise InputError(f"Give light for each of {count:,} cores, not {entering.shape}.")
        if not (np.isfinite(entering).all() and (entering >= 0).all()):
            raise InputError("Light cannot be negative or NaN. Give a scene from 0 to about 1.")
        columns = np.broadcast_to(entering.reshape(count, -1), self._gain.shape).T
        return np.column_stack([leak @ x for leak, x in zip(self._leaks, columns, strict=True)])

    def _even(self, level: float, repeats: int | None, seed: int, noise: bool) -> np.ndarray:
        light = np.full(len(self.cores), level)
        if repeats is None:
            return self._expose(light, (seed, 0), noise)
        check_count("repeats", repeats, 1)
        return np.stack([self._expose(light, (seed, t), noise) for t in range(repeats)])

    def _expose(self, light: ArrayLike, seeds: tuple[int, int], noise: bool) -> np.ndarray:
        check_count("seed", seeds[0], 0)
        leaving = self._leak(light)
        peaks = self._gain * ((1 - self._fluorescence) * leaving + self._fluorescence)
        filling = self.camera.exposure * (self._spots @ peaks)
        filling.flat[self._hot[0]] += self._hot[1]
        filling = self._as_channels(filling.reshape(*self.shape, -1))
        if not noise:
            return noiseless(self.camera, filling)
        # Other light draws other noise. It is rounded, so that its last bits do not matter.
        fingerprint = zlib.crc32(np.rint(leaving * 100 * math.pi).astype("<i8").tobytes())
        random = np.random.default_rng([self._seed, *seeds, fingerprint])
        return record(self.camera, filling, random)


def _one_a_channel(coupling: Coupling | Sequence[Coupling], count: int) -> tuple[Coupling, ...]:
    couplings = (coupling,) * count if isinstance(coupling, Coupling) else tuple(coupling)
    if len(couplings) != count:
        raise InputError(f"Give one coupling, or {count}: one for each channel.")
    return couplings


def _spread(spread: float, size: int | tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Positive factors about 1, without far outliers."""
    return np.exp(spread * np.clip(random.standard_normal(size), -2.5, 2.5))


def _spot_matrix(cores: np.ndarray, widths: np.ndarray, shape: tuple[int, int]) -> sparse.csc_array:
    """The paper's C, ``(pixels, N)``: each core's spot, with a peak of one."""
    reach = math.ceil(_SPOT_REACH * np.percentile(widths, 90))
    lines = np.rint(cores).astype(np.int32)[:, :, None] + np.arange(-reach, reach + 1, dtype="i4")
    profiles = np.exp(-0.5 * ((lines - cores[:, :, None]) / widths[:, None, None]) ** 2)
    on_sensor = np.clip(lines, 0, np.array(shape, dtype=np.int32)[:, None] - 1)
    profiles[on_sensor != lines] = 0
    weights = profiles[:, 0, :, None] * profiles[:, 1, None, :]
    pixels = on_sensor[:, 0, :, None] * shape[1] + on_sensor[:, 1, None, :]
    starts = np.arange(len(cores) + 1) * (2 * reach + 1) ** 2
    return sparse.csc_array(
        (weights.ravel(), pixels.ravel(), starts), shape=(shape[0] * shape[1], len(cores))
    )
