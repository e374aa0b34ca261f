import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from reading import assert_reads, assert_refused, cut, noise, patch

GREY = noise((21, 31), "u1")
COLOUR = noise((21, 31, 3), "u1")


def png_chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def write_png(path, rows, width, bits, colour_type, *, height=None, extra=b""):
    header = struct.pack(">IIBBBBB", width, height or len(rows), bits, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    chunks = png_chunk(b"IHDR", header) + extra + png_chunk(b"IDAT", pixels)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunks + png_chunk(b"IEND", b""))
    return path


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(
    ("colour_type", "samples", "kept"), [(0, 1, 0), (4, 2, 0), (2, 3, slice(3)), (6, 4, slice(3))]
)
def test_png_keeps_its_depth_and_ignores_gamma(tmp_path, dtype, colour_type, samples, kept):
    data, gamma = noise((9, 11, samples), dtype), png_chunk(b"gAMA", struct.pack(">I", 100_000))
    rows = data.astype(f">{dtype}")
    path = write_png(tmp_path / "a.png", rows, 11, 8 * data.itemsize, colour_type, extra=gamma)
    assert_reads(path, data[None, ..., kept])


def test_png_of_four_bits_is_not_stretched(tmp_path):
    values = GREY[:, :30] >> 4
    path = write_png(tmp_path / "a.png", values[:, ::2] << 4 | values[:, 1::2], 30, 4, 0)
    assert_reads(path, values[None])


@pytest.mark.parametrize("suffix", [".png", ".bmp"])
def test_grey_colour_and_palette(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    for mode in ("L", "RGB", "RGBA", "P"):
        Image.fromarray(GREY).convert(mode).save(path)
        assert_reads(path, GREY[None])
    Image.fromarray(COLOUR).save(path)
    assert_reads(path, COLOUR[None])
    picture, colours = Image.fromarray(GREY), noise((256, 3), "u1")
    picture.putpalette(colours.tobytes())
    picture.save(path, transparency=3)
    assert_reads(path, colours[GREY][None])


@pytest.mark.parametrize("frames", [noise((6, 9, 11), "u2"), noise((6, 9, 11, 3), "u1")])
def test_animated_png_gives_every_frame(tmp_path, frames):
    path = tmp_path / "a.png"
    path.write_bytes(imagecodecs.apng_encode(frames))
    assert_reads(path, frames)
    assert_reads(cut(path, -60), frames[:5], warning="5 whole frames of the 6")


def test_animated_png_that_stores_only_changes(tmp_path):
    frames = np.stack([GREY] * 4)
    for index in range(4):
        frames[index, 3 * index : 3 * index + 2, 5:9] = 0
    first, *rest = map(Image.fromarray, frames)
    first.save(tmp_path / "a.png", save_all=True, append_images=rest)
    assert_reads(tmp_path / "a.png", frames)


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_is_called_lossy(tmp_path, mode):
    Image.fromarray(GREY).convert(mode).save(path := tmp_path / "a.JPEG")
    with Image.open(path) as picture:
        assert_reads(path, np.asarray(picture.convert("L"))[None], warning="lossy")


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".jpg", ".pgm"])
@pytest.mark.parametrize("keep", [20, -200])
def test_cut_pictures(tmp_path, suffix, keep):
    Image.fromarray(GREY).save(path := tmp_path / f"a{suffix}")
    assert_refused(cut(path, keep), "cut short")


@pytest.mark.parametrize(("side", "cause"), [(60_000, "100 megapixels"), (9000, "cut short")])
def test_false_sizes(tmp_path, side, cause):
    assert_refused(write_png(tmp_path / "a.png", GREY, side, 8, 0, height=side), cause)
    Image.fromarray(GREY).save(path := tmp_path / "a.bmp")
    patch(path, 18, struct.pack("<II", side, side))
    assert_refused(path, cause)
    Image.fromarray(GREY).save(path := tmp_path / "a.jpg")
    patch(path, path.read_bytes().index(b"\xff\xc0") + 5, struct.pack(">HH", side, side))
    assert_refused(path, cause)
    for kind in (2, 5):
        (path := tmp_path / "a.pgm").write_bytes(b"P%d %d %d 255\n1 2 3" % (kind, side, side))
        assert_refused(path, cause)


def test_pgm_with_windows_line_ends(tmp_path):
    (path := tmp_path / "a.pgm").write_bytes(b"P5\r\n31 21\r\n255\r\n" + GREY.tobytes())
    assert_reads(path, GREY[None])


def test_pgm_in_the_wrong_byte_order_is_not_misread(tmp_path):
    data = (noise((9, 11)) >> 4).astype("<u2")
    (path := tmp_path / "a.pgm").write_bytes(b"P5 11 9 4095\n" + data.tobytes())
    assert_refused(path, "little-endian")
