import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image
from reading import assert_reads, assert_refused, cut, noise

import napari_oem as oem
from napari_oem.io import recording
from napari_oem.io.folders import series
from napari_oem.io.frames import EXTENSIONS, describe, open_recording

STACK = noise((12, 20, 30), "u1")


def save_pictures(place, frames, suffixes=(".png",)):
    paths = [
        place / f"{'fF'[n % 2]}{n + 1}{suffixes[n % len(suffixes)]}" for n in range(len(frames))
    ]
    for path, frame in zip(paths, frames, strict=True):
        Image.fromarray(frame).save(path)
    return paths


def test_folders_and_lists_come_in_natural_order(tmp_path):
    paths = save_pictures(tmp_path, STACK, (".tif", ".TIFF", ".tiff"))
    for name in ("notes.txt", "Thumbs.db", "._f1.tif", ".DS_Store"):
        (tmp_path / name).write_bytes(b"\0\5\26\7")
    (tmp_path / "out.tif.1234.partial").write_bytes(paths[0].read_bytes())
    assert_reads(tmp_path, STACK)
    assert_reads(sorted(map(str, tmp_path.iterdir())), STACK)
    assert_reads(paths[2:3], STACK[2:3])


def test_a_folder_of_stacks_loses_no_frame(tmp_path):
    for name, part in (("9.tif", STACK[:1]), ("10.tif", STACK[1:6]), ("11.tif", STACK[6:])):
        tifffile.imwrite(tmp_path / name, part)
    assert_reads(tmp_path, STACK)


def test_what_a_folder_mixes_or_leaves_out_is_told(tmp_path):
    paths = save_pictures(tmp_path, STACK, (".png", ".bmp"))
    assert_reads(tmp_path, STACK, warning="mixes PNG and BMP")
    for path in paths[1::2]:
        path.unlink()
    np.save(tmp_path / "more.npy", STACK)
    assert_reads(tmp_path, STACK[::2], warning="more.npy")


def test_a_folder_is_called_lossy_once(tmp_path):
    paths = save_pictures(tmp_path, STACK, (".jpg", ".jpeg"))
    expected = np.concatenate([np.asarray(Image.open(path))[None] for path in paths])
    assert_reads(tmp_path, expected, warning="lossy")


@pytest.mark.parametrize("odd", [STACK[0].T, STACK[0].astype("u2")])
@pytest.mark.parametrize("most_opened", [1000, 0])
def test_the_odd_frame_is_named(tmp_path, monkeypatch, odd, most_opened):
    monkeypatch.setattr(series, "_MOST_FILES_OPENED", most_opened)
    save_pictures(tmp_path, [*STACK[:6], odd, *STACK[7:]], (".tif",))
    with pytest.raises(oem.InputError, match=r"f7\.tif is"):
        np.asarray(oem.read_frames(tmp_path))


def test_grey_files_beside_colour_files(tmp_path):
    colour = noise((20, 30, 3), "u1")
    save_pictures(tmp_path, [STACK[0], colour])
    assert_reads(tmp_path, np.stack([np.dstack([STACK[0]] * 3), colour]))


@pytest.mark.parametrize("most_tested", [500, 0])
def test_grey_saved_as_colour(tmp_path, monkeypatch, most_tested):
    monkeypatch.setattr(recording, "_MOST_FRAMES_TESTED_ALL", most_tested)
    path, frames = tmp_path / "a.tif", np.stack([STACK] * 3, axis=-1)
    tifffile.imwrite(path, frames)
    assert_reads(path, STACK)
    assert_reads(path, frames, keep_colour=True)
    frames[-1, 3, 4, 1] ^= 1
    tifffile.imwrite(path, frames)
    assert_reads(path, frames)
    frames[5], frames[:5], frames[6:] = frames[-1], 0, 0
    tifffile.imwrite(path, frames)
    assert_reads(path, frames)


def test_colour_that_the_spread_missed_is_not_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_MOST_FRAMES_TESTED_ALL", 0)
    frames = np.stack([STACK] * 3, axis=-1)
    frames[2, 3, 4, 1] ^= 1
    tifffile.imwrite(tmp_path / "a.tif", frames)
    with pytest.raises(oem.InputError, match=r"frame 2 is in colour.*keep_colour"):
        np.asarray(oem.read_frames(tmp_path / "a.tif"))


@pytest.mark.parametrize("suffix", EXTENSIONS)
def test_empty_and_mislabelled_files(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    assert_refused(path, "does not exist")
    path.touch()
    assert_refused(path, "empty")
    if suffix not in (".raw", ".bin"):
        path.write_text("These are my notes on the experiment. " * 30)
        assert_refused(path, "mislabelled")
        other = "BMP" if "png" in suffix else "PNG"
        Image.fromarray(STACK[0]).save(path, other)
        assert_refused(path, f"mislabelled.*holds {other}")


def test_other_refusals(tmp_path):
    assert_refused(tmp_path, "no frames")
    (tmp_path / "a.MKT").write_bytes(bytes(100))
    assert_refused(tmp_path / "a.MKT", "Cellvizio.*Export raw frames")
    (tmp_path / "a.seq").write_bytes(b"FFF\0" + bytes(2000))
    assert_refused(tmp_path / "a.seq", "FLIR thermal")
    for nonsense in ([], "", None, STACK):
        with pytest.raises(oem.InputError, match="list of"):
            oem.read_frames(nonsense)


def test_awkward_paths_threads_and_handles(tmp_path, monkeypatch):
    (place := tmp_path / "Müller 肺 [1] 100%d").mkdir()
    tifffile.imwrite(place / "é 1.TIF", STACK, compression="lzw")
    monkeypatch.chdir(place)
    opened = open_recording("é 1.TIF")
    os.chdir(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(opened.read, list(range(12)) * 20))
    np.testing.assert_array_equal(frames, np.tile(STACK, (20, 1, 1)))
    assert not [file for file in psutil.Process().open_files() if str(place) in file.path]


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's count of the bytes read")
@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.raw"])
def test_opening_reads_only_the_index(tmp_path, name):
    path, shape = tmp_path / name, (200, 1000, 1000)
    if name == "a.tif":
        tifffile.imwrite(path, shape=shape, dtype="u1")
    else:
        np.lib.format.open_memmap(path, "w+", "u1", shape)
    layout = {"shape": shape[1:], "pixel_format": "Mono8", "offset": 128}
    oem.read_frames(path, **layout)  # Imports count as reading too.
    before = psutil.Process().io_counters().read_chars
    assert oem.read_frames(path, **layout).shape == shape
    assert psutil.Process().io_counters().read_chars - before < 100_000


def test_a_file_that_shrinks_after_opening(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, truncate=True)
    opened = open_recording(path)
    cut(path, -10)
    with pytest.raises(oem.InputError, match=r"a\.tif is cut short"):
        opened.read(11)


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
@pytest.mark.parametrize("shape", [(1, 20, 30), (3, 20, 30), (5, 20, 30, 2), (5, 20, 30, 3)])
def test_our_own_results_read_back(tmp_path, name, shape):
    image, times = noise(shape, "f4"), np.cumsum(np.arange(shape[0]) / 7) + 1
    names = tuple("abc"[: shape[3]]) if len(shape) == 4 else None
    facts = {"pixel_size": (0.5, 0.25), "frame_times": times, "channel_names": names}
    opened = assert_reads(oem.save_image(tmp_path / name, image, **facts), image)
    assert (opened.pixel_size, opened.channel_names) == ((0.5, 0.25), names)
    np.testing.assert_array_equal(opened.frame_times, times)


def test_a_tiff_loads_no_other_formats_library(tmp_path):
    save_pictures(tmp_path, STACK[:2], (".tif",))
    script = (
        "import sys; from napari_oem.io.frames import open_recording;"
        "open_recording(sys.argv[1]).read(1);"
        "print(*{'av', 'h5py', 'zarr', 'dask', 'PIL', 'nd2'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script, tmp_path]).strip()


def test_describe(tmp_path):
    facts = {"axes": "TYX", "unit": "micron", "finterval": 0.1}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(2, 2), metadata=facts)
    text = " ".join(describe(tmp_path / "a.tif").split())
    for fact in ("ImageJ", "Frames: 12", "20 rows x 30", "uint8", "0.5 µm", "10 frames a second"):
        assert fact in text
