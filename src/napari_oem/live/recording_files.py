"""The files of a recording, which can be read wherever their writing is cut off.

The frames are the pages of a BigTIFF, each whole before the next begins. Until the end it is a
plain TIFF, since an OME description must state how many frames there are.
"""

import csv
import itertools
import json
import os
import time
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.io.calibration_file import SUFFIX
from napari_oem.io.export.names import companion
from napari_oem.live.frames import Frame

VERSION = 1
KEY = "napari_oem_recording"
_SECONDS_BETWEEN_SYNCS = 1.0


class RecordingFiles:
    """``run.tif``, ``run_times.csv`` and ``run_calibration.oemcal``. None may exist yet."""

    def __init__(self, path: Path) -> None:
        self.path, self._table_path = path, companion(path, "times", ".csv")
        self._check_names()
        try:
            self._frames = path.open("xb")
            try:
                self._table = self._table_path.open("x", newline="", encoding="utf-8")
            except OSError:
                self._frames.close()
                path.unlink()
                raise
        except OSError as error:
            raise InputError(
                f"Cannot write {error.filename}: {error.strerror}. Choose another name or folder."
            ) from error
        self._tiff = tifffile.TiffWriter(self._frames, bigtiff=True, ome=False)
        self._rows = csv.writer(self._table, lineterminator="\n")
        self._rows.writerow(["frame", "camera_frame", "time_s", "calibration"])
        self._record: dict[str, Any] = {
            "version": VERSION,
            "software": f"napari-oem {version('napari-oem')}",
        }
        self._times: list[float] = []
        self._first: Frame | None = None
        self._calibration: Calibration | None = None
        self._calibration_name = ""
        self._synced = time.monotonic()

    def __len__(self) -> int:
        return len(self._times)

    def append(self, frame: Frame, calibration: Calibration | None) -> None:
        """Write a frame's row and then its page, so that no page is ever without its time."""
        description = None
        if self._first is None:
            self._first = frame
            started = time.time() - (time.perf_counter() - frame.arrival)
            self._record["started"] = datetime.fromtimestamp(started, UTC).isoformat()
            description = json.dumps({KEY: self._record})
        if calibration is not self._calibration:
            self._calibration_name = "" if calibration is None else self._save(calibration)
            self._calibration = calibration
        seconds = round(frame.time - self._first.time, 6)
        self._rows.writerow([len(self), frame.number, f"{seconds:.6f}", self._calibration_name])
        self._table.flush()
        pixels = _without_lone_channel(frame.pixels)
        self._tiff.write(
            iter([pixels.tobytes()]),  # Given an array, NumPy may lose a full disk's error.
            shape=pixels.shape,
            dtype=pixels.dtype,
            rowsperstrip=len(pixels),
            photometric="rgb" if pixels.shape[2:] == (3,) else "minisblack",
            planarconfig="contig" if pixels.ndim == 3 else None,
            extrasamples=[0] * (pixels.shape[2] - 1) if pixels.shape[2:] in ((2,), (4,)) else None,
            description=description,
            software=self._record["software"],
            metadata=None,
        )
        self._frames.flush()
        self._times.append(seconds)
        if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
            self._sync()

    def finish(self, lost: int) -> None:
        """Make the file an OME-TIFF that holds the time stamps too."""
        if self._first is None:
            return
        self._sync()
        description = self._ome_xml(self._first, lost).encode("ascii", "xmlcharrefreplace")
        with tifffile.TiffFile(self.path, mode="r+") as tiff:
            tiff.pages.first.tags["ImageDescription"].overwrite(description, erase=False)
        self._sync()

    def close(self) -> None:
        """Close the files, and remove them if they hold no frame."""
        for file in (self._frames, self._table):
            with suppress(OSError):  # What a full disk refused is refused again.
                file.close()
        if not len(self):
            self.path.unlink(missing_ok=True)
            self._table_path.unlink(missing_ok=True)
            if self._calibration_name:
                self.path.with_name(self._calibration_name).unlink(missing_ok=True)

    def _check_names(self) -> None:
        path = self.path
        if path.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"A recording is a TIFF file, so {path} must end in .tif.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
        for each in (path, self._table_path, companion(path, "calibration", SUFFIX)):
            if os.path.lexists(each):
                raise InputError(
                    f"{each} already exists, and a recording never replaces a file. "
                    "Choose another name."
                )

    def _save(self, calibration: Calibration) -> str:
        labels = itertools.chain(["calibration"], (f"calibration_{n}" for n in itertools.count(2)))
        paths = (companion(self.path, label, SUFFIX) for label in labels)
        path = next(each for each in paths if not os.path.lexists(each))
        calibration.save(path)
        return path.name

    def _sync(self) -> None:
        for file in (self._table, self._frames):
            os.fsync(file.fileno())
        self._synced = time.monotonic()

    def _ome_xml(self, first: Frame, lost: int) -> str:
        pixels, count = _without_lone_channel(first.pixels), len(self)
        facts: dict[str, Any] = {
            "Name": "raw",
            "MapAnnotation": {"Namespace": KEY, KEY: json.dumps(self._record | {"lost": lost})},
            "Plane": {"DeltaT": self._times, "DeltaTUnit": ["s"] * count},
        }
        if self._calibration is not None and self._calibration.pixel_size:
            facts |= {f"PhysicalSize{axis}": self._calibration.pixel_size for axis in "YX"}
        # The default UUID would give away this machine's network address.
        xml = tifffile.OmeXml(Creator=self._record["software"], UUID=str(uuid.uuid4()))
        height, width, samples = np.atleast_3d(pixels).shape
        stored = (count, 1, 1, height, width, samples)
        axes = "TYXS"[: pixels.ndim + 1]
        xml.addimage(pixels.dtype, (count, *pixels.shape), stored, axes=axes, **facts)
        return xml.tostring(declaration=True)


def _without_lone_channel(pixels: np.ndarray) -> np.ndarray:
    return pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
