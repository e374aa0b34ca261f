"""ScanImage's files, whose pages run through channels, then a slice's frames, then slices."""

import re
from pathlib import Path
from typing import Any

from napari_oem.io.readers.tiff.layout import Layout, in_order


class _Header:
    """Lines like ``SI.hChannels.channelSave = [1;2]``. Each version has its own names."""

    def __init__(self, text: str) -> None:
        self._text = text

    def numbers(self, *names: str) -> list[int]:
        """Those of the first of `names` that is there. True is 1."""
        for name in names:
            if line := re.search(rf"\.{re.escape(name)}[ \t]*=([^\r\n]*)", self._text):
                value = line[1].replace("true", "1").replace("false", "0")
                return [int(number) for number in re.findall(r"(?<![.\d])\d+", value)]
        return []

    def number(self, *names: str, default: int = 1) -> int:
        return [*self.numbers(*names), default][0]


def scanimage_layout(path: Path, count: int, page: Any) -> Layout | None:
    """None if the page has no header of ScanImage's."""
    header = _Header(f"{page.software}\n{page.description}")
    saved = header.numbers("hChannels.channelSave", "channelsSave")
    if not (channels := len(saved) or header.number("acq.numberOfChannelsSave", default=0)):
        return None
    layout = in_order(path, count, [("T", max(1, count // channels)), ("C", channels)])
    saved = saved or [n for n in range(1, 5) if header.number(f"savingChannel{n}", default=0)]
    if len(saved) == channels > 1:
        layout.channel_names = tuple(f"Ch{number}" for number in saved)
    layout.format = "ScanImage TIFF"
    slices = header.number(
        "actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "acq.numberOfZSlices"
    )
    if slices > 1 and header.number("hStackManager.enable"):
        a_slice, a_volume = _frames_in_slice_and_volume(header, slices)
        planes = (layout.numbers % a_volume // a_slice).tolist()
        layout.places = {"z": [str(z) if z < slices else "flyback" for z in planes]}
    return layout


def _frames_in_slice_and_volume(header: _Header, slices: int) -> tuple[int, int]:
    if header.number("hFastZ.enable", "fastZEnable", default=0):
        repeats = (
            max(1, header.number("framesPerSlice")) if header.numbers("actualNumSlices") else 1
        )
        discards = header.number("discardFlybackFrames", "fastZDiscardFlybackFrames")
        flyback = header.number("numDiscardFlybackFrames", "fastZNumDiscardFrames", default=0)
        volume = slices * repeats + discards * flyback
        return repeats, max(1, header.number("numFramesPerVolumeWithFlyback", default=volume))
    taken = header.number("framesPerSlice", "acq.numberOfFrames", "acqNumFrames")
    averaged = taken if header.number("acq.averaging", default=0) else 1
    averaged = header.number(
        "logAverageFactor", "numAvgFramesSave", "acqNumAveragedFrames", default=averaged
    )
    repeats = max(1, taken // max(1, averaged))
    return repeats, slices * repeats
