"""TIFF pictures and stacks: plain, appended, BigTIFF, ImageJ and OME."""

from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF

from napari_oem.errors import InputError
from napari_oem.io.readers.tiff import layout as tiff_layout
from napari_oem.io.readers.tiff.ome_xml import ome_layout
from napari_oem.io.readers.tiff.planes import Planes, shaped_description
from napari_oem.io.source import Options, Source

_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.CFA, PHOTOMETRIC.PALETTE)


class TiffSource(Source):
    """A frame a page, unless the description groups pages into channels."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self._planes = path, Planes(path)
        page = self._planes.page(self._planes.first_offset)
        layout = self._layout(page, options)
        self._table, self._planes_are_rows = layout.table, layout.planes_are_rows
        self.format, self.count, self.times = layout.format, len(layout.table), layout.times
        self.pixel_size = layout.pixel_size or tiff_layout.plain_pixel_size(page)
        self.channel_names, self.is_lossy = layout.channel_names, page.compression in _JPEG
        self.bit_depth = layout.bit_depth or _bit_depth(page)
        self._frames_a_page = 1
        if layout.samples_are_frames:
            self._frames_a_page = page.samplesperpixel
            self.count *= self._frames_a_page
            self.frame_shape, self.dtype = (page.imagelength, page.imagewidth), page.dtype
        else:
            self._choose_samples(page)
            self.take_named_colours()
        for note in layout.notes:
            self.note(note)
        if self.count < layout.announced:
            self.note_cut(layout.announced)
        elif self._planes.is_cut or layout.is_ragged:
            self.note_cut()

    def _layout(self, page: Any, options: Options) -> tiff_layout.Layout:
        path, count = self.path, len(self._planes)
        if "<OME" in page.description or ":OME" in page.description:
            xml, samples = page.description, page.samplesperpixel
            if layout := ome_layout(path, count, samples, xml, options.variable):
                return layout
            self.note("has no usable OME description, so each page is read as a frame.")
        elif self._planes.has_lost_description(page):
            self.note(
                "was cut short and has lost its description, so each page is read as a frame, "
                "even if it was a channel."
            )
        if page.is_imagej and (facts := self._planes.file.imagej_metadata):
            return tiff_layout.imagej_layout(path, count, page, facts)
        if facts := shaped_description(page):
            return tiff_layout.shaped_layout(path, count, page, facts)
        return tiff_layout.in_order(path, count)

    def _choose_samples(self, page: Any) -> None:
        """Decide which samples of a pixel are kept, and so the frames' shape and type."""
        planes = self._table.shape[1]
        is_rgb = page.photometric == PHOTOMETRIC.RGB or (
            page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
        )
        if page.compression not in TIFF.DECOMPRESSORS or not (is_rgb or page.photometric in _GREY):
            kinds = (getattr(each, "name", each) for each in (page.photometric, page.compression))
            raise InputError(
                "{} has colour model {} and compression {}, which cannot be read. "
                "Save it as a plain grey or RGB TIFF.".format(self.path, *kinds)
            )
        extras = tuple(np.ravel(page.extrasamples))
        samples = page.samplesperpixel - bool(extras and extras[-1] in _ALPHA)
        self._samples = min(3, page.samplesperpixel) if is_rgb else samples
        if is_rgb and page.shaped[0] > 3:
            self.note(
                "is tagged as red, green, blue and alpha planes, and its alpha is dropped. If "
                'those are four frames, write it with photometric="minisblack".'
            )
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            self.note("is tagged to show 0 as white. Its values are read as stored, not inverted.")
        # In a hyperstack, a palette is only the colour that a channel is displayed in.
        self._has_palette = page.colormap is not None and page.photometric == PHOTOMETRIC.PALETTE
        self._has_palette &= planes == 1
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
            return self._planes.read(self._table[row, 0])[1][..., sample]
        parts = []
        for plane in self._table[index]:
            page, pixels = self._planes.read(plane)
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


open_source = TiffSource
