import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from reading import assert_reads, noise

import napari_oem as oem
from napari_oem.io.recording import recording_of

FRAME = noise((20, 30)) >> 4


def save_png(path, picture, bits):
    data, chunk = imagecodecs.png_encode(picture), b"sBIT" + bytes(bits)
    block = struct.pack(">I", len(bits)) + chunk + struct.pack(">I", zlib.crc32(chunk))
    path.write_bytes(data[:33] + block + data[33:])
    return path


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize("shape", [(20, 30), (20, 30, 3)])
def test_significant_bits_however_they_were_scaled(tmp_path, bits, shape):
    values, spare = noise(shape) >> 16 - bits, 16 - bits
    shifted, repeated = values << spare, values << spare | values >> bits - spare
    stretched = np.round(values * (65535 / (2**bits - 1))).astype("u2")
    for stored in (shifted, repeated, stretched, values):
        path = save_png(tmp_path / "a.png", stored, [bits] * (3 if len(shape) > 2 else 1))
        assert assert_reads(path, values[None]).bit_depth == bits


def test_bits_that_are_in_use_are_never_dropped(tmp_path):
    path = save_png(tmp_path / "a.png", full := noise((20, 30)), [12])
    assert assert_reads(path, full[None], warning="uses all 16").bit_depth is None


@pytest.mark.parametrize(
    ("options", "bits"),
    [
        ({}, None),
        ({"bitspersample": 12}, 12),
        ({"extratags": [(281, "H", 1, 4095)]}, 12),
        ({"extratags": [(281, "H", 1, 4001)]}, None),
        ({"extratags": [(51123, "s", 0, '{"BitDepth": 14}')]}, 14),
        ({"ome": True, "metadata": {"SignificantBits": 12}}, 12),
    ],
)
def test_what_a_tiff_says(tmp_path, options, bits):
    tifffile.imwrite(tmp_path / "a.tif", FRAME, **options)
    assert assert_reads(tmp_path / "a.tif", FRAME[None]).bit_depth == bits


def test_the_depth_follows_slices_but_not_sums(tmp_path):
    (path := tmp_path / "a.pgm").write_bytes(b"P5 30 20 4095\n" + FRAME.astype(">u2").tobytes())
    frames = oem.read_frames(path)
    for part in (frames, frames[0], frames[:1][0, 2:]):
        assert (recording_of(part).path, recording_of(part).bit_depth) == (path, 12)
    assert recording_of(frames * 16) is recording_of(np.asarray(frames)) is None
