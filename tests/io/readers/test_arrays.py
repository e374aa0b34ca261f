import json
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import zarr
from reading import assert_reads, assert_refused, cut, noise

from napari_oem import InputError, read_frames
from napari_oem.io.readers import arrays

STACK = noise((7, 20, 30))


def save_hdf5(path, variables, **options):
    with h5py.File(path, "w") as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values, **(options if values.ndim > 1 else {}))


def save_zarr(path, variables, zarr_format):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    for name, values in variables.items():
        group.create_array(name, data=values, chunks=(3, *values.shape[1:]))


def save_matlab_7_3(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values.T, compression="gzip")
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


CONTAINERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.h5": save_hdf5,
    "chunked.hdf5": lambda path, variables: save_hdf5(path, variables, compression="gzip"),
    "2.zarr": lambda path, variables: save_zarr(path, variables, 2),
    "3.zarr": lambda path, variables: save_zarr(path, variables, 3),
}
MATLABS = {
    "5": scipy.io.savemat,
    "7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "7.3": save_matlab_7_3,
}


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<u2", ">u2", ">f4"])
@pytest.mark.parametrize("shape", [(20, 30), (3, 20, 30), (20, 30, 3), (5, 20, 30, 4)])
def test_npy(tmp_path, shape, dtype, order):
    data = noise(shape, dtype[1:])
    np.save(tmp_path / "a.npy", data.astype(dtype, order=order))
    assert_reads(tmp_path / "a.npy", data[None] if shape[0] == 20 else data)


def test_fortran_order_in_small_slabs_and_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_SLAB_BYTES", 100)
    monkeypatch.setattr(arrays, "CACHE_BYTES", 3 * STACK[0].nbytes)
    np.save(tmp_path / "a.npy", np.asfortranarray(STACK))
    assert_reads(tmp_path / "a.npy", STACK)
    assert_refused(cut(tmp_path / "a.npy", -10), "cut short")


def test_channels_before_rows(tmp_path):
    np.save(tmp_path / "a.npy", data := noise((5, 2, 20, 30)))
    assert_reads(tmp_path / "a.npy", np.moveaxis(data, 1, -1))


def test_cut_npy(tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    assert_reads(cut(tmp_path / "a.npy", -1201), STACK[:5], warning="5 whole frames of the 7")


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((2, 20_000, 20_000), "100 megapixels"),
        ((2, 9000, 9000), "cut short"),
        ((10**12, 5, 5), "frames, over the limit"),
        ((0, 5, 5), "no frames"),
        ((50,), "no picture"),
    ],
)
def test_false_npy_headers(tmp_path, shape, cause):
    with (path := tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<u2", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(bytes(100))
    assert_refused(path, cause)


def test_nothing_is_unpickled(tmp_path):
    objects = np.full((5, 6), None)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    zarr.create_array(tmp_path / "a.zarr", data=STACK, zarr_format=2)
    index = tmp_path / "a.zarr" / ".zarray"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"filters": [{"id": "pickle"}]}))
    for name in ("a.npy", "a.npz", "a.zarr"):
        assert_refused(tmp_path / name, "pickled")
    np.savez(tmp_path / "a.npz", settings=objects, frames=STACK)
    assert_reads(tmp_path / "a.npz", STACK)


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(tmp_path, name):
    path, save = tmp_path / name, CONTAINERS[name]
    save(path, {"times": np.arange(7.0), "shifts": np.ones((7, 2)), "clip": STACK.astype(">u2")})
    assert_reads(path, STACK)
    save(path, {"clip": STACK, "flat": STACK[0]})
    assert assert_refused(path, "clip.*flat").names == ("clip", "flat")
    assert_refused(path, "no array 'dark'.*clip.*flat", variable="dark")
    assert_reads(path, STACK[:1], variable="flat")


def test_a_wrong_checksum_is_noticed(tmp_path):
    np.savez_compressed(path := tmp_path / "a.npz", noise((9, 200, 300)))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"a\.npz"):
        np.asarray(read_frames(path))


def test_hdf5_labels_and_pixel_size(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("run/1", data=STACK.transpose(1, 2, 0), chunks=(8, 8, 4))
        for axis, label in zip(dataset.dims, "yxt", strict=True):
            axis.label = label
        dataset.attrs["element_size_um"] = [1, 0.5, 0.25]
    recording = assert_reads(path, STACK, variable="/run/1")
    assert recording.pixel_size == (0.5, 0.25)
    h5py.File(path, "w").close()  # It would fail if the recording had kept the file open.


def test_ome_zarr_pyramid(tmp_path):
    data = noise((5, 2, 1, 20, 30))
    group = zarr.open_group(path := tmp_path / "a.ome.zarr", mode="w")
    group.create_array("0", data=data)
    group.create_array("1", data=data[..., ::2, ::2])
    units = {"t": "millisecond", "c": None, "z": None, "y": "micrometer", "x": "nanometer"}
    scale = [{"type": "scale", "scale": [40, 1, 1, 0.5, 250]}]
    image = {
        "axes": [{"name": name, "unit": unit} for name, unit in units.items()],
        "datasets": [{"path": "0", "coordinateTransformations": scale}, {"path": "1"}],
    }
    channels = [{"label": "a"}, {"label": "b"}]
    group.attrs["ome"] = {"multiscales": [image], "omero": {"channels": channels}}
    recording = assert_reads(path, np.moveaxis(data[:, :, 0], 1, -1))
    assert (recording.pixel_size, recording.channel_names) == ((0.5, 0.25), ("a", "b"))
    np.testing.assert_allclose(recording.frame_times, 0.04 * np.arange(5))


@pytest.mark.parametrize("version", MATLABS)
def test_matlab(tmp_path, version):
    path, save = tmp_path / "a.mat", MATLABS[version]
    for count in (3, 7):
        save(path, {"rate": np.ones((1, 1)), "clip": np.moveaxis(STACK[:count], 0, -1)})
        assert_reads(path, STACK[:count])
    colour = noise((5, 20, 30, 3), "f8")
    save(path, {"clip": np.moveaxis(colour, 0, -1), "flat": STACK[0]})
    assert_refused(path, r"clip \(20 × 30 × 3 × 5\), flat \(20 × 30\)")
    assert_reads(path, colour, variable="clip")
    assert_reads(path, STACK[:1], variable="flat")


@pytest.mark.parametrize("version", ["5", "7"])
def test_matlab_struct_and_cut(tmp_path, version):
    clip = np.moveaxis(STACK, 0, -1)
    others = {"who": "me", "cells": np.array([1, "a"], object), "phase": 1j * STACK[0]}
    MATLABS[version](path := tmp_path / "a.mat", others | {"run": {"note": "hi", "clip": clip}})
    assert_reads(path, STACK, variable="run.clip")
    assert_reads(cut(path, -1800), STACK[:5], warning="5 whole frames of the 7")


def test_matlab_big_endian_doubles_stored_as_short_integers(tmp_path):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    matrix = element(6, struct.pack(">II", 6, 0)) + element(5, struct.pack(">3i", 20, 30, 7))
    matrix += element(1, b"clip") + element(4, STACK.transpose(0, 2, 1).astype(">u2").tobytes())
    (path := tmp_path / "a.mat").write_bytes(
        b"MATLAB 5".ljust(124) + b"\1\0MI" + element(14, matrix)
    )
    np.testing.assert_array_equal(scipy.io.loadmat(path)["clip"], np.moveaxis(STACK, 0, -1))
    assert_reads(path, STACK.astype(float))


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_cut_containers(tmp_path, name):
    CONTAINERS[name](tmp_path / name, {"clip": STACK})
    assert_refused(cut(tmp_path / name, 5000), "cut short")
