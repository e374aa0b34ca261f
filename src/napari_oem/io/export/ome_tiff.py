"""OME-TIFF: uncompressed pages, so that other programs can map the file."""

import json
import math
import re
import uuid
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_oem.io.export.header import RECORD_KEY, Header

_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_PAGE_OVERHEAD_BYTES = 1024
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Writer:
    """Appends frames to a new file."""

    def __init__(self, path: Path, header: Header) -> None:
        self._is_rgb = header.is_rgb
        self._description: bytes | None = _ome_xml(header).encode("ascii", "xmlcharrefreplace")
        self._tags: dict[str, Any] = {"photometric": "rgb" if self._is_rgb else "minisblack"}
        if header.pixel_size:
            per_centimetre = tuple(1e4 / size for size in header.pixel_size[::-1])
            self._tags |= {"resolution": per_centimetre, "resolutionunit": "CENTIMETER"}
        frame_bytes = math.prod(header.frame_shape) * np.dtype(header.dtype).itemsize
        size = header.frames * (frame_bytes + _PAGE_OVERHEAD_BYTES * max(header.channels, 1))
        self._tiff = tifffile.TiffWriter(path, bigtiff=size > _CLASSIC_TIFF_BYTES, ome=False)

    def append(self, frame: np.ndarray) -> None:
        for page in [frame] if self._is_rgb or frame.ndim == 2 else np.moveaxis(frame, -1, 0):
            self._tiff.write(
                page, contiguous=True, description=self._description, metadata=None, **self._tags
            )
            self._description = None

    def finish(self) -> None:
        self._tiff.close()

    def abandon(self) -> None:
        self._tiff.filehandle.close()


def read_record(path: Path) -> Any:
    with tifffile.TiffFile(path) as tiff:
        root = ElementTree.fromstring(tiff.pages.first.description)
    return json.loads(root.findtext(f".//{{*}}M[@K='{RECORD_KEY}']", "null"))


def _ome_xml(header: Header) -> str:
    record = header.record()
    height, width = header.frame_shape[:2]
    planes, samples = (1, 3) if header.is_rgb else (max(header.channels, 1), 1)
    facts: dict[str, Any] = {
        "Name": header.content,
        "MapAnnotation": {"Namespace": RECORD_KEY, RECORD_KEY: json.dumps(record)},
    }
    if header.pixel_size:
        for axis, size in zip("YX", header.pixel_size, strict=True):
            facts |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": "µm"}
    if header.frame_interval:
        facts |= {"TimeIncrement": header.frame_interval, "TimeIncrementUnit": "s"}
    if header.frame_times:
        times = np.repeat(header.frame_times, planes).tolist()
        facts["Plane"] = {"DeltaT": times, "DeltaTUnit": ["s"] * len(times)}
    if header.channel_names and not header.is_rgb:
        facts["Channel"] = {"Name": [_NOT_IN_XML.sub(" ", str(n)) for n in header.channel_names]}
    # The default UUID would give away this machine's network address.
    xml = tifffile.OmeXml(Creator=record["software"], UUID=str(uuid.uuid4()))
    shape = (header.frames, planes, height, width)
    xml.addimage(
        header.dtype,
        (*shape, samples) if header.is_rgb else shape,
        (header.frames * planes, 1, 1, height, width, samples),
        axes="TCYXS" if header.is_rgb else "TCYX",
        **facts,
    )
    return xml.tostring(declaration=True)
