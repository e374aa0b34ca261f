"""Which parts of an HDF5 dataset hold data. HDF5 reads the rest as a fill value, without a word."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np


def open_hdf5(path: Path) -> Any:
    """For reading, also while a detector writes to the file in HDF5's mode for that."""
    try:
        return h5py.File(path, "r")
    except OSError:
        with suppress(OSError):
            return h5py.File(path, "r", swmr=True)
        raise


def stored_chunks(dataset: Any) -> np.ndarray | None:
    """The place of each stored chunk among all chunks, (N, ndim). None if all are there."""
    needed = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
    if dataset.id.get_num_chunks() >= needed:
        return None
    starts: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: starts.append(chunk.chunk_offset))
    return np.array(starts, np.int64).reshape(-1, dataset.ndim) // dataset.chunks


def virtual_parts(dataset: Any) -> Iterator[tuple[str, list[np.ndarray] | None, bool]]:
    """For each source of a virtual dataset: its name, what it fills, and whether it is there.

    What it fills is the indices along each axis, or None if that is open-ended.
    """
    home = Path(dataset.file.filename)
    for part in dataset.virtual_sources():
        if "%b" in part.file_name + part.dset_name:  # HDF5 counts these files itself.
            continue
        name = home.name if part.file_name == "." else part.file_name.replace("%%", "%")
        is_there = False
        # HDF5 would also look in the working folder, where another recording's file may lie.
        for file in (home.parent / name, home.parent / Path(name).name):
            if file.is_file():
                with suppress(OSError), open_hdf5(file) as source:
                    is_there = isinstance(source.get(part.dset_name), h5py.Dataset)
                break
        yield f"{name}:{part.dset_name}", _indices(part.vspace, dataset.shape), is_there


def _indices(space: Any, shape: tuple[int, ...]) -> list[np.ndarray] | None:
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [np.arange(size) for size in shape]
    if not space.is_regular_hyperslab():
        return [np.arange(a, b + 1) for a, b in zip(*space.get_select_bounds(), strict=True)]
    starts, steps, counts, blocks = space.get_regular_hyperslab()
    if h5py.h5s.UNLIMITED in (*counts, *blocks):
        return None
    return [
        (start + step * np.arange(count)[:, None] + np.arange(block)).ravel()
        for start, step, count, block in zip(starts, steps, counts, blocks, strict=True)
    ]
