"""Saving pictures and restorations, frame by frame."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.io.export.contrast import spread_over
from napari_oem.io.export.header import Header
from napari_oem.io.export.names import format_of, picture_paths
from napari_oem.io.export.record import Role
from napari_oem.io.export.staging import check_targets, staged
from napari_oem.io.export.writers import Writer, open_writer
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.progress import Progress, report

# OME-TIFF has no pixel type for these.
_STORED_AS = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}
_OF_A_METHOD = ("adaptive", "coupling", "learnt", "options")


def save_image(
    path: str | os.PathLike[str],
    image: Any,
    *,
    overwrite: bool = False,
    pixel_size: float | Sequence[float] | None = None,
    frame_times: ArrayLike | None = None,
    channel_names: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    role: Role | None = None,
    scale: float | Sequence[float] = 1.0,
    offset: Sequence[float] = (0.0, 0.0),
    contrast_limits: ArrayLike | None = None,
    adaptive: bool | None = None,
    progress: Progress | None = None,
) -> Path:
    """Save a picture or a stack. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in ``.tif`` (OME-TIFF), ``.zarr`` (OME-Zarr) or ``.mp4`` (8-bit, for viewing).
    image : array, (H, W[, C]) or (T, H, W[, C])
        A lazy stack is computed one frame at a time.
    overwrite : bool
        Replace an existing result, once the new one is whole.
    pixel_size : float or (row, column), optional
        Of the pixels of `image`, in µm.
    frame_times : (T,) array, optional
        In seconds.
    channel_names : sequence of str, optional
        Three unnamed channels are red, green and blue.
    settings : dict, optional
        Stored in the file as JSON.
    role : {"picture", "uncertainty"}, optional
        What a result is. Leave it out for raw frames.
    scale : float or (row, column)
    offset : (row, column)
        Pixel (i, j) lies at ``offset + scale * (i, j)`` in the camera's pixels.
    contrast_limits : (black, white), or a pair for each channel, optional
        By default they are found from the frames.
    adaptive : bool, optional
        Whether the adaptive prior was used.
    progress : callable, optional

    Returns
    -------
    Path

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     oem.save_image(f"{folder}/a.tif", np.ones((8, 8)), pixel_size=0.5).name
    'a.tif'
    """
    image = image if hasattr(image, "shape") else np.asarray(image)
    header = _header_of(
        image,
        pixel_size=pixel_size,
        frame_times=frame_times,
        channel_names=channel_names,
        settings=settings or {},
        role=role,
        scale=scale,
        offset=offset,
        contrast_limits=contrast_limits,
        adaptive=adaptive,
    )
    frames = ({"image": _frame(image, header, index)} for index in range(header.frames))
    return _save({"image": Path(path)}, image, frames, header, overwrite, progress)[0]


def save_restoration(
    path: str | os.PathLike[str],
    restoration: Any,
    *,
    overwrite: bool = False,
    pixel_size: float | Sequence[float] | None = None,
    frame_times: ArrayLike | None = None,
    channel_names: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    scale: float | Sequence[float] | None = None,
    offset: Sequence[float] | None = None,
    contrast_limits: ArrayLike | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Save a restored picture or stack as ``out.tif`` and ``out_uncertainty.tif``.

    `restoration` is any result with ``.image`` and ``.uncertainty``. The other parameters are
    those of `save_image`. The pixel size, and a fused picture's scale and offset, default to the
    result's own. `contrast_limits` are the picture's. What was learnt is added to `settings`.

    Returns
    -------
    list of Path
        The picture, then its uncertainty. An MP4 has the picture alone.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> paths = oem.save_restoration("restored.tif", oem.restore(frame, calibration))
    >>> [path.name for path in paths]
    ['restored.tif', 'restored_uncertainty.tif']
    """
    if not (hasattr(restoration, "image") and hasattr(restoration, "uncertainty")):
        raise InputError("This has no .image and .uncertainty. Save an array with save_image.")
    paths = picture_paths(Path(path))
    check_targets(paths.values(), overwrite=overwrite)
    learnt = learnt_settings(getattr(restoration, "fit", None))
    if learnt and hasattr(restoration, "frame"):
        # An MCMC stack takes its first look with another method.
        learnt["method"] = restoration.frame(0).fit.method
    header = _header_of(
        restoration.image,
        pixel_size=_given_or_own(pixel_size, restoration, "pixel_size", None),
        frame_times=frame_times,
        channel_names=channel_names,
        settings={**learnt, **(settings or {})},
        role="picture",
        scale=_given_or_own(scale, restoration, "step", 1.0),
        offset=_given_or_own(offset, restoration, "origin", 0.0),
        contrast_limits=contrast_limits,
        adaptive=getattr(restoration, "adaptive", None),
    )

    def pictures(index: int) -> dict[str, Any]:
        if header.count is not None and hasattr(restoration, "frame"):
            frame = restoration.frame(index)
            return {content: getattr(frame, content) for content in paths}
        return {content: _frame(getattr(restoration, content), header, index) for content in paths}

    frames = map(pictures, range(header.frames))
    return _save(paths, restoration.image, frames, header, overwrite, progress)


def learnt_settings(fit: Any) -> dict[str, Any]:
    """What a deconvolution learnt, for a result's settings. Its keys are a stored format."""
    if fit is None:
        return {}
    channels = [
        {
            "prior": channel.prior,
            "median_noise_std": np.nanmedian(channel.noise_std),
            "regularisation": channel.regularisation,
            "converged": channel.converged,
        }
        for channel in fit.channels or [fit]
    ]
    return {"method": fit.method, "learnt": channels}


@contextmanager
def writing(
    paths: Mapping[str, Path], scratch_of: Mapping[Path, Path], header: Header
) -> Iterator[dict[str, Writer]]:
    """A writer for each content in `paths`, finished if the block succeeds."""
    with ExitStack() as on_failure:
        writers = {}
        for content, path in paths.items():
            writers[content] = open_writer(path, scratch_of[path], _header_for(content, header))
            on_failure.callback(_abandon, writers[content])
        yield writers
        for writer in writers.values():
            writer.finish()
        on_failure.pop_all()


def _save(
    paths: Mapping[str, Path],
    image: Any,
    frames: Iterable[Mapping[str, Any]],
    header: Header,
    overwrite: bool,
    progress: Progress | None,
) -> list[Path]:
    format_ = format_of(paths["image"])
    check_targets(paths.values(), overwrite=overwrite)
    report(progress, 0.0, "Saving")
    if format_ == "mp4" and header.contrast_limits is None:
        contrast = header.contrast()
        for index in spread_over(header.frames):
            contrast.add(np.asarray(_frame(image, header, index)))
        header = header.with_contrast(contrast)
    with (
        staged(paths.values(), overwrite=overwrite) as scratch_of,
        writing(paths, scratch_of, header) as writers,
    ):
        for done, pictures in enumerate(frames, 1):
            for content, writer in writers.items():
                writer.append(np.asarray(pictures[content], header.dtype))
            report(progress, done / header.frames, "Saving")
    return list(paths.values())


def _header_for(content: str, header: Header) -> Header:
    """The header of a file that goes with the picture whose header is `header`."""
    if content == "uncertainty":
        return dataclasses.replace(header, role="uncertainty", contrast_limits=None)
    if content == "linear":
        kept = {name: value for name, value in header.settings.items() if name not in _OF_A_METHOD}
        return dataclasses.replace(header, settings=kept | {"method": "linear"}, adaptive=None)
    return header


def _given_or_own(given: Any, result: Any, name: str, default: Any) -> Any:
    return getattr(result, name, default) if given is None else given


def _header_of(image: Any, **facts: Any) -> Header:
    shape, dtype = tuple(image.shape), np.dtype(image.dtype)
    frame_axes = 2 + has_channel_axis(shape)
    if len(shape) - frame_axes not in (0, 1) or 0 in shape or dtype.kind not in "buif":
        raise InputError(
            f"Cannot save an array of shape {shape} and type {dtype}. Give numbers, as (H, W) or "
            f"(T, H, W), with up to {MAX_CHANNELS} channels on a last axis."
        )
    return Header(
        count=shape[0] if len(shape) > frame_axes else None,
        frame_shape=shape[-frame_axes:],
        dtype=_STORED_AS.get(dtype.name, dtype.name),
        **facts,
    )


def _frame(image: Any, header: Header, index: int) -> Any:
    return image if header.count is None else image[index]


def _abandon(writer: Writer) -> None:
    # Closing fails too on a full disk, and would hide the first error.
    with suppress(Exception):
        writer.abandon()
