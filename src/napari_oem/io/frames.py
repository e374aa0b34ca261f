"""Opening frames, whatever their format."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.choices import checked
from napari_oem.io.folders.reader import open_files, open_folder
from napari_oem.io.formats import BY_EXTENSION, ZARR_INDEXES, is_zarr, open_file
from napari_oem.io.recording import Recording
from napari_oem.io.source import CACHE_BYTES, Options, Source, blaming

EXTENSIONS = tuple(sorted(BY_EXTENSION))

PathLike = str | os.PathLike[str]


def read_frames(
    path: PathLike | Iterable[PathLike],
    *,
    variable: str | None = None,
    shape: Sequence[int] | None = None,
    pixel_format: str | None = None,
    offset: int = 0,
    keep_colour: bool = False,
    choose: Mapping[str, str | int] | None = None,
) -> Any:
    """Open a picture, a stack, a video, a folder or a list of files, without loading it.

    Parameters
    ----------
    path : path or list of paths
        A folder or a list is read in natural order, ``f2`` before ``f10``.
    variable : str, optional
        The array to read, in a file that holds several.
    shape : (int, int), optional
        Height and width of a headerless file's frames, in pixels.
    pixel_format : {"Mono8", "Mono16", "Mono16BE", "Mono12Packed", "Mono12p"}, optional
        How a headerless file stores its pixels. "Mono16" is little-endian.
    offset : int
        Bytes before the first frame of a headerless file.
    keep_colour : bool
        Keep red, green and blue even if they are equal. Otherwise that is read as grey.
    choose : dict, optional
        How to read a file that can be read in several ways, such as ``{"position": 1}``. The
        warning about such a file names the key and its values. Keys that a file has no use for
        are ignored.

        - "position", "z", "channel": one of them, as the file labels it, or "all".
        - "files": a pattern of names in a folder, such as "frame_#", or "all".
        - "planes": whether a TIFF's three or four planes are "frames" or "colour".
        - "range": whether a video's brightness has the "full" or the "video" range.
        - "blank": "keep" or "skip" frames that were never written.

    Returns
    -------
    dask.array.Array
        (T, H, W) or (T, H, W, channels), with T = 1 for one picture. The stored values and
        dtype, in native byte order.

    Raises
    ------
    InputError
        If the file is empty, damaged, mislabelled or over the limits.

    Warns
    -----
    OEMWarning
        If the recording was cut short, is compressed with loss, or can be read in another way.

    Examples
    --------
    >>> import napari_oem as oem
    >>> frames = oem.read_frames(oem.simulation.sample_path("clip", "frames"))
    >>> first = frames[0].compute()
    """
    layout: dict[str, Any] = {"shape": shape, "pixel_format": pixel_format, "offset": offset}
    return _open(path, keep_colour, variable=variable, choose=choose, **layout).frames


def open_recording(
    path: PathLike | Iterable[PathLike], *, keep_colour: bool = False, **options: Any
) -> Recording:
    """As `read_frames`, but with the pixel size, frame times and channel names too."""
    return _open(path, keep_colour, **options)


def describe(path: PathLike | Iterable[PathLike], **options: Any) -> str:
    """What a file holds, as lines of text. Takes the options of `read_frames`."""
    recording = open_recording(path, **options)
    height, width, *channels = recording.frame_shape
    kind = "RGB colour" if recording.is_rgb else str(channels[0]) if channels else "1 (grey)"
    if recording.channel_names:
        kind += ": " + ", ".join(recording.channel_names)
    size, times = recording.pixel_size, recording.frame_times
    bits = recording.bit_depth
    has_spare_bits = bits is not None and bits < 8 * recording.dtype.itemsize
    timing = "not stored"
    if times is not None:
        timing = f"{times[0]:.6g} to {times[-1]:.6g} s"
        if len(times) > 1:
            timing += f", {(len(times) - 1) / (times[-1] - times[0]):.4g} frames a second"
    facts = {
        "Format": recording.format,
        "Frames": recording.count,
        "Frame size": f"{height} rows x {width} columns",
        "Channels": kind,
        "Pixel type": recording.dtype.name + (f" ({bits} bits used)" if has_spare_bits else ""),
        "Pixel size": f"{size[0]:.6g} x {size[1]:.6g} µm" if size else "not stored",
        "Frame times": timing,
    }
    return "\n".join(f"{name + ':':<13}{value}" for name, value in facts.items())


def _open(
    path: PathLike | Iterable[PathLike], keep_colour: bool, choose: Any = None, **keywords: Any
) -> Recording:
    options = Options(**keywords, choose=None if choose is None else checked(choose), among=None)
    source = _open_source(_absolute_paths(path), options)
    with blaming(source.path, "read"):
        recording = Recording(source, options, keep_colour=keep_colour)
    frame_bytes = math.prod(source.frame_shape) * source.dtype.itemsize
    if source.count == 1 and not source.is_rgb and frame_bytes <= CACHE_BYTES:
        recording.read(0)  # One small picture costs little, and its damage shows at once.
    for note in source.notes:
        warnings.warn(note, OEMWarning, stacklevel=3)
    if source.is_lossy:
        warnings.warn(
            f"{source.path} has lossy compression, which damages the core pattern. "
            "Record to TIFF, PNG or uncompressed video if you can.",
            OEMWarning,
            stacklevel=3,
        )
    return recording


def _absolute_paths(path: PathLike | Iterable[PathLike]) -> list[Path]:
    """Absolute, because frames are read later, perhaps from another working folder."""
    try:
        names = [path] if isinstance(path, str | os.PathLike) else list(path)
        paths = [Path(os.path.expanduser(name)).absolute() for name in names]  # noqa: PTH111
    except TypeError:
        raise InputError(
            f"Frames are read from a path or a list of paths, not from this {type(path).__name__}."
        ) from None
    if not paths or "" in names:
        raise InputError("No file was given. Name a file, a folder or a list of files.")
    return paths


def _open_source(paths: list[Path], options: Options) -> Source:
    path, alone = paths[0], replace(options, among=frozenset())
    with blaming(path, "opened"):
        if len(paths) > 1:
            return open_files(paths, alone)
        if path.name in ZARR_INDEXES:
            return open_file(path.parent, options)
        if path.is_dir() and not is_zarr(path):
            return open_folder(path, alone)
        return open_file(path, options)
