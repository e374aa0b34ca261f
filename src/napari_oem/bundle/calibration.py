"""A calibrated bundle: it turns frames into one value a core."""

import copy
import dataclasses
import functools
import math
import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.alignment.check import check_fit
from napari_oem.bundle.alignment.moved_flat import moved_field
from napari_oem.bundle.pixels.defects import saturation_level
from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.pictures import planes_of, size_text
from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.bundle.readout.core_noise import ChannelNoise
from napari_oem.bundle.readout.core_reader import Neighbourhoods, Reader
from napari_oem.bundle.readout.defocus import blur_error, blur_of
from napari_oem.bundle.readout.frame_scale import FrameScale
from napari_oem.bundle.readout.gains import measure_gains
from napari_oem.bundle.readout.pixel_noise import NoiseWindows
from napari_oem.bundle.report import CalibrationReport
from napari_oem.bundle.storage import read_calibration, save_calibration
from napari_oem.errors import InputError
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import FEWEST_CORES, as_cores, pitch_of

Couplings = Coupling | Sequence[Coupling] | None


class Calibration:
    """Where a bundle's cores lie on the camera, and how much light each passes.

    Made by `calibrate` or `load_calibration`. It never changes: methods return new ones.
    Per-core arrays are ``(N,)``, or ``(N, channels)`` for pictures with channels.

    Attributes
    ----------
    cores : (N, 2) array
        Centres as (row, column), in pixels.
    pitch : float
        Median distance between neighbouring cores, in pixels.
    pixel_size : float or None
        µm at the sample from one pixel of a frame to the next, if it was given.
    shape : (int, int)
        Height and width of the frames.
    channels : int
        0 for grey pictures. An opaque alpha channel does not count.
    coupling, couplings : Coupling, and a tuple with one for each channel
    gain : per-core array
        Flat minus background, relative to the median core.
    dead, saturated : (N,) bool arrays
        Cores that pass too little light to be read, and cores that saturated the flat.
    flat_field : bool
    reading : str
        As given to `calibrate`.

    Examples
    --------
    >>> import napari_oem as oem
    >>> flat = oem.simulation.Probe((96, 96)).flat()
    >>> calibration = oem.calibrate(flat)
    >>> calibration.sample(flat / 2)[:3].round(2)
    array([0.5, 0.5, 0.5])
    """

    def __init__(
        self,
        field: FlatField,
        cores: ArrayLike,
        spot: Spot,
        coupling: Couplings,
        *,
        flat_field: bool,
        reading: str,
        pixel_size: float | None = None,
        bit_depth: int | None = None,
    ) -> None:
        self.scale = FrameScale(field.depth, flat_field or field.background is not None, bit_depth)
        check_lengths(pixel_size, None)
        self.pixel_size = None if pixel_size is None else float(pixel_size)
        self.field, self.spot = field, spot
        self.flat_field, self.reading = bool(flat_field), reading
        self.shape, self.channels = field.shape, field.channels
        self.couplings = couplings_by_channel(coupling, len(field.flat))
        self._cores = as_cores(cores).copy()
        self.pitch = pitch_of(self._cores)

        around = Neighbourhoods(self._cores, spot, self.pitch, self.shape)
        if around.on_sensor.sum() < max(FEWEST_CORES, len(self._cores) / 5):
            raise InputError(
                f"Most cores lie outside the picture of {size_text(self.shape)}. "
                "Give them as (row, column), in the flat's pixels."
            )
        reader = Reader(around, reading, field.faulty, field.clipped, grey_levels=not flat_field)
        if reader.readable.sum() < FEWEST_CORES:
            raise InputError("The flat is saturated at every core. Shorten the exposure.")
        self._reader, self.saturated = reader, reader.saturated
        self._offsets = np.zeros((len(field.flat), len(self._cores)))
        if field.background is not None:
            self._offsets += [reader.read(plane)[0] for plane in field.background]
        gains, dead = np.ones_like(self._offsets), ~reader.readable[None]
        self.unlit_channels: tuple[int, ...] = ()
        if flat_field:
            gains, dead, unlit = measure_gains(field, reader, self._offsets)
            self.unlit_channels = tuple(np.flatnonzero(unlit).tolist())
        self.dead = dead.all(axis=0)
        typical = np.median(gains[:, ~self.dead], axis=1, keepdims=True)
        self.gain = self._shaped(gains / typical)
        self._scales = 1 / np.where(dead, np.nan, gains)
        self._noise_scales = np.where(dead, 1 / typical, self._scales)

    def __repr__(self) -> str:
        channels = f", {self.channels} channels" if self.channels else ""
        return (
            f"<Calibration: {len(self._cores):,} cores, pitch {self.pitch:.2f} px, "
            f"{size_text(self.shape)}{channels}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_noise"}

    @property
    def cores(self) -> np.ndarray:
        """``(N, 2)`` centres. A copy, which may be edited and given to `with_cores`."""
        return self._cores.copy()

    @property
    def coupling(self) -> Coupling:
        """The first channel's coupling."""
        return self.couplings[0]

    @property
    def bit_depth(self) -> int | None:
        """How many bits the camera fills in 16-bit pictures, if that was given."""
        return None if self.scale.bit_depth is None else int(self.scale.bit_depth)

    @property
    def flat_repeats(self) -> int:
        """How many pictures were averaged into the flat."""
        return self.field.flat_repeats

    @property
    def background_repeats(self) -> int:
        """How many pictures were averaged into the background: 0 if there was none."""
        return self.field.background_repeats

    @functools.cached_property
    def flat_noise(self) -> np.ndarray:
        """`noise_std` of one frame that is as bright as the flat."""
        repeats = self.flat_repeats
        # The mean of the repeats is quieter than any one of them.
        return self.noise_std(np.moveaxis(self.field.flat, 0, -1)) * np.sqrt(repeats)

    @property
    def unresolved(self) -> np.ndarray:
        """``(N,)`` bool: where the flat is so blurred that points only stand in for cores."""
        return self._blur > 0.5

    def sample(self, frame: ArrayLike) -> np.ndarray:
        """Read one value a core: ``(frame - background) / (flat - background)``.

        Parameters
        ----------
        frame : (H, W[, C]) array

        Returns
        -------
        (N,) or (N, C) array
            1.0 is as bright as the flat; with ``flat_field=False``, grey levels. NaN for cores
            that are dead, saturated in this frame, or lost to NaN pixels.

        Notes
        -----
        The highest core peak counts as saturated if it is a camera's full scale, of 8 to 16 bits,
        or if five or more cores share it beyond chance. A core that saturates only the flat is
        read on its other pixels.
        """
        values = np.empty_like(self._scales)
        planes, factor = self._planes(frame)
        for channel, plane in enumerate(planes):
            sums = self._sums(plane, channel, factor)
            np.subtract(sums, self._offsets[channel], out=values[channel])
        values *= self._scales
        return self._shaped(values)

    def noise_std(self, frame: ArrayLike) -> np.ndarray:
        """The standard deviation of each of `sample`'s values, measured in the frame's pixels.

        It includes the noise of the flat and the background, and is finite and above zero for
        every core. Where the flat is out of focus, it includes the detail that the blur hides.

        Speckle and fringes look like scene to it. Demosaicing and compression hide noise: repeated
        flats measure that, but with one flat it can be off by half either way. When a frame is its
        own flat, the spots' fine structure counts as noise, so the figure is high.
        """
        planes, factor = self._planes(frame)
        spread = [
            noise.std(_scaled(plane, factor), self._sums(plane, channel, factor))
            for channel, (plane, noise) in enumerate(zip(planes, self._noise[1], strict=True))
        ]
        noise = np.array(spread) * self._noise_scales
        if self._blur.any():
            values = self.sample(frame).reshape(len(self._cores), -1)
            near = self._reader.around.near
            noise = np.hypot(noise, [blur_error(each, near, self._blur) for each in values.T])
        return self._shaped(noise)

    def noise_level(self, frame: ArrayLike) -> np.ndarray:
        """A quick figure for each channel that rises and falls with the typical `noise_std`."""
        probe, noises = self._noise
        levels = np.empty(len(noises))
        for channel, plane in enumerate(_scaled(*self._planes(frame))):
            draws = noises[channel].quick_std(plane) * self._noise_scales[channel, probe.cores]
            draws = np.sort(draws[np.isfinite(draws)])
            middle = draws[len(draws) // 2] if len(draws) else 0
            if middle > 0:
                spread = np.minimum(draws, 4 * middle).mean() * np.sqrt(np.pi / 2)
                levels[channel] = spread
            else:
                levels[channel] = np.median(self.flat_noise.reshape(-1, len(noises))[:, channel])
        return levels

    def with_coupling(self, coupling: Coupling | Sequence[Coupling]) -> "Calibration":
        """The same calibration with another coupling, or with one for each channel."""
        other = copy.copy(self)
        other.couplings = couplings_by_channel(coupling, len(self.couplings))
        return other

    def with_pixel_size(
        self, pixel_size: float | None = None, *, core_spacing: float | None = None
    ) -> "Calibration":
        """The same calibration with another scale, or with none if neither is given.

        Parameters
        ----------
        pixel_size : float, optional
            µm at the sample from one pixel of a frame to the next.
        core_spacing : float, optional
            µm at the sample between neighbouring cores, in place of `pixel_size`. With a lens on
            the tip, divide the bundle's own spacing by its magnification.

        Examples
        --------
        >>> import napari_oem as oem
        >>> calibration = oem.calibrate(oem.simulation.Probe((96, 96), pitch=5.0).flat())
        >>> round(calibration.with_pixel_size(core_spacing=3.5).pixel_size, 1)
        0.7
        """
        check_lengths(pixel_size, core_spacing)
        size = pixel_size if core_spacing is None else core_spacing / self.pitch
        other = copy.copy(self)
        other.pixel_size = None if size is None else float(size)
        return other

    def with_bit_depth(self, bit_depth: int | None) -> "Calibration":
        """The same calibration, told how many bits the camera fills in 16-bit pictures."""
        other = copy.copy(self)
        other.scale = dataclasses.replace(self.scale, bit_depth=bit_depth, settled={})
        return other

    def for_frames(self, frames: Any) -> "Calibration":
        """The same calibration, set to convert `frames` if their bit depth is not the flat's.

        `restore` and its like call it, so that a dark frame is converted as its clip is.

        Parameters
        ----------
        frames : (H, W[, C]) or (T, H, W[, C]) array
            If it is from `read_frames`, the depth that its file states is used.

        Raises
        ------
        InputError
            If the depths differ, and neither the files, the pixels nor `bit_depth` say how.
        """
        scale = self.scale.settled_on(frames)
        if scale is self.scale:
            return self
        other = copy.copy(self)
        other.scale = scale
        return other

    def with_cores(self, cores: ArrayLike) -> "Calibration":
        """The same flat read at these ``(N, 2)`` cores, as after editing the points."""
        return self._like(self.field, cores)

    def moved(self, positions: ArrayLike) -> "Calibration":
        """The same cores at new ``(N, 2)`` positions, each with its gain and background.

        Cores that leave the sensor are dead.
        """
        positions = as_cores(positions)
        if positions.shape != self._cores.shape:
            raise InputError(
                f"Give {len(self._cores):,} positions, one for each core, not {len(positions):,}."
            )
        return self._like(moved_field(self.field, self._reader.around, positions), positions)

    def align(self, frame: ArrayLike) -> "Calibration":
        """The same cores, in the same order, where they lie in `frame` after the probe moved.

        It follows shifts of many pitches, turns of up to 10° and slight changes of magnification.
        It knows a bundle by its cores' irregular places and gains, so it does not slip by a core,
        and it refuses another bundle. Cores that have left the sensor read as NaN.
        """
        from napari_oem.bundle.alignment.align import aligned_cores  # Slow to import.

        return self.moved(aligned_cores(self, frame))

    def check_fit(self, frame: ArrayLike) -> bool:
        """Whether the cores lie where `frame` has them. If not, it warns and names the cure.

        They may be off by about 0.08 pitch, and at least 0.25 px. A frame too dark to tell passes.
        """
        self.scale.check(frame, planes_of(frame, self.shape, self.channels))
        return check_fit(self, frame)

    def report(self) -> CalibrationReport:
        """At a glance: text with advice from ``str()``, plots from ``.figure()``."""
        return CalibrationReport(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one ``.oemcal`` file, which `load_calibration` reads."""
        save_calibration(self, path, overwrite=overwrite)

    @functools.cached_property
    def _blur(self) -> np.ndarray:
        usable = ~(self.dead | self.saturated)
        return blur_of(self.field, self._reader.around, usable, even=self.flat_field)

    @functools.cached_property
    def _noise(self) -> tuple[NoiseWindows, list[ChannelNoise]]:
        field, reader = self.field, self._reader
        probe = NoiseWindows(
            reader.around, np.flatnonzero(~self.dead), field.faulty | field.clipped
        )
        return probe, [
            ChannelNoise(field, channel, reader, probe, flat_field=self.flat_field)
            for channel in range(len(field.flat))
        ]

    def _planes(self, frame: ArrayLike) -> tuple[np.ndarray, float]:
        """A frame's ``(C, H, W)`` planes, and the factor that takes them to the flat's scale."""
        planes = planes_of(frame, self.shape, self.channels)
        return planes, self.scale.factor(frame, planes)

    def _sums(self, plane: np.ndarray, channel: int, factor: float) -> np.ndarray:
        sums, peaks = self._reader.read(plane)
        if plane.dtype.kind == "f" and not np.isfinite(sums).all():
            background = self.field.background
            base = None if background is None else background[channel]
            self._reader.bridge_holes(plane, self.field.flat[channel], base, sums, peaks)
        level = saturation_level(peaks)
        if level < np.inf:
            sums[peaks >= level] = np.nan
        return _scaled(sums, factor)

    def _like(self, field: FlatField, cores: ArrayLike) -> "Calibration":
        other = Calibration(
            field,
            cores,
            self.spot,
            self.couplings,
            flat_field=self.flat_field,
            reading=self.reading,
            pixel_size=self.pixel_size,
        )
        other.scale = self.scale
        return other

    def _shaped(self, per_channel: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(per_channel.T) if self.channels else per_channel[0]


def _scaled(light: np.ndarray, factor: float) -> np.ndarray:
    return light if factor == 1 else light * np.float32(factor)


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read an ``.oemcal`` file that `Calibration.save` or ``napari-oem calibrate`` wrote.

    Raises
    ------
    InputError
        If the file is missing, damaged, or from a newer version.

    Examples
    --------
    >>> import tempfile
    >>> import napari_oem as oem
    >>> calibration = oem.calibrate(oem.simulation.Probe((96, 96)).flat(), pixel_size=0.7)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     calibration.save(f"{folder}/probe.oemcal")
    ...     oem.load_calibration(f"{folder}/probe.oemcal").pixel_size
    0.7
    """
    return read_calibration(path, Calibration)


def check_lengths(pixel_size: object, core_spacing: object) -> None:
    """Raise `InputError` unless at most one is given, as a length above zero."""
    if pixel_size is not None and core_spacing is not None:
        raise InputError("Give the pixel size or the core spacing, not both: each sets the other.")
    for name, length in (("pixel size", pixel_size), ("core spacing", core_spacing)):
        is_number = isinstance(length, Real) and not isinstance(length, bool)
        if length is not None and not (is_number and 0 < length < math.inf):  # type: ignore[operator]
            raise InputError(
                f"The {name} must be one number above 0, in µm, not {length!r}. "
                "Leave it out if it is not known."
            )


def couplings_by_channel(coupling: Couplings, count: int) -> tuple[Coupling, ...]:
    """`coupling` as a tuple of `count` couplings."""
    given = Coupling() if coupling is None else coupling
    couplings = tuple(given) if isinstance(given, Sequence) else (given,)
    if not all(isinstance(each, Coupling) for each in couplings) or len(couplings) not in (
        1,
        count,
    ):
        raise InputError(f"Give one Coupling, or a list of {count}: one for each channel.")
    return couplings * (count // len(couplings))


def with_noise_of(calibration: Calibration, repeats: list[np.ndarray]) -> Calibration:
    """`calibration`, with its noise checked against ``(C, H, W)`` `repeats` of its flat."""
    excess = tuple(
        noise.excess(planes[channel] for planes in repeats)
        for channel, noise in enumerate(calibration._noise[1])
    )
    other = copy.copy(calibration)  # Without the cached noise model.
    other.field = dataclasses.replace(calibration.field, noise_excess=excess)
    return other
