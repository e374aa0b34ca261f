"""CZI as Zeiss's library writes it, LIF built from its layout, and ND2 if a real one is at hand."""

import os
import struct
import sys

import numpy as np
import pytest
from reading import assert_reads, assert_refused, cut, noise

STACK = noise((3, 2, 2, 12, 16)) >> 4  # T, Z, C, Y, X
CLIP = np.moveaxis(STACK, 2, -1)


@pytest.fixture
def czi():
    return pytest.importorskip("pylibCZIrw.czi")


@pytest.mark.parametrize("compression", [None, "zstd1:"])
def test_czi_with_scenes_planes_and_channels(tmp_path, czi, compression):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for scene, t, z, c in np.ndindex(2, 3, 2, 2):
            plane = {"T": t, "Z": z, "C": c}
            file.write(STACK[t, z, c] + scene, (100 * scene, -7), plane, compression, scene)
        file.write_metadata(channel_names={0: "GFP", 1: "Cy5"}, scale_x=5e-7, scale_y=2.5e-7)
    recording = assert_reads(path, CLIP[:, 0], choose={"z": 0}, warning="2 positions")
    assert recording.channel_names == ("GFP", "Cy5")
    assert recording.pixel_size == pytest.approx((0.25, 0.5))
    assert_reads(path, CLIP[:, 1, ..., 1] + 1, choose={"position": 1, "z": 1, "channel": "Cy5"})


def test_czi_in_colour_or_stopped_or_cut(tmp_path, czi):
    colour = noise((12, 16, 3), "u1")
    with czi.create_czi(str(path := tmp_path / "colour.czi")) as file:
        file.write(np.ascontiguousarray(colour[..., ::-1]))
    assert assert_reads(path, colour[None]).is_rgb
    with czi.create_czi(str(path := tmp_path / "stopped.czi")) as file:
        for t, c in list(np.ndindex(3, 2))[:-1]:
            file.write(STACK[t, 0, c], plane={"T": t, "C": c})
    assert_reads(path, CLIP[:2, 0], warning="2 whole frames")
    assert_refused(cut(path, 2000), "cannot be opened as Zeiss CZI")


def save_lif(path, images):
    """`images` are (T, Z, C, Y, X) of 12 bits, at 0.5 µm a pixel and 0.25 s a frame."""
    elements, blocks = "", b""
    for name, data in images.items():
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="{lut}" IsLUTInverted="0" '
            f'BytesInc="{c * data.strides[2]}" BitInc="0"/>'
            for c, lut in enumerate(["Green", "Red"][: data.shape[2]])
        )
        axes = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{data.shape[axis]}" '
            f'Origin="0" Length="{step * (data.shape[axis] - 1)}" Unit="{unit}" '
            f'BytesInc="{data.strides[axis]}" BitInc="0"/>'
            for code, axis, step, unit in [
                (1, 4, 5e-7, "m"),
                (2, 3, 5e-7, "m"),
                (3, 1, 1e-6, "m"),
                (4, 0, 0.25, "s"),
            ]
            if data.shape[axis] > 1
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{axes}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{name}"/><Children/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 42, data.nbytes, 42, len(name))
        blocks += name.encode("utf-16-le") + data.tobytes()
    project = f'<Element Name="project"><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 42, len(xml))
    path.write_bytes(head + xml.encode("utf-16-le") + blocks)
    return path


def test_lif(tmp_path):
    pytest.importorskip("liffile")
    path = save_lif(tmp_path / "a.lif", {"clip": STACK, "flat": STACK[:1, :1, :1].copy()})
    assert assert_refused(path, "several").names == ("clip", "flat")
    assert_reads(path, STACK[:1, 0, 0], variable="flat")
    assert_reads(path, CLIP[:, 0], variable="clip", warning="2 z planes")
    recording = assert_reads(path, CLIP[:, 1], variable="clip", choose={"z": 1})
    assert (recording.channel_names, recording.bit_depth) == (("Green", "Red"), 12)
    np.testing.assert_allclose(recording.pixel_size, 0.5)
    np.testing.assert_allclose(recording.frame_times, [0, 0.25, 0.5])
    assert_refused(cut(path, -10), "cut short", variable="flat")


@pytest.mark.skipif("OEM_ND2_FILE" not in os.environ, reason="set OEM_ND2_FILE to a TZCYX file")
def test_a_real_nd2():
    path = os.environ["OEM_ND2_FILE"]
    expected = np.moveaxis(pytest.importorskip("nd2").imread(path), 2, -1)
    assert_reads(path, expected[:, 0], warning="z planes")
    recording = assert_reads(path, expected[:, 1], choose={"z": 1})
    assert len(recording.frame_times) == len(expected)


@pytest.mark.parametrize(
    ("name", "start", "module"),
    [
        ("a.czi", b"ZISRAWFILE", "pylibCZIrw.czi"),
        ("a.lif", b"p\0\0\0\7\0\0\0*", "liffile"),
        ("a.nd2", b"\xda\xce\xbe\x0a", "nd2"),
    ],
)
def test_the_extra_is_named(tmp_path, monkeypatch, name, start, module):
    (path := tmp_path / name).write_bytes(start + bytes(200))
    monkeypatch.setitem(sys.modules, module, None)
    refusal = assert_refused(path, r"napari-oem\[microscopes\]")
    needs_older = name == "a.czi" and sys.version_info >= (3, 14)
    assert ("Python 3.13 or older" in str(refusal)) == needs_older
