"""Where the planes of a TIFF file lie. tifffile decodes them.

Its series are not used: they split appended pages, hide a cut, and take long to build.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_oem.errors import InputError
from napari_oem.io.readers.tiff.chain import Chain, tags_at, text_at, walk
from napari_oem.io.source import Scratch, check_count, check_frame, cut_short, describe_frame
from napari_oem.io.streams import DetachedFile, PlainBytes

MICRO_MANAGER_TAG = 51123
_DESCRIPTION = 270
_PREVIEW_OR_MASK = 0b101
_ALIGNMENT = 16
# By compression code: none, LZW, deflate twice, PackBits.
_HIGHEST_RATIO = {1: 1, 5: 3000, 8: 1032, 32946: 1032, 32773: 64}


class OddTags(InputError):
    """Tags that make no sense to tifffile. Another reader may get on without them."""


def shaped_description(page: Any) -> dict[str, Any]:
    """The shape and axes that tifffile wrote into a page, or nothing."""
    try:
        description = json.loads(page.shaped_description or "")
        return description | {"shape": [int(size) for size in description["shape"]]}
    except (KeyError, TypeError, ValueError):
        return {}


class Planes:
    """Every whole plane in a file: one a page, and those that lie behind a page unlisted.

    Attributes
    ----------
    is_cut : bool
        Whether the file ends, or its chain of pages breaks, before it should.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._bytes, self._tiff = path, PlainBytes(path), Scratch()
        if not self.file.pages:
            raise cut_short(path, "it has no pages")
        chain = walk(path, self.file.tiff, self.file.pages.first.offset)
        is_picture = self._pictures_in(chain)
        offsets, self.is_cut = chain.offsets[is_picture], bool(chain.broken_link)
        first = self.page(offsets[0])
        self._first_offset, self.kind = first.offset, (first.shaped, first.dtype)
        listed = len(offsets)
        while listed and not self._is_whole(self.page(offsets[listed - 1])):
            listed, self.is_cut = listed - 1, True
        if not listed or not self._is_whole(first):
            raise OddTags(
                *cut_short(path, f"it cannot hold one {self._describe(first)} frame").args
            )
        links = np.append(chain.offsets[1:], min(chain.broken_link, 2**62))[is_picture]
        self._index(offsets[:listed], links)

    def __len__(self) -> int:
        return len(self._offsets)

    @property
    def file(self) -> Any:
        """tifffile's view of the file, which holds no handle."""
        with self._tiff.lock:
            if self._tiff.value is None:
                # These two kinds would have all their pages parsed on opening.
                file: Any = DetachedFile(self.path)
                self._tiff.value = tifffile.TiffFile(file, is_scanimage=False, is_ndpi=False)
            return self._tiff.value

    def forget(self) -> None:
        """Free `file`, which is made again when it is needed."""
        with self._tiff.lock:
            self._tiff.value = None

    @property
    def first(self) -> Any:
        """The first page that is no preview."""
        return self.page(self._first_offset)

    def texts(self, code: int) -> Iterator[bytes]:
        """One tag's text for each plane."""
        with self.path.open("rb", buffering=0) as file:
            layout = self.file.tiff
            yield from (text_at(file, layout, offset, code) for offset in self._offsets.tolist())

    def first_segment(self) -> bytes:
        """The first strip or tile, still compressed."""
        return bytes(self._bytes.read(self.first.dataoffsets[0], self.first.databytecounts[0]))

    def page(self, offset: int) -> Any:
        """The page whose tags start at `offset`."""
        with self._tiff.lock:
            if offset == self.file.pages.first.offset:
                return self.file.pages.first
            self.file.filehandle.seek(int(offset))
            return tifffile.TiffPage(self.file, index=1)

    def has_lost_description(self, page: Any) -> bool:
        """Whether a page points to a description beyond the file's end, where OME's often lies."""
        with self.path.open("rb", buffering=0) as file:
            codes = [code for code, *_ in tags_at(file, self.file.tiff, page.offset)[0]]
        return codes.count(_DESCRIPTION) > len(page.tags.getall(_DESCRIPTION, ()))

    def read(self, index: int) -> tuple[Any, np.ndarray]:
        """A plane's page, and its pixels as (H, W, samples)."""
        page, step = self.page(self._offsets[index]), int(self._steps[index])
        if not self._is_whole(page):
            raise cut_short(self.path, f"the tags of page {index + 1} do not fit its pixels")
        if page.is_final:
            data = self._bytes.read(page.dataoffsets[0] + step * page.nbytes, page.nbytes)
            pixels = np.frombuffer(data, page.dtype.newbyteorder(self.file.byteorder))
        else:
            try:
                pixels = page.asarray(lock=self._tiff.lock, maxworkers=1)
            except (KeyError, ValueError, NotImplementedError) as error:
                return page, self._second_try(page, error)
        separate, _, height, width, _ = page.shaped
        if separate > 1:
            return page, np.moveaxis(pixels.reshape(separate, height, width), 0, -1)
        return page, pixels.reshape(height, width, -1)

    def _second_try(self, page: Any, error: Exception) -> np.ndarray:
        from napari_oem.io.readers.tiff.pillow_pages import read_page

        try:
            pixels = read_page(self.path, page.offset)
            return pixels.reshape(page.imagelength, page.imagewidth, page.samplesperpixel)
        except Exception:
            raise error from None

    @staticmethod
    def _describe(page: Any) -> str:
        return describe_frame(page.shape, page.dtype or np.dtype("V"))

    def _pictures_in(self, chain: Chain) -> np.ndarray:
        """Which pages are no previews. Those must be alike."""
        if not len(chain.offsets):
            raise cut_short(self.path, "its first page has no tags")
        places = np.unique(chain.kinds, return_index=True)[1]
        pages = {kind: self.page(chain.offsets[place]) for kind, place in enumerate(places)}
        pages = {k: p for k, p in pages.items() if not p.subfiletype & _PREVIEW_OR_MASK} or pages
        first = next(iter(pages.values()))
        if first.dtype is None or first.imagedepth != 1:
            raise OddTags(
                f"{self.path} is damaged, or has pixels of an unusual kind "
                f"({first.bitspersample} bits, {first.imagedepth} deep). Save it as a plain TIFF."
            )
        check_frame(self.path, (first.imagelength, first.imagewidth), first.dtype)
        for kind, page in pages.items():
            if (page.shaped, page.dtype, page.photometric) != (
                first.shaped,
                first.dtype,
                first.photometric,
            ):
                raise InputError(
                    f"{self.path} mixes pictures: page {places[kind] + 1} is "
                    f"{self._describe(page)}, unlike the first ({self._describe(first)}) in size, "
                    "type or colour. Save each kind to a file of its own."
                )
        return np.isin(chain.kinds, list(pages))

    def _is_whole(self, page: Any) -> bool:
        """Whether the file has all of a page's pixels. tifffile would fill in what is missing."""
        starts, lengths = page.dataoffsets, page.databytecounts
        if (page.shaped, page.dtype) != self.kind or not min(starts, default=0):
            return False
        if page.is_contiguous:
            return starts[0] + page.nbytes <= self._bytes.size
        if page.is_tiled:
            check_frame(self.path, (page.tilelength * page.tiledepth, page.tilewidth), page.dtype)
        needed = math.prod(page.shaped) * page.bitspersample // 8
        return (
            len(starts) == len(lengths) >= math.prod(page.chunked)
            and min(lengths) > 0
            and max(map(sum, zip(starts, lengths, strict=True))) <= self._bytes.size
            and needed <= sum(lengths) * _HIGHEST_RATIO.get(page.compression, math.inf)
        )

    def _index(self, offsets: np.ndarray, links: np.ndarray) -> None:
        """List the planes, given the whole pages and where each links to (0 for nowhere)."""
        runs = np.ones(len(offsets), np.int64)
        for place, offset in enumerate(offsets):
            page, link = self.page(offset), int(links[place])
            run = self._run_from(page, link)
            if run < 2:
                break
            check_count(self.path, run)
            start, end = page.dataoffsets[0], page.dataoffsets[0] + run * page.nbytes
            if any(start < tags < end for tags in (link, page.offset)):
                break
            if place + 1 < len(offsets):
                following = self.page(offsets[place + 1]).dataoffsets[0]
                # The pages may list this run too, but a cut may have taken some of their tags.
                if following == start + page.nbytes and len(offsets) - place < run:
                    runs[place + 1 :] = 0
                elif following < end:
                    break
            runs[place] = min(run, (self._bytes.size - start) // page.nbytes)
            self.is_cut |= bool(runs[place] < run)
            if not runs[-1]:
                break
        self._offsets = np.repeat(offsets, runs)
        self._steps = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs, runs)

    def _run_from(self, page: Any, link: int) -> int:
        """How many planes may lie back to back from this page's pixels on."""
        if not page.is_final or MICRO_MANAGER_TAG in page.tags:
            return 1
        start, run = page.dataoffsets[0], 1
        if shaped := shaped_description(page):
            run = math.prod(shaped["shape"]) // math.prod(page.shaped)
        elif page.is_imagej and page is self.file.pages.first:
            run = int(self.file.imagej_metadata.get("images", 1))
        elif page.is_stk and "UIC2tag" in page.tags:
            run = page.tags["UIC2tag"].count
        if run < 2 and page.offset < start < link and self.is_cut:
            # The other pages' tags were to follow all the pixels.
            run, gap = divmod(link - start, page.nbytes)
            run = run if gap < _ALIGNMENT else 1
        elif run < 2 and not link and self._was_abandoned(page):
            run, self.is_cut = (self._bytes.size - start) // page.nbytes, True
        return 1 if run > 1 and self._are_tags_behind(page) else run

    def _was_abandoned(self, page: Any) -> bool:
        """Whether tifffile was killed after writing more frames, but before their tags."""
        start = page.dataoffsets[0]
        return (
            page.software == "tifffile.py"
            and not page.subifds
            and all(tag.valueoffset < start for tag in page.tags)
            and self._bytes.size >= start + 2 * page.nbytes
        )

    def _are_tags_behind(self, page: Any) -> bool:
        """Whether a page's pixels are followed by another page's tags, not by more pixels."""
        end = page.dataoffsets[0] + page.nbytes
        width_tag = self._bytes.read(page.tags["ImageWidth"].offset, self.file.tiff.tagsize)
        return width_tag in self._bytes.read(end, min(4 * _ALIGNMENT, self._bytes.size - end))
