"""Files that change while they are open."""

import os

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from reading import noise

from napari_oem import InputError, OEMWarning
from napari_oem.io.frames import open_recording

CLIP, OTHER = noise((2, 8, 40, 50)) >> 4
pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning")


def save_hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file["frames"] = frames


WRITERS = {
    "a.tif": tifffile.imwrite,
    "packed.tif": lambda path, frames: tifffile.imwrite(path, frames, compression="zlib"),
    "a.npy": np.save,
    "a.npz": np.savez_compressed,
    "a.h5": save_hdf5,
    "a.zarr": lambda path, frames: zarr.create_array(
        path, data=frames, chunks=(1, *frames.shape[1:]), overwrite=True
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("new", [OTHER[:6], OTHER, OTHER[:2], OTHER[:6].reshape(6, 50, 40)])
def test_a_rewritten_file_is_not_misread_nor_called_damaged(tmp_path, name, new):
    WRITERS[name](path := tmp_path / name, CLIP[:6])
    recording = open_recording(path)
    WRITERS[name](path, new)
    with pytest.raises(InputError, match=r"has changed since it was opened\. Open it again"):
        recording.read(1)


@pytest.mark.parametrize("name", ["a.tif", "packed.tif", "a.npy", "a.h5"])
def test_saving_again_with_more_frames(tmp_path, name):
    WRITERS[name](path := tmp_path / name, CLIP[:6])
    recording = open_recording(path)
    WRITERS[name](path, CLIP)
    np.testing.assert_array_equal(recording.frames, CLIP[:6])


def test_a_camera_that_goes_on_appending(tmp_path):
    path, recording = tmp_path / "a.tif", None
    for count, frame in enumerate(CLIP, 1):
        tifffile.imwrite(path, frame, append=True)
        if count == 2:
            recording = open_recording(path)
        elif recording:
            np.testing.assert_array_equal(recording.frames, CLIP[:2])


@pytest.mark.parametrize("name", ["a.npy", "."])
def test_a_file_saved_again_with_a_small_change(tmp_path, name):
    np.save(path := tmp_path / "a.npy", CLIP)
    os.utime(path, (1e9, 1e9))
    recording, edited = open_recording(tmp_path / name), CLIP.copy()
    edited[3, 4, 5] += 1
    np.save(path, edited)
    with pytest.warns(OEMWarning, match="has changed"):
        np.testing.assert_array_equal(recording.read(3), edited[3])


def test_a_picture_of_a_folder_that_was_replaced(tmp_path):
    for number in range(3):
        tifffile.imwrite(tmp_path / f"{number}.tif", CLIP[number])
    os.utime(tmp_path / "1.tif", (1e9, 1e9))
    recording = open_recording(tmp_path)
    tifffile.imwrite(tmp_path / "1.tif", OTHER[1])
    with pytest.warns(OEMWarning, match=r"1\.tif has changed"):
        np.testing.assert_array_equal(recording.read(1), OTHER[1])
