"""HDF5 and Zarr arrays whose pixels lie elsewhere, or nowhere."""

import gzip
import json
import shutil
import struct

import h5py
import numpy as np
import pytest
import zarr
from reading import assert_reads, assert_refused, noise, patch

from napari_oem import InputError, OEMWarning
from napari_oem.io.frames import open_recording

CLIP = noise((6, 20, 30))
STOPPED = np.concatenate([CLIP[:3], 0 * CLIP[3:]])


def save(path, **items):
    with h5py.File(path, "w") as file:
        file.update(items)
    return path


def save_virtual(path, parts, places):
    layout = h5py.VirtualLayout(CLIP.shape, CLIP.dtype)
    for name, place in zip(parts, places, strict=True):
        layout[place] = h5py.VirtualSource(name, "data", CLIP[place].shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


def test_external_links(tmp_path):
    save(tmp_path / "part.h5", data=CLIP, **{"entry/more": CLIP[::-1]})
    link = h5py.ExternalLink("part.h5", "/data")
    path = save(tmp_path / "a.h5", data=np.arange(6), frames=link, alias=h5py.SoftLink("/frames"))
    assert_reads(path, CLIP)
    save(path, data=CLIP + 1, frames=link, group=h5py.ExternalLink("part.h5", "/entry"))
    assert assert_refused(path, "several").names == ("data", "frames", "group/more")
    assert_reads(path, CLIP, variable="frames")
    assert_reads(path, CLIP[::-1], variable="/group/more")


def test_a_lost_file_is_not_replaced_from_the_working_folder(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    save(tmp_path / "part.h5", data=CLIP)
    monkeypatch.chdir(tmp_path)
    link = h5py.ExternalLink("part.h5", "/data")
    assert_refused(save(home / "a.h5", frames=link), r"frames in part\.h5")
    assert_refused(save_virtual(home / "v.h5", ["part.h5"], [np.s_[:]]), r"frames in part\.h5")
    assert_reads(save(home / "a.h5", frames=link, flat=CLIP[0]), CLIP[:1], warning="part.h5")


@pytest.mark.parametrize("places", [np.s_[:3, 3:], np.s_[::2, 1::2]])
def test_virtual_datasets(tmp_path, places):
    for name, place in zip(("1.h5", "2.h5"), places, strict=True):
        save(tmp_path / name, data=CLIP[place])
    path = save_virtual(tmp_path / "a.h5", ["1.h5", "2.h5"], places)
    assert_reads(path, CLIP)
    with h5py.File(tmp_path / "2.h5", "r+") as file:
        file["data"][-1] = 0
    assert_reads(path, np.concatenate([CLIP[:5], 0 * CLIP[5:]]), warning="blank")
    (tmp_path / "2.h5").unlink()
    assert_reads(path, CLIP[places[0]], warning="lacks 2.h5")


@pytest.mark.parametrize("chunks", [(1, 20, 30), (1, 8, 8), (2, 20, 30)])
@pytest.mark.parametrize("fill", [0, 7])
def test_frames_that_were_never_written_are_left_out(tmp_path, chunks, fill):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", CLIP.shape, "u2", chunks=chunks, fillvalue=fill)[:3] = CLIP[:3]
    assert_reads(path, CLIP[:3], warning="never written in 3 of its 6 frames (3 to 5")
    assert open_recording(path, choose={"blank": "keep"}).count == 6


def test_a_blank_end_is_told_and_black_frames_that_were_written_are_not(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("unchunked", CLIP.shape, "u2")[:3] = CLIP[:3]
        file.create_dataset("black", data=STOPPED, chunks=(1, 20, 30))
        file.create_dataset("nothing", CLIP.shape, "u2")
    assert_reads(path, STOPPED, variable="unchunked", warning="--choose blank=skip")
    assert_reads(path, CLIP[:3], variable="unchunked", choose={"blank": "skip"})
    assert_reads(path, STOPPED, variable="black")
    assert_reads(path, 0 * CLIP, variable="nothing", warning="never written in 6 of its 6")


def test_a_blank_frame_inside_a_virtual_dataset_is_told_when_read(tmp_path):
    save(tmp_path / "1.h5", data=STOPPED[::-1])
    recording = open_recording(save_virtual(tmp_path / "a.h5", ["1.h5"], [np.s_[:]]))
    with pytest.warns(OEMWarning, match="blank at frame 1"):
        recording.read(1)


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": (1, 20, 30)},
        {"chunks": (1, 10, 10), "zarr_format": 2},
        {"chunks": (1, 20, 30), "shards": (4, 20, 30)},
    ],
)
def test_missing_zarr_chunks(tmp_path, options):
    array = zarr.create_array(path := tmp_path / "a.zarr", shape=CLIP.shape, dtype="u2", **options)
    array[:3] = CLIP[:3]
    assert_reads(path, STOPPED, warning="3 of its 6 frames (3 to 5")
    assert_reads(path, CLIP[:3], choose={"blank": "skip"})
    array[3:] = CLIP[3:]
    assert_reads(path, CLIP)


def test_a_false_setting_is_the_files_fault(tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", data=CLIP, zarr_format=2)
    facts = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps(facts | {"compressor": {"id": "zstd", "odd": 1}}))
    assert_refused(path, "odd")


def test_one_lost_tile(tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", data=CLIP, chunks=(1, 10, 30))
    shutil.rmtree(path / "c" / "2" / "1")
    assert_reads(path, np.delete(CLIP, 2, axis=0), choose={"blank": "skip"})


def test_z_planes_of_an_array_can_be_chosen(tmp_path):
    data = CLIP.reshape(3, 2, 20, 30)
    zarr.create_array(path := tmp_path / "a.zarr", data=data, dimension_names=list("tzyx"))
    assert_reads(path, CLIP, warning="--choose z=0")
    assert_reads(path, data[:, 1], choose={"z": 1})


@pytest.mark.parametrize(
    ("chunks", "cause"), [((1, 1, 1), "600 chunks.*limit of 512"), ((1, 40_000, 40_000), "1 GB")]
)
def test_chunks_beyond_the_limits(tmp_path, chunks, cause):
    zarr.create_array(path := tmp_path / "a.zarr", shape=CLIP.shape, dtype="u2", chunks=chunks)
    assert_refused(path, cause)


@pytest.mark.parametrize("compressor", ["blosc", "zstd", "lz4", "gzip"])
def test_a_chunk_that_unpacks_to_too_much(tmp_path, compressor):
    path = tmp_path / "a.zarr"
    options = {"chunks": (1, 20, 30), "zarr_format": 2, "compressors": {"id": compressor}}
    zarr.create_array(path, data=CLIP, **options)
    assert json.loads((path / ".zarray").read_text())["compressor"]["id"] == compressor
    assert_reads(path, CLIP)
    if compressor == "gzip":
        (path / "2.0.0").write_bytes(gzip.compress(bytes(1 << 20)))
    elif compressor == "zstd":
        patch(path / "2.0.0", 4, b"\xe0" + struct.pack("<Q", 1 << 40))
    else:
        patch(path / "2.0.0", 4 * (compressor == "blosc"), struct.pack("<I", 2 * 10**9))
    with pytest.raises(InputError, match=r"chunk 2\.0\.0 unpacks to more than the 1,200 bytes"):
        open_recording(path).read(2)
    (path / "2.0.0").replace(path / "0.0.0")
    assert_refused(path, "unpacks to more")
