"""Datasets in HDF5 files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_oem.errors import InputError
from napari_oem.io import units
from napari_oem.io.readers.arrays import ArraySource, choose_variable, named_axes
from napari_oem.io.source import Options


def numeric_datasets(file: h5py.File) -> dict[str, Any]:
    """Every dataset of real numbers in a file, by its path."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "buif":
            found[name] = item

    file.visititems(visit)
    return found


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _labelled_axes(dataset: Any) -> str | None:
    names = dataset.attrs.get("DIMENSION_LABELS", dataset.attrs.get("axes", ""))
    if isinstance(names, str | bytes):
        return named_axes(_text(names), dataset.ndim)
    return named_axes([_text(name) for name in np.ravel(names)], dataset.ndim)


class Hdf5Source(ArraySource):
    """One dataset. The file is opened for each read, since HDF5 locks it while it is open."""

    def __init__(
        self, path: Path, dataset: Any, axes_of: Callable[[Sequence[int]], str] | None = None
    ) -> None:
        self.path, self._name = path, dataset.name
        self.format = f"HDF5 (dataset {dataset.name})"
        axes = axes_of(dataset.shape) if axes_of else _labelled_axes(dataset)
        self.lay_out(dataset.shape, dataset.dtype, axes, dataset.chunks or ())
        if not (dataset.id.get_storage_size() or dataset.is_virtual or dataset.external):
            self.note(f"has nothing stored in {dataset.name}: its frames are blank.")
        for number in range(dataset.id.get_create_plist().get_nfilters()):
            code, *_, name = dataset.id.get_create_plist().get_filter(number)
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f"{path} needs the HDF5 filter {_text(name) or code}. Import hdf5plugin "
                    "before opening it, or save it with gzip compression."
                )
        # The convention of Fiji's and ilastik's HDF5 plugins: (z, y, x).
        if len(sizes := np.ravel(dataset.attrs.get("element_size_um", ()))) > 1:
            self.pixel_size = units.pixel_size(*(units.micrometres(s, "µm") for s in sizes[-2:]))

    def read_region(self, region: tuple[slice, ...]) -> np.ndarray:
        with h5py.File(self.path, "r") as file:
            return file[self._name][region]


def open_source(path: Path, options: Options) -> Hdf5Source:
    """The dataset that is named, or the only one that can hold pictures."""
    with h5py.File(path, "r") as file:
        datasets = numeric_datasets(file)
        if options.variable and isinstance(linked := file.get(options.variable), h5py.Dataset):
            datasets[options.variable] = linked
        shapes = {name: dataset.shape for name, dataset in datasets.items()}
        return Hdf5Source(path, datasets[choose_variable(path, shapes, options.variable)])
