"""Round trips through the parsers that are our own, and what damage does to them."""

import contextlib
import io
import struct
import warnings

import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import assert_reads, assert_refused, cut, noise, patch

from napari_oem import InputError, read_cores
from napari_oem.io.frames import open_recording
from napari_oem.io.readers.raw import PIXEL_FORMATS, fitting_shapes

SHAPES = st.tuples(st.integers(1, 5), st.integers(1, 9), st.integers(1, 9))
STACK = noise((3, 6, 8))


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


def raw_bytes(frame, pixel_format):
    if "12" not in pixel_format:
        return frame.astype(
            {"Mono8": "u1", "Mono16": "<u2", "Mono16BE": ">u2"}[pixel_format]
        ).tobytes()
    pixels, data = [*frame.ravel().tolist(), 0], b""
    for first, second in zip(pixels[::2], pixels[1::2], strict=False):
        if pixel_format == "Mono12p":
            data += (first + 4096 * second).to_bytes(3, "little")
        else:
            data += bytes([first // 16, first % 16 + 16 * (second % 16), second // 16])
    return data[: -1 if frame.size % 2 else None]


def seq_bytes(frames, version=5, padding=0, allocated=0, row_step=1):
    _, height, width = frames.shape
    row_bytes = -(-width * frames.itemsize // row_step) * row_step
    stride = height * row_bytes + 8 + padding
    data = bytearray(8192 if version >= 5 else 1024)
    struct.pack_into("<I24xI", data, 0, 0xFEED, version)
    fields = (width, height, 8 * frames.itemsize, 8, height * row_bytes, 100, allocated, 0, stride)
    struct.pack_into("<9Id", data, 548, *fields, 999.0)
    for index, frame in enumerate(frames.astype(frames.dtype.newbyteorder("<"))):
        data += b"".join(row.tobytes().ljust(row_bytes, b"\xff") for row in frame)
        data += struct.pack("<IHH", 1_700_000_000 + index, 10 * index, index) + bytes(padding)
    return bytes(data)


def pgm_bytes(frames, maximum=65535, is_text=False, gap=b" "):
    _, height, width = frames.shape
    header = gap.join([b"P2" if is_text else b"P5", *(b"%d" % n for n in (width, height, maximum))])
    bodies = [
        b" ".join(b"%d" % value for value in frame.flat) + b"\n"
        if is_text
        else frame.astype(frame.dtype.newbyteorder(">")).tobytes()
        for frame in frames
    ]
    return b"".join(header + b"\n" + body for body in bodies)


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


@given(SHAPES, st.sampled_from(PIXEL_FORMATS), st.integers(0, 20))
def test_raw_round_trip(place, shape, pixel_format, offset):
    frames = noise(shape, "u1" if pixel_format == "Mono8" else "u2") >> 4 * ("12" in pixel_format)
    data = b"II*\0".ljust(20)[:offset] + b"".join(raw_bytes(each, pixel_format) for each in frames)
    (path := place / "a.RAW").write_bytes(data)
    assert_reads(path, frames, shape=shape[1:], pixel_format=pixel_format, offset=offset)


def test_raw_asks_warns_and_offers_sizes(tmp_path):
    frames = noise((3, 480, 640))
    (path := tmp_path / "a.bin").write_bytes(bytes(10) + frames.astype("<u2").tobytes())
    assert_refused(path, "no header.*shape.*pixel format")
    layout = {"shape": (480, 640), "pixel_format": "mono16", "offset": 10}
    for wrong, cause in [
        ({"shape": (0, 5)}, "height and width"),
        ({"shape": (20_000, 20_000)}, "100 megapixels"),
        ({"shape": (2000, 2000)}, "needs 8,000,000"),
        ({"pixel_format": "Mono9"}, "Mono12Packed"),
        ({"offset": -1}, "offset"),
    ]:
        assert_refused(path, cause, **layout | wrong)
    shapes = fitting_shapes(path, "Mono16", 10)
    assert (480, 640) in shapes[:3]
    assert all(frames.size % (height * width) == 0 for height, width in shapes)
    assert_reads(cut(path, -1), frames[:2], warning="2 whole frames", **layout)


@given(
    SHAPES,
    st.sampled_from(["u1", "u2"]),
    st.integers(3, 6),
    st.integers(0, 50),
    st.sampled_from([1, 4]),
)
def test_seq_round_trip(place, shape, dtype, version, padding, row_step):
    frames = noise(shape, dtype)
    (path := place / "a.seq").write_bytes(seq_bytes(frames, version, padding, 1, row_step))
    step = 1.010001 if version >= 5 else 1.01
    np.testing.assert_allclose(assert_reads(path, frames).frame_times, step * np.arange(shape[0]))


def test_seq_that_is_cut_compressed_or_false(tmp_path):
    (path := tmp_path / "a.seq").write_bytes(seq_bytes(STACK, padding=30, allocated=3))
    assert_reads(cut(path, -30), STACK)
    assert_reads(cut(path, -9), STACK[:2], warning="2 whole frames of the 3")
    patch(path, 548, struct.pack("<II", 9000, 9000))
    assert_refused(path, "do not agree")
    patch(path, 548, struct.pack("<II", 90_000, 9000))
    assert_refused(path, "100 megapixels")
    patch(path, 620, b"\1")
    assert_refused(path, "compressed")


def test_real_seq(real_data):
    path = real_data / "norpix.seq"
    slots = np.fromfile(path, "u1").reshape(7, 8192)
    recording = assert_reads(path, slots[1:, : 32 * 36].reshape(6, 32, 36))
    assert recording.frame_times[[1, 5]] == pytest.approx([0.032797, 0.168943])


@given(
    SHAPES,
    st.sampled_from([1, 100, 255, 256, 4095, 65535]),
    st.booleans(),
    st.sampled_from([b" ", b"\n", b"\t \r", b"\n# 12 34 P5\n", b"#x\n#" + b"y" * 300 + b"\n"]),
)
def test_pgm_round_trip(place, shape, maximum, is_text, gap):
    frames = (noise(shape, "u4") % (maximum + 1)).astype("u1" if maximum < 256 else "u2")
    frames[:, 0, 0] = min(maximum, ord("\n"))
    (path := place / "a.pgm").write_bytes(pgm_bytes(frames, maximum, is_text, gap))
    assert_reads(path, frames)


@given(SHAPES, st.sampled_from(["u1", "i2", "f4", "f8"]), st.booleans(), st.integers(1, 20))
def test_matlab_round_trip(place, shape, dtype, is_packed, name_length):
    frames = noise((shape[0], shape[1] + 1, shape[2] + 1), dtype)
    variables = {"a" * name_length: np.moveaxis(frames, 0, -1), "z": "text"}
    scipy.io.savemat(place / "a.mat", variables, do_compression=is_packed)
    assert_reads(place / "a.mat", frames)


HYPERSTACK = {"data": noise((2, 2, 6, 8)), "metadata": {"axes": "TCYX"}}
SOUND_FILES = {
    "a.seq": seq_bytes(STACK, version=4),
    "a.pgm": pgm_bytes(STACK),
    "text.pgm": pgm_bytes(STACK, is_text=True),
    "a.mat": written(scipy.io.savemat, {"run": {"clip": STACK}}),
    "packed.mat": written(scipy.io.savemat, {"clip": STACK}, do_compression=True),
    "a.npy": written(np.save, STACK),
    "a.npz": written(np.savez_compressed, STACK),
    "a.tif": written(tifffile.imwrite, STACK, photometric="minisblack", compression="lzw"),
    "imagej.tif": written(tifffile.imwrite, imagej=True, **HYPERSTACK),
    "ome.tif": written(tifffile.imwrite, ome=True, bigtiff=True, **HYPERSTACK),
    "a.csv": b'title\n"X";Y;value\n1,5;2;3\n4;5,25;\n',
}


@pytest.mark.parametrize("name", SOUND_FILES)
@settings(max_examples=100)
@given(st.randoms(use_true_random=True), st.integers(0, 6), st.booleans())
def test_damage_gives_an_input_error_and_nothing_else(place, name, random, edits, is_cut):
    data = bytearray(SOUND_FILES[name])
    for _ in range(edits):
        data[random.randrange(len(data))] = random.choice([0, 255, random.randrange(256)])
    (path := place / name).write_bytes(data[: random.randrange(len(data))] if is_cut else data)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        if name.endswith(".csv"):
            cores, _ = read_cores(path)
            assert np.isfinite(cores).all()
            return
        recording = open_recording(path)
        assert recording.frame_times is None or len(recording.frame_times) == recording.count
        for index in range(recording.count):
            frame = recording.read(index)
            assert (frame.shape, frame.dtype) == (recording.frame_shape, recording.dtype)
