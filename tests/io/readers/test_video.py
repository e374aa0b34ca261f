import struct
import warnings

import av
import numpy as np
import pytest
from reading import assert_reads, assert_refused, cut, noise, patch

from napari_oem import OEMWarning
from napari_oem.io.frames import open_recording
from napari_oem.io.readers.video import reader as video
from napari_oem.io.streams import DetachedFile

SCENE = np.kron(noise((12, 40), "u1"), np.ones((4, 4), "u1"))
CLIP = np.stack([SCENE[:, 2 * step : 2 * step + 64] for step in range(40)])
B_FRAMES = {"g": "12", "bf": "2", "sc_threshold": "1000000000"}
X264 = {"x264-params": "keyint=12:bframes=3:b-adapt=0:scenecut=0"}
OPEN_GOP = {"x264-params": X264["x264-params"].replace("12", "10") + ":open-gop=1"}
LOSSY = [
    ("a.avi", "mjpeg", "yuvj420p", {}),
    ("a.avi", "mpeg4", "yuv420p", {}),
    ("a.avi", "mpeg4", "yuv420p", B_FRAMES),
    ("a.avi", "libx264", "yuv420p", X264),
    ("a.mp4", "mpeg4", "yuv420p", B_FRAMES),
    ("a.mp4", "libx264", "yuv420p", X264),
    ("a.mp4", "libx264", "yuv420p", OPEN_GOP),
    ("a.mov", "libx264", "yuvj420p", {"g": "7", "bf": "0"}),
    ("a.mkv", "libx264", "yuv420p", OPEN_GOP),
    ("a.mkv", "mpeg2video", "yuv420p", B_FRAMES),
    ("a.mkv", "mjpeg", "yuvj422p", {}),
    ("a.mpg", "mpeg1video", "yuv420p", {}),
    ("a.mpg", "mpeg2video", "yuv420p", B_FRAMES),
    ("a.m2v", "mpeg2video", "yuv420p", B_FRAMES),
    ("a.ts", "mpeg2video", "yuv420p", B_FRAMES),
]


def write_video(path, frames, codec, pixels, options=None, *, given=None, stamps=None, **container):
    given = given or ("rgb24" if frames.ndim == 4 else "gray")
    with av.open(path, "w", **container) as file:
        stream = file.add_stream(codec, rate=25, options=options)
        context = stream.codec_context
        (context.height, context.width), context.pix_fmt = frames.shape[1:3], pixels
        context.bit_rate = 0 if "crf" in (options or ()) else 2_000_000
        for stamp, picture in zip(stamps or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(picture, format=given)
            frame = frame.reformat(format=pixels, dst_color_range=int(pixels.startswith("yuv4")))
            frame.pts = stamp
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def played(path, pixels="gray"):
    with av.open(path) as file:
        return np.stack([frame.to_ndarray(format=pixels) for frame in file.decode(video=0)])


@pytest.mark.parametrize(("name", "codec", "pixels", "options"), LOSSY)
def test_any_order_gives_what_playing_gives(tmp_path, name, codec, pixels, options):
    path = write_video(tmp_path / name, CLIP, codec, pixels, options)
    expected = played(path)
    assert np.abs(expected.astype(int) - CLIP).mean(axis=(1, 2)).max() < 8
    recording = assert_reads(path, expected, warning="lossy")
    np.testing.assert_allclose(recording.frame_times, np.arange(40) / 25, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "given", "frames"),
    [
        ("a.avi", "rawvideo", "gray", "gray", noise((9, 21, 30), "u1")),
        ("a.avi", "rawvideo", "bgr24", "rgb24", noise((9, 21, 30, 3), "u1")),
        ("a.avi", "rawvideo", "bgr24", "gray", noise((9, 21, 30), "u1")),
        ("a.avi", "ffv1", "gray", "gray", noise((30, 21, 30), "u1")),
        ("a.mkv", "ffv1", "gray16le", "gray16le", noise((30, 21, 30))),
        ("a.mkv", "ffv1", "gray12le", "gray12le", noise((30, 21, 30)) >> 4),
        ("a.mkv", "ffv1", "bgr0", "rgb24", noise((30, 21, 30, 3), "u1")),
        ("a.mkv", "ffv1", "gbrp12le", "gbrp12le", noise((5, 21, 30, 3)) >> 4),
        ("a.mp4", "libx264", "gray", "gray", noise((9, 22, 30), "u1")),
        ("a.mov", "png", "gray16be", "gray16le", noise((9, 21, 30))),
    ],
)
def test_lossless_video_is_exact(tmp_path, name, codec, pixels, given, frames):
    options = {"qp": "0"} if codec == "libx264" else {}
    assert_reads(write_video(tmp_path / name, frames, codec, pixels, options, given=given), frames)


def test_video_range_is_stretched_back(tmp_path):
    frames = open_recording(write_video(tmp_path / "a.mkv", CLIP, "ffv1", "yuv420p")).frames
    np.testing.assert_allclose(np.asarray(frames, int), CLIP, atol=1)


def test_a_frame_that_stretching_clips_is_told(tmp_path):
    planes = np.full((9, 72, 64), 128, "u1")
    planes[3, 5, 5] = 250
    with av.open(path := tmp_path / "a.mkv", "w") as file:
        stream = file.add_stream("ffv1", rate=25, width=64, height=48, pix_fmt="yuv420p")
        for each in planes:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(each, format="yuv420p")))
        file.mux(stream.encode())
    with pytest.warns(OEMWarning, match="frame 3 goes beyond"):
        open_recording(path).read(3)
    assert_reads(path, planes[:, :48], choose={"range": "full"})


@pytest.mark.parametrize("lost", [0, 10, 37, 39])
def test_a_damaged_stretch_is_not_skipped_in_silence(tmp_path, lost):
    path = write_video(tmp_path / "a.mkv", CLIP, "ffv1", "gray", {"g": "1"})
    with av.open(path) as file:
        positions = [packet.pos for packet in file.demux()]
    patch(path, positions[lost] - 3, bytes(8))
    with pytest.warns(OEMWarning, match="damaged|cut short"):
        recording = open_recording(path)
    kept = np.round(25 * recording.frame_times).astype(int)
    if lost == 0:  # Times count from the first frame that is left.
        kept += len(CLIP) - len(kept)
    assert lost not in kept
    np.testing.assert_array_equal(np.asarray(recording.frames), CLIP[kept])


@pytest.mark.filterwarnings("error::napari_oem.OEMWarning")
@pytest.mark.parametrize("options", [{}, {"live": "1"}, {"reserve_index_space": "5000"}])
def test_a_late_start_after_a_long_header_is_no_damage(tmp_path, options):
    stamps = range(50, 50 + len(CLIP))
    path = tmp_path / "a.mkv"
    write_video(path, CLIP, "ffv1", "gray", stamps=stamps, container_options=options)
    np.testing.assert_array_equal(np.asarray(open_recording(path).frames), CLIP)


@pytest.mark.parametrize("offset", [-1, 2**62])
def test_a_decoder_that_seeks_outside_the_file_reads_nothing(tmp_path, offset):
    (path := tmp_path / "a.mp4").write_bytes(b"data")
    file = DetachedFile(path)
    file.seek(offset)
    assert file.read(4) == b""


def write_avi(path, code, bits, payloads, shape=(48, 64)):
    """As a camera's own software does: no index, and nothing but the four letters."""

    def chunk(name, body):
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    main = struct.pack("<I12xI4xI4x2I16x", 40_000, len(payloads), 1, *shape[::-1])
    stream = b"vids" + code + struct.pack("<12x2I4xI20x", 1, 25, len(payloads))
    picture = struct.pack("<I2i2H4s20x", 40, *shape[::-1], 1, bits, code)
    streams = chunk(b"LIST", b"strl" + chunk(b"strh", stream) + chunk(b"strf", picture))
    frames = b"".join(chunk(b"00db", each.tobytes()) for each in payloads)
    lists = (
        chunk(b"LIST", b"hdrl" + chunk(b"avih", main) + streams),
        chunk(b"LIST", b"movi" + frames),
    )
    path.write_bytes(chunk(b"RIFF", b"AVI " + b"".join(lists)))
    return path


@pytest.mark.parametrize(("code", "dtype"), [(b"Y16 ", "<u2"), (b"BY8 ", "u1"), (b"Y800", "u1")])
@pytest.mark.parametrize(("width", "stride"), [(32, 32), (31, 31), (31, 32)])
def test_an_avi_of_the_sensors_values(tmp_path, code, dtype, width, stride):
    rows = noise((4, 21, stride), dtype)
    path = write_avi(tmp_path / "a.avi", code, 8 * rows.itemsize, rows, (21, width))
    times = assert_reads(path, rows[..., :width]).frame_times
    np.testing.assert_allclose(times, np.arange(4) / 25)
    assert_reads(cut(path, -50), rows[:3, :, :width], warning="3 whole frames")


def test_y16_with_an_index(tmp_path):
    frames = noise((5, 20, 32))
    path = write_video(tmp_path / "a.avi", frames, "rawvideo", "gray16le", given="gray16le")
    patch(path, path.read_bytes().index(b"strf") + 24, b"Y16 ")
    assert_reads(path, frames)


def test_sixteen_bit_avi_is_not_misread(tmp_path):
    assert_refused(write_avi(tmp_path / "a.avi", bytes(4), 16, noise((3, 48, 64))), "16-bit")


@pytest.mark.parametrize("code", [b"YUY2", b"UYVY", b"I420", b"NV12"])
def test_a_monochrome_camera_in_yuv_keeps_its_values(tmp_path, code):
    def write(frames):
        planes = [frames, np.full_like(frames, 128)]
        if code in (b"I420", b"NV12"):
            return write_avi(tmp_path / "a.avi", code, 12, np.hstack(planes)[:, :72])
        return write_avi(
            tmp_path / "a.avi", code, 16, np.stack(planes[:: 1 - 2 * (code == b"UYVY")], -1)
        )

    for frames in (CLIP[:5], CLIP[:5] // 4 + 40):
        assert_reads(write(frames), frames)
    scaled = np.round(16 + CLIP[:5] * (219 / 255)).astype("u1")
    assert_reads(path := write(scaled), scaled, warning="--choose range=video")
    stretched = open_recording(path, choose={"range": "video"}).frames
    np.testing.assert_allclose(np.asarray(stretched, int), CLIP[:5], atol=1)


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "exact", "lossy"),
    [
        ("a.mkv", "libx264", "gray", {"qp": "0"}, {"qp": "1"}),
        ("a.mp4", "libx264", "yuvj444p", {"crf": "0"}, {"crf": "2"}),
        (
            "a.mkv",
            "libx265",
            "gray",
            {"x265-params": "lossless=1:log-level=0"},
            {"x265-params": "log-level=0:cu-lossless=1:qp=30"},
        ),
        ("a.mkv", "libvpx-vp9", "gbrp", {"lossless": "1"}, {"crf": "20"}),
        ("a.avi", "jpeg2000", "gray", {"pred": "dwt53"}, {"global_quality": "100000"}),
    ],
)
def test_loss_is_judged_from_the_stream(tmp_path, name, codec, pixels, exact, lossy):
    frames = CLIP[:4] // 2 + noise(CLIP[:4].shape, "u1") // 8
    assert_reads(write_video(tmp_path / name, frames, codec, pixels, exact), frames)
    with pytest.warns(OEMWarning, match="lossy"):
        recording = open_recording(write_video(tmp_path / name, frames, codec, pixels, lossy))
    assert not np.array_equal(np.asarray(recording.frames), frames)


@pytest.mark.parametrize(("codec", "pixels"), [("jpegls", "gray"), ("ljpeg", "bgr24")])
def test_lossless_kinds_of_jpeg(tmp_path, codec, pixels):
    assert_reads(write_video(tmp_path / "a.avi", CLIP[:3], codec, pixels), CLIP[:3])


def test_a_lossless_codec_that_thins_colour(tmp_path):
    path = write_video(tmp_path / "a.mkv", noise((2, 20, 32, 3), "u1") // 2, "ffv1", "yuv420p")
    assert_reads(path, played(path, "rgb24"), warning="lossy in colour")


@pytest.mark.parametrize(("name", "codec", "pixels", "options"), LOSSY)
def test_a_late_frame_is_sought_not_played_to(tmp_path, monkeypatch, name, codec, pixels, options):
    monkeypatch.setattr(video, "_MOST_FRAMES_KEPT", 0)
    with pytest.warns(OEMWarning, match="lossy"):
        recording = open_recording(write_video(tmp_path / name, CLIP, codec, pixels, options))
    monkeypatch.setattr(video.VideoSource, "_restart", None)
    expected = played(tmp_path / name)
    for index in range(39, -1, -1):
        np.testing.assert_array_equal(recording.read(index), expected[index])


def test_palette_video(tmp_path):
    indices, palette = noise((5, 20, 32), "u1"), noise((256, 4), "u1")
    palette[:, 0] = 255
    with av.open(path := tmp_path / "a.avi", "w") as file:
        stream = file.add_stream("rawvideo", rate=25, height=20, width=32, pix_fmt="pal8")
        for picture in indices:
            file.mux(stream.encode(av.VideoFrame.from_ndarray((picture, palette), format="pal8")))
    assert_reads(path, palette[indices][..., 1:])


def test_colour_after_a_black_start(tmp_path):
    frames = np.stack([CLIP, CLIP[::-1], CLIP // 2], axis=-1)
    frames[:5] = 0
    path = write_video(tmp_path / "a.mp4", frames, "libx264", "yuv420p")
    assert assert_reads(path, played(path, "rgb24"), warning="lossy").is_rgb


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "png"), ("a.mkv", "ffv1"), ("a.mov", "png")])
def test_uneven_times(tmp_path, name, codec):
    stamps = [0, 1, 2, 5, 6, 10]
    path = write_video(tmp_path / name, CLIP[:6], codec, "gray", stamps=stamps)
    np.testing.assert_allclose(assert_reads(path, CLIP[:6]).frame_times, np.divide(stamps, 25))


@pytest.mark.parametrize("claimed", [0, 3, 100])
def test_a_header_that_miscounts(tmp_path, claimed):
    data = bytearray(write_video(path := tmp_path / "a.avi", CLIP, "ffv1", "gray").read_bytes())
    for place in (data.index(b"avih") + 24, data.index(b"strh") + 40):
        assert data[place : place + 4] == (40).to_bytes(4, "little")
        data[place : place + 4] = claimed.to_bytes(4, "little")
    path.write_bytes(data)
    assert_reads(path, CLIP)


@pytest.mark.parametrize(("side", "cause"), [(15_000, "100 megapixels"), (9000, "cut short")])
def test_false_sizes(tmp_path, side, cause):
    path = write_video(tmp_path / "a.avi", CLIP, "rawvideo", "gray")
    patch(path, path.read_bytes().index(b"strf") + 12, 2 * side.to_bytes(4, "little"))
    assert_refused(path, cause)


def test_an_mp4_without_its_index(tmp_path):
    path = write_video(tmp_path / "a.mp4", CLIP, "mpeg4", "yuv420p")
    assert_refused(cut(path, 5000), "cut short.*index")


def test_a_clip_trimmed_without_recoding(tmp_path):
    path = write_video(tmp_path / "a.mp4", CLIP, "libx264", "yuv420p", X264, stamps=range(-5, 35))
    assert len(played(path)) == 35
    assert_reads(path, played(path), warning="lossy")


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "options"),
    [
        ("a.avi", "rawvideo", "gray", {}),
        ("a.avi", "mjpeg", "yuvj420p", {}),
        ("a.mkv", "ffv1", "gray", {}),
        ("a.mkv", "libx264", "yuv420p", X264),
        ("a.mp4", "libx264", "yuv420p", X264),
        ("a.mpg", "mpeg2video", "yuv420p", B_FRAMES),
    ],
)
@pytest.mark.parametrize("share", [0.6, 0.7, 0.8])
def test_a_cut_video_gives_its_whole_frames(tmp_path, name, codec, pixels, options, share):
    index_first = {"movflags": "faststart"} if name == "a.mp4" else {}
    path = tmp_path / name
    write_video(str(path), CLIP, codec, pixels, options, container_options=index_first)
    expected = played(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = open_recording(cut(path, int(share * path.stat().st_size)))
    assert 5 < recording.count < 40
    assert any(f"{recording.count} whole frames" in str(each.message) for each in caught)
    np.testing.assert_array_equal(np.asarray(recording.frames), expected[: recording.count])


@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "ffv1"), ("a.mkv", "ffv1"), ("a.mov", "png")]
)
def test_a_title_in_latin_1(tmp_path, name, codec):
    with av.open(path := tmp_path / name, "w") as file:
        stream = file.add_stream(codec, rate=25, width=64, height=48, pix_fmt="gray")
        file.metadata["title"] = stream.metadata["title"] = "5 ?m"
        for picture in CLIP[:3]:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="gray")))
        file.mux(stream.encode())
    path.write_bytes(path.read_bytes().replace(b"5 ?m", "5 µm".encode("latin-1")))
    assert_reads(path, CLIP[:3])


def test_a_wrong_call_to_the_library_is_not_called_damage(tmp_path, monkeypatch):
    path = write_video(tmp_path / "a.avi", CLIP[:2], "rawvideo", "gray")
    with monkeypatch.context() as changed:
        changed.setattr(av, "open", lambda file: None)
        with pytest.raises(TypeError, match=r"a\.avi is not at fault"):
            open_recording(path)
    monkeypatch.delattr(av, "open")
    with pytest.raises(AttributeError, match=r"a\.avi is not at fault"):
        open_recording(path)
