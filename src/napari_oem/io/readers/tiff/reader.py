"""TIFF pictures and stacks: plain, appended, BigTIFF, ImageJ and OME."""

from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF

from napari_oem.errors import InputError
from napari_oem.io.choices import channels_to_read, decide, rows_of_one_place
from napari_oem.io.readers import lossy
from napari_oem.io.readers.tiff.layout import (
    Layout,
    imagej_layout,
    in_order,
    plain_pixel_size,
    shaped_layout,
)
from napari_oem.io.readers.tiff.micro_manager import micro_manager_layout
from napari_oem.io.readers.tiff.ome_xml import ome_layout
from napari_oem.io.readers.tiff.parts import Parts
from napari_oem.io.readers.tiff.planes import MICRO_MANAGER_TAG, OddTags, shaped_description
from napari_oem.io.readers.tiff.scanimage import scanimage_layout
from napari_oem.io.source import Options, Source, is_our_fault

_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.CFA, PHOTOMETRIC.PALETTE)


class TiffSource(Source):
    """A frame a page, unless the description groups pages into channels."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self._parts = path, Parts(path)
        page = self._parts.planes[0].first
        layout = self._layout(page, options)
        self._table, self._planes_are_rows = layout.table, layout.planes_are_rows
        self.format, self.count, self.times = layout.format, len(layout.table), layout.times
        self.pixel_size = layout.pixel_size or plain_pixel_size(page)
        self.channel_names, self.is_lossy = layout.channel_names, self._has_lost_detail(page)
        self.bit_depth = layout.bit_depth or _bit_depth(page)
        for note in layout.notes:
            self.note(note)
        self._frames_a_page = page.samplesperpixel if self._are_frames(page, layout, options) else 1
        self.count *= self._frames_a_page
        if self.count < layout.announced:
            self.note_cut(layout.announced)
        elif any(each.is_cut for each in self._parts.planes) or layout.is_ragged:
            self.note_cut()
        if self._frames_a_page > 1:
            self.frame_shape, self.dtype = (page.imagelength, page.imagewidth), page.dtype
        else:
            self._narrow(layout, options)
            self._choose_samples(page, is_hyperstack=layout.table.shape[1] > 1)
            self.take_named_colours()

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(planes.path for planes in self._parts.planes)

    def _layout(self, page: Any, options: Options) -> Layout:
        path, planes = self.path, self._parts.planes[0]
        is_ome = "<OME" in page.description or ":OME" in page.description
        layout = ome_layout(self._parts, page, options) if is_ome else None
        # Micro-Manager describes a stack when it ends, and not at all if it crashes.
        is_doubtful = layout is None or layout.is_ragged or "position" in layout.places
        if MICRO_MANAGER_TAG in page.tags and is_doubtful:
            described = len(self._parts.planes)
            tagged = micro_manager_layout(self._parts, options)
            if tagged and (layout is None or tagged.table.size >= layout.table.size):
                return tagged
            del self._parts.planes[described:]  # No layout uses them, so they stand on their own.
        if layout:
            return layout
        if path.name.endswith("NDTiffStack.tif") and len(planes) > 1:
            self.note("lacks its NDTiff.index, so each page is read as a frame, even a channel.")
        elif is_ome and len(planes) > 1:
            self.note("has no usable OME description, so each page is read as a frame.")
        elif not is_ome and planes.has_lost_description(page):
            self.note(
                "was cut short and has lost its description, so each page is read as a frame, "
                "even if it was a channel."
            )
        if page.is_imagej and (facts := planes.file.imagej_metadata):
            return imagej_layout(path, len(planes), page, facts)
        facts = shaped_description(page)
        if len(facts.get("shape", ())) < 4 and (
            layout := scanimage_layout(path, len(planes), page)
        ):
            return layout
        if facts:
            return shaped_layout(path, len(planes), page, facts)
        layout = in_order(path, len(planes))
        if len(planes) == 1 and page.shaped[0] in (3, 4):
            layout.planes_may_be = "colour"
        return layout

    def _are_frames(self, page: Any, layout: Layout, options: Options) -> bool:
        """Whether the samples of a page, which lie apart as planes, are each a frame."""
        if page.shaped[0] < 2 or layout.table.shape[1] > 1:
            return False
        default, doubt = "frames" if layout.samples_are_frames else "colour", None
        if layout.planes_may_be and page.photometric == PHOTOMETRIC.RGB:
            default = layout.planes_may_be
            taken = "frames" if default == "frames" else "the colours of one picture"
            doubt = (
                f"has {page.shaped[0]} planes tagged as colours, which is also how some programs "
                f"save {page.shaped[0]} frames. They are read as {taken}."
            )
        return decide(self, options, "planes", default, doubt) == "frames"

    def _narrow(self, layout: Layout, options: Options) -> None:
        """Keep one position and z plane, and the chosen channels."""
        if layout.places:
            rows = rows_of_one_place(self, options, layout.places, joins=layout.joins)
            self._table, self.count = self._table[rows], len(rows)
            self.times = None if self.times is None else self.times[rows]
        if (channels := self._table.shape[1]) > 1 and not layout.planes_are_rows:
            names = self.channel_names or ()
            names = names if len(names) == channels else ("",) * channels
            kept = channels_to_read(self, options, names)
            self._table, self.channel_names = self._table[:, kept], tuple(names[n] for n in kept)

    def _has_lost_detail(self, page: Any) -> bool:
        name, planes = getattr(page.compression, "name", ""), self._parts.planes[0]
        if page.compression in _JPEG:
            return lossy.jpeg_is_lossy(planes.first_segment())
        if name.startswith("WEBP"):
            return lossy.webp_is_lossy(planes.first_segment())
        if "JPEG2000" in name.replace("_", "") or name.startswith("APERIO"):
            return lossy.jpeg_2000_is_lossy(planes.first_segment())
        codec = name[:6].lower()
        return codec in ("jpegxl", "jpegxr") and lossy.is_too_small(planes.first_segment(), codec)

    def _choose_samples(self, page: Any, *, is_hyperstack: bool) -> None:
        """Decide which samples of a pixel are kept, and so the frames' shape and type."""
        planes = self._table.shape[1]
        is_rgb = page.photometric == PHOTOMETRIC.RGB or (
            page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
        )
        if page.compression not in TIFF.DECOMPRESSORS or not (is_rgb or page.photometric in _GREY):
            kinds = (getattr(each, "name", each) for each in (page.photometric, page.compression))
            raise OddTags(
                "{} has colour model {} and compression {}, which cannot be read. "
                "Save it as a plain grey or RGB TIFF.".format(self.path, *kinds)
            )
        extras = tuple(np.ravel(page.extrasamples))
        samples = page.samplesperpixel - bool(extras and extras[-1] in _ALPHA)
        self._samples = min(3, page.samplesperpixel) if is_rgb else samples
        if is_rgb and page.shaped[0] > 3 and not self.choices:
            self.note("is tagged as red, green, blue and alpha planes, and its alpha is dropped.")
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            self.note("is tagged to show 0 as white. Its values are read as stored, not inverted.")
        # In a hyperstack, a palette is only the colour that a channel is displayed in.
        self._has_palette = page.colormap is not None and page.photometric == PHOTOMETRIC.PALETTE
        self._has_palette &= not is_hyperstack
        self.dtype = _palette(page).dtype if self._has_palette else page.dtype
        channels = 3 if self._has_palette else planes * self._samples
        self.is_rgb = channels == 3 and (is_rgb or self._has_palette)
        self.frame_shape = (page.imagelength, page.imagewidth, channels)
        if self._planes_are_rows:
            self.frame_shape = (planes, page.imagelength, page.imagewidth)
        if self.frame_shape[2] == 1:
            self.frame_shape = self.frame_shape[:2]

    def read(self, index: int) -> np.ndarray:
        if self._frames_a_page > 1:
            row, sample = divmod(index, self._frames_a_page)
            return self._parts.read(self._table[row, 0])[1][..., sample]
        parts = []
        for plane in self._table[index]:
            page, pixels = self._parts.read(plane)
            if self._has_palette:
                return np.take(_palette(page), pixels[..., 0], axis=0)
            parts.append(pixels[..., : self._samples])
        if len(parts) > 1:
            parts = [np.concatenate(parts, axis=0 if self._planes_are_rows else -1)]
        return parts[0].reshape(self.frame_shape)


def _bit_depth(page: Any) -> int | None:
    """The camera's bits, where a page tells them apart from those of the type."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        return None
    facts = page.tags.valueof("MicroManagerMetadata")
    if isinstance(facts, dict) and str(facts.get("BitDepth")).isdecimal():
        return int(facts["BitDepth"])
    if page.bitspersample in range(1, 16):
        return page.bitspersample
    # Some writers put the brightest pixel here, so only a camera's full scale counts.
    return {2**bits - 1: bits for bits in (10, 12, 14)}.get(page.tags.valueof("MaxSampleValue"))


def _palette(page: Any) -> np.ndarray:
    """(entries, 3). TIFF stores 16 bits a colour, nearly always widened from 8."""
    colours = np.reshape(page.colormap, (3, -1)).T
    high, low = np.divmod(colours, 256)
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if (low == high).all() or not low.any() else colours


def open_source(path: Path, options: Options) -> Source:
    """With tifffile or, if that stumbles, with Pillow. If both fail, the first error counts."""
    try:
        return TiffSource(path, options)
    except Exception as error:
        if is_our_fault(error) or (isinstance(error, InputError) and type(error) is not OddTags):
            raise
        from napari_oem.io.readers.tiff.pillow_pages import PillowPages

        try:
            return PillowPages(path)
        except Exception:
            raise error from None
