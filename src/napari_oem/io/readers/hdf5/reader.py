"""Datasets in HDF5 files."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_oem.errors import InputError, OEMWarning
from napari_oem.io import units
from napari_oem.io.choices import blank_tail, listed, skips_blank
from napari_oem.io.readers.arrays import ArraySource, NeedsVariable, choose_variable, named_axes
from napari_oem.io.readers.hdf5.written import open_hdf5, stored_chunks, virtual_parts
from napari_oem.io.source import Options

# Beyond this many sources of a virtual dataset, a blank frame shows only when it is read.
_MOST_PARTS_TRIED = 64


def numeric_datasets(file: h5py.File) -> tuple[dict[str, Any], dict[str, str]]:
    """Each dataset of real numbers by its path, and the target of each link that leads nowhere."""
    found, broken, seen = {}, {}, {file.id}
    groups = [("", file)]
    for above, group in groups:
        links = {name: group.get(name, getlink=True) for name in group}
        # A dataset is listed once, under its own name rather than a soft link's.
        for name in sorted(links, key=lambda name: isinstance(links[name], h5py.SoftLink)):
            if isinstance(link := links[name], h5py.ExternalLink) and not _leads_home(group, link):
                broken[above + name] = link.filename
            elif (item := group.get(name)) is None:
                broken[above + name] = getattr(link, "filename", None) or link.path
            elif isinstance(link, h5py.SoftLink) and item.file == file:
                continue
            elif item.id not in seen:
                seen.add(item.id)
                if isinstance(item, h5py.Group):
                    groups.append((f"{above}{name}/", item))
                elif isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "buif":
                    found[above + name] = item
    return found, broken


def _leads_home(group: Any, link: Any) -> bool:
    """HDF5 would also look in the working folder, where another recording's file may lie."""
    folder = Path(group.file.filename).parent
    return (folder / link.filename).is_file() or (folder / Path(link.filename).name).is_file()


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _axis_names(dataset: Any) -> Sequence[str]:
    names = dataset.attrs.get("DIMENSION_LABELS", dataset.attrs.get("axes", ""))
    return _text(names) if isinstance(names, str | bytes) else list(map(_text, np.ravel(names)))


class Hdf5Source(ArraySource):
    """One dataset. The file is opened for each read, since HDF5 locks it while it is open.

    `name` leads to it from `path`. A linked dataset's own name is the one in its own file.
    """

    def __init__(
        self,
        path: Path,
        name: str,
        dataset: Any,
        options: Options,
        axes_of: Callable[[Sequence[int]], str] | None = None,
    ) -> None:
        self.path, self._name, self._home = path, name, Path(dataset.file.filename)
        self.format = f"HDF5 (dataset /{name.lstrip('/')})"
        names = () if axes_of else _axis_names(dataset)
        axes = axes_of(dataset.shape) if axes_of else named_axes(names, dataset.ndim)
        self.lay_out(dataset.shape, dataset.dtype, axes, dataset.chunks or (), names)
        for number in range(dataset.id.get_create_plist().get_nfilters()):
            code, *_, filter_name = dataset.id.get_create_plist().get_filter(number)
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f"{path} needs the HDF5 filter {_text(filter_name) or code}. Import "
                    "hdf5plugin before opening it, or save it with gzip compression."
                )
        # The convention of Fiji's and ilastik's HDF5 plugins: (z, y, x).
        if len(sizes := np.ravel(dataset.attrs.get("element_size_um", ()))) > 1:
            self.pixel_size = units.pixel_size(*(units.micrometres(s, "µm") for s in sizes[-2:]))
        self._fill, self._warns_of_blank = dataset.fillvalue, False
        self.keep(options, self._unwritten(dataset, options))
        self._warns_of_blank = dataset.is_virtual and not (
            self.notes or "blank" in (options.choose or ())
        )

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys((self.path, self._home)))

    def _unwritten(self, dataset: Any, options: Options) -> np.ndarray | None:
        """The frames to leave out. Those that are only blank may be true, so by default stay."""
        frames = np.arange(self.count)
        absent, runs, cause = frames[:0], [frames], "was never written"
        if dataset.is_virtual:
            absent, runs, lost = self._virtual_frames(dataset)
            cause = f"lacks {listed(lost)}, which holds the pixels" if lost else cause
            if lost and len(absent) == self.count:
                raise _lacks(self.path, lost)
        elif dataset.chunks and (stored := stored_chunks(dataset)) is not None:
            absent = self.frames_lacking_chunks(stored, dataset.chunks)
        elif not (dataset.id.get_storage_size() or dataset.external):
            absent = frames
        if dataset.chunks and self._block_frames == 1:
            runs = []  # A frame with chunks of its own was written if they are there.
        tails = (blank_tail(np.setdiff1d(run, absent), self._is_blank) for run in runs)
        blank = np.unique(np.concatenate([frames[:0], *tails]))
        if len(absent):  # The recording did stop, so the rest of its last chunk is no data either.
            blank = np.union1d(absent, blank)
        else:
            cause = "is blank, as if it was never written,"
        if len(blank) and skips_blank(
            self, options, blank, self.count, cause, skip=bool(len(absent))
        ):
            return blank
        return None

    def _virtual_frames(self, dataset: Any) -> tuple[np.ndarray, list[np.ndarray], list[str]]:
        """The frames with no source or a lost one, those of each source, and the lost sources."""
        runs: list[np.ndarray] = []
        gaps: list[np.ndarray] = []
        lost: list[str] = []
        for name, indices, is_there in virtual_parts(dataset):
            frames = np.arange(self.count) if indices is None else self.frames_in(indices)
            (runs if is_there else gaps).append(frames)
            lost += [] if is_there else [name]
        if runs:
            gaps.append(np.setdiff1d(np.arange(self.count), np.concatenate(runs)))
        absent = np.unique(np.concatenate([np.arange(0), *gaps]))
        return absent, runs[-_MOST_PARTS_TRIED:], list(dict.fromkeys(lost))

    def _is_blank(self, index: int) -> bool:
        return _is_all(self.read(index), self._fill)

    def read(self, index: int) -> np.ndarray:
        frame = super().read(index)
        if self._warns_of_blank and _is_all(frame, self._fill):
            self._warns_of_blank = False
            message = f"{self.path} is blank at frame {index}, as if that was never written."
            warnings.warn(message, OEMWarning, stacklevel=2)
        return frame

    def read_region(self, region: tuple[slice, ...]) -> np.ndarray:
        with open_hdf5(self.path) as file:
            return file[self._name][region]


def _is_all(frame: np.ndarray, value: Any) -> bool:
    return bool(np.isnan(frame).all() if np.isnan(value) else (frame == value).all())


def _lacks(path: Path, targets: Sequence[str]) -> InputError:
    return InputError(
        f"{path} keeps its frames in {listed(targets)}, which cannot be found or opened. "
        "Copy all files of the recording into one folder."
    )


def open_source(path: Path, options: Options) -> Hdf5Source:
    """The dataset that is named, or the only one that can hold pictures."""
    with open_hdf5(path) as file:
        datasets, broken = numeric_datasets(file)
        if (wanted := options.variable) is not None and wanted.strip("/") in broken:
            raise _lacks(path, [broken[wanted.strip("/")]])
        if wanted and isinstance(linked := file.get(wanted), h5py.Dataset):
            datasets[wanted] = linked
        shapes = {name: dataset.shape for name, dataset in datasets.items()}
        try:
            name = choose_variable(path, shapes, wanted)
        except InputError as error:
            if broken and not isinstance(error, NeedsVariable):
                raise _lacks(path, list(broken.values())) from None
            raise
        source = Hdf5Source(path, name, datasets[name], options)
    if broken and wanted is None:
        targets = listed(list(broken.values()))
        source.note(f"links to {targets}, which cannot be found. Its dataset {name} is read.")
    return source
