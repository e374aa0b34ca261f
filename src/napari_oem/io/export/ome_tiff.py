"""OME-TIFF: an uncompressed page for each plane, so that other programs can map the file.

As in Micro-Manager's files, a second description follows the OME-XML. It is the one that ImageJ
reads when it opens the file without Bio-Formats.
"""

import json
import math
import re
import uuid
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_oem.io.export.header import Header
from napari_oem.io.export.record import RECORD_KEY

_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_PAGE_OVERHEAD_BYTES = 1024
_ROOM_FOR_CONTRAST = b" " * 512
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Writer:
    """Appends frames to a new file."""

    def __init__(self, path: Path, header: Header) -> None:
        self._header, self._contrast = header, header.contrast()
        ome, imagej = (text + _ROOM_FOR_CONTRAST for text in _descriptions(header))
        self._first_page: dict[str, Any] = {
            "description": ome,
            # By its name, since tifffile drops a second tag that is given by its number.
            "extratags": [("ImageDescription", "s", 0, imagej, True)],
        }
        self._tags: dict[str, Any] = {"photometric": "minisblack", "metadata": None}
        if header.pixel_size:
            per_centimetre = tuple(1e4 / size for size in header.pixel_size[::-1])
            self._tags |= {"resolution": per_centimetre, "resolutionunit": "CENTIMETER"}
        frame_bytes = math.prod(header.frame_shape) * np.dtype(header.dtype).itemsize
        size = header.frames * (frame_bytes + _PAGE_OVERHEAD_BYTES * header.planes)
        # One handle throughout: a virus scanner may lock the file as soon as it is closed.
        self._file = path.open("w+b")
        self._tiff = tifffile.TiffWriter(self._file, bigtiff=size > _CLASSIC_TIFF_BYTES, ome=False)

    def append(self, frame: np.ndarray) -> None:
        self._contrast.add(frame)
        for plane in [frame] if frame.ndim == 2 else np.moveaxis(frame, -1, 0):
            self._tiff.write(plane, contiguous=True, **self._tags, **self._first_page)
            self._first_page = {}

    def finish(self) -> None:
        self._tiff.close()
        # Only now are the contrast limits known.
        descriptions = _descriptions(self._header.with_contrast(self._contrast))
        self._file.seek(0)
        with self._file, tifffile.TiffFile(self._file) as tiff:
            tags = [tag for tag in tiff.pages.first.tags if tag.name == "ImageDescription"]
            for tag, text in zip(tags, descriptions, strict=True):
                tag.overwrite(text)

    def abandon(self) -> None:
        self._file.close()


def read_record(path: Path) -> Any:
    with tifffile.TiffFile(path) as tiff:
        root = ElementTree.fromstring(tiff.pages.first.description)
    return json.loads(root.findtext(f".//{{*}}M[@K='{RECORD_KEY}']", "null"))


def _descriptions(header: Header) -> tuple[bytes, bytes]:
    # Bio-Formats drops all of the XML if it meets a numeric entity, so µ goes in as UTF-8.
    return _ome_xml(header).encode("utf-8"), _imagej_description(header).encode("ascii")


def _imagej_description(header: Header) -> str:
    facts: dict[str, Any] = {"mode": "composite"} if header.planes > 1 else {}
    if header.pixel_size:
        facts["unit"] = "um"
    if header.frame_interval:
        facts["finterval"] = header.frame_interval
    if header.contrast_limits and len(set(header.contrast_limits)) == 1:
        facts["min"], facts["max"] = header.contrast_limits[0]
    shape = (header.frames, header.planes, *header.frame_shape[:2])
    return tifffile.imagej_description(shape, axes="TCYX", rgb=False, **facts)


def _ome_xml(header: Header) -> str:
    record, pages = header.record(), header.frames * header.planes
    facts: dict[str, Any] = {
        "Name": record["content"],
        "MapAnnotation": {"Namespace": RECORD_KEY, RECORD_KEY: json.dumps(record)},
    }
    if header.pixel_size:
        for axis, size in zip("YX", header.pixel_size, strict=True):
            facts |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": "µm"}
    if header.frame_interval:
        facts |= {"TimeIncrement": header.frame_interval, "TimeIncrementUnit": "s"}
    planes: dict[str, list[Any]] = {}
    if header.frame_times:
        times = np.repeat(header.frame_times, header.planes).tolist()
        planes |= {"DeltaT": times, "DeltaTUnit": ["s"] * pages}
    if any(header.offset) and header.pixel_size:
        for axis, place in zip("YX", header.position, strict=True):
            planes |= {f"Position{axis}": [place] * pages, f"Position{axis}Unit": ["µm"] * pages}
    if planes:
        facts["Plane"] = planes
    channels: dict[str, list[Any]] = {}
    if any(header.plane_names):
        channels["Name"] = [_NOT_IN_XML.sub(" ", name) for name in header.plane_names]
    if header.planes > 1:
        rgba = (bytes.fromhex(f"{colour}FF") for colour in header.plane_colours)
        channels["Color"] = [int.from_bytes(colour, signed=True) for colour in rgba]
    if channels:
        facts["Channel"] = channels
    # The default UUID would give away this machine's network address.
    xml = tifffile.OmeXml(Creator=record["software"], UUID=str(uuid.uuid4()))
    height, width = header.frame_shape[:2]
    shape = (header.frames, header.planes, height, width)
    xml.addimage(header.dtype, shape, (pages, 1, 1, height, width, 1), axes="TCYX", **facts)
    return xml.tostring(declaration=True)
