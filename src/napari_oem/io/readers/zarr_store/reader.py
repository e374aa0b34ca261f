"""Arrays in Zarr stores, with OME-Zarr's axes, scales and channel names."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_oem.io import units
from napari_oem.io.choices import skips_blank
from napari_oem.io.formats import ZARR_INDEXES
from napari_oem.io.readers.arrays import ArraySource, choose_variable, named_axes
from napari_oem.io.readers.zarr_store.chunks import ChunkFiles
from napari_oem.io.source import Options, cut_short


def _ome_facts(group: Any) -> dict[str, Any]:
    """A group's attributes, wherever its version of OME-Zarr puts them."""
    attributes = dict(group.attrs)
    return attributes | attributes.get("ome", {})


def _full_size_arrays(node: Any, name: str = "") -> dict[str, tuple[Any, dict[str, Any]]]:
    """Each array under `node` and its OME attributes, leaving out a pyramid's smaller levels."""
    if isinstance(node, zarr.Array):
        return {name: (node, {})} if node.dtype.kind in "buif" else {}
    if (facts := _ome_facts(node)).get("multiscales"):
        level = facts["multiscales"][0]["datasets"][0]["path"]
        return {f"{name}/{level}".lstrip("/"): (node[level], facts)}
    found: dict[str, tuple[Any, dict[str, Any]]] = {}
    for key, member in sorted(node.members()):
        found |= _full_size_arrays(member, f"{name}/{key}".lstrip("/"))
    return found


class ZarrSource(ArraySource):
    """One array of a store."""

    def __init__(self, path: Path, options: Options) -> None:
        if not any((path / name).is_file() for name in ZARR_INDEXES):
            raise cut_short(path, f"it has none of {', '.join(ZARR_INDEXES)}, so it is unfinished")
        self.path, root = path, zarr.open(path, mode="r")
        arrays, name = _full_size_arrays(root), ""
        if "" not in arrays:
            shapes = {name: array.shape for name, (array, _) in arrays.items()}
            name = choose_variable(path, shapes, options.variable)
        self._array, ome = arrays[name]
        self.format = ("OME-Zarr" if ome else "Zarr") + (f" (array {name})" if name else "")
        self._chunks = ChunkFiles(path, self._array)
        shape, dtype = self._array.shape, self._array.dtype
        if ome:
            listed = ome["multiscales"][0].get("axes") or "tczyx"[-len(shape) :]
            axes = [each if isinstance(each, dict) else {"name": each} for each in listed]
            names: Any = ["c" if each.get("type") == "channel" else each["name"] for each in axes]
        else:
            names = getattr(self._array.metadata, "dimension_names", None)
            names = names or self._array.attrs.get("_ARRAY_DIMENSIONS")
        self.lay_out(shape, dtype, named_axes(names, len(shape)), self._array.chunks, names or ())
        self._chunks.check_limits(self._axes)
        self._chunks.check_sizes((slice(0, 1),) * len(shape))
        if ome:
            self._read_ome_facts(ome, axes)
        self.keep(options, self._lacking_frames(options))

    def _lacking_frames(self, options: Options) -> np.ndarray | None:
        """The frames to leave out. Zarr itself omits chunks that are blank, so by default none."""
        stored = self._chunks.stored()
        lacking = self.frames_lacking_chunks(stored, self._array.chunks)
        cause = "lacks chunks, which were lost, never written or empty,"
        if len(lacking) and skips_blank(self, options, lacking, self.count, cause, skip=False):
            return lacking
        return None

    def _read_ome_facts(self, ome: dict[str, Any], axes: list[dict[str, Any]]) -> None:
        image = ome["multiscales"][0]
        scale = np.ones(len(axes))
        for owner in (image, image["datasets"][0]):
            for transform in owner.get("coordinateTransformations") or ():
                scale *= transform.get("scale", 1)
        steps = {
            str(axis["name"]).lower(): (step, axis.get("unit"))
            for axis, step in zip(axes, scale, strict=True)
        }
        self.pixel_size = units.pixel_size(
            *(units.micrometres(*steps.get(name, (None, None))) for name in "yx")
        )
        if exact_times := ome.get("napari_oem", {}).get("frame_times"):
            self.times = np.array(exact_times, float)
        elif "t" in steps:
            instants = self._array.shape[list(steps).index("t")]
            self.times = units.seconds(*steps["t"]) * np.arange(instants)
        channels = ome.get("omero", {}).get("channels", ())
        self.channel_names = tuple(str(channel.get("label") or "") for channel in channels)
        self.take_named_colours()

    @property
    def files(self) -> tuple[Path, ...]:
        # Writing the array anew replaces its first chunk, and adding frames does not.
        first = self._chunks.file_at((0,) * self._array.ndim)
        return (first,) if first.is_file() else ()

    def read_region(self, region: tuple[slice, ...]) -> np.ndarray:
        self._chunks.check_sizes(region)
        return self._array[region]


open_source = ZarrSource
