import struct

import numpy as np
import pytest
import tifffile
from PIL import Image
from reading import assert_reads, assert_refused, cut, noise, patch

from napari_oem import InputError
from napari_oem.io.frames import open_recording

STACK = noise((7, 20, 30))
GREY = {"photometric": "minisblack"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "clip.tif"


def append_pages(path, frames, **options):
    for frame in frames:
        tifffile.imwrite(path, frame, append=True, **options)


def save_with_pillow(path, frames, **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, **options)


WRITERS = {
    "plain": lambda path, x: tifffile.imwrite(path, x, **GREY),
    "bare": lambda path, x: tifffile.imwrite(path, x, metadata=None, **GREY),
    "appended": append_pages,
    "appended lzw": lambda path, x: append_pages(path, x, compression="lzw", predictor=True),
    "big": lambda path, x: tifffile.imwrite(path, x, bigtiff=True, byteorder=">", **GREY),
    "strips": lambda path, x: tifffile.imwrite(path, x, rowsperstrip=3, **GREY),
    "tiles": lambda path, x: tifffile.imwrite(path, x, tile=(16, 16), compression="zlib", **GREY),
    "one page": lambda path, x: tifffile.imwrite(path, x, truncate=True, **GREY),
    "imagej": lambda path, x: tifffile.imwrite(path, x, imagej=True, metadata={"axes": "TYX"}),
    "imagej one page": lambda path, x: tifffile.imwrite(
        path, x, imagej=True, truncate=True, byteorder=">", metadata={"axes": "ZYX"}
    ),
    "ome": lambda path, x: tifffile.imwrite(path, x, ome=True, metadata={"axes": "TYX"}, **GREY),
    "pillow": save_with_pillow,
    "libtiff": lambda path, x: save_with_pillow(path, x, compression="tiff_lzw"),
}


@pytest.mark.parametrize("count", [1, 3, 4, 7])
@pytest.mark.parametrize("writer", WRITERS)
def test_grey_stacks(path, writer, count):
    WRITERS[writer](path, STACK[:count])
    assert not assert_reads(path, STACK[:count]).is_rgb


@pytest.mark.filterwarnings("ignore::napari_oem.OEMWarning")
@pytest.mark.parametrize("writer", WRITERS)
def test_a_cut_anywhere_gives_true_frames_and_says_so(path, writer):
    WRITERS[writer](path, STACK)
    data, counts = path.read_bytes(), []
    for keep in range(1, len(data), 211):
        path.write_bytes(data[:keep])
        try:
            recording = open_recording(path)
        except InputError:
            counts.append(0)
            continue
        counts.append(recording.count)
        frames = [recording.read(index) for index in range(recording.count)]
        np.testing.assert_array_equal(frames, STACK[: recording.count])
        if recording.count < len(STACK):
            with pytest.warns(UserWarning, match=f"{recording.count} whole frame"):
                open_recording(path)
    assert counts == sorted(counts)
    assert set(counts) >= set(range(len(STACK)))


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "f4", "f8"])
def test_types(path, dtype):
    tifffile.imwrite(path, noise((5, 9, 11), dtype), byteorder=">")
    assert_reads(path, noise((5, 9, 11), dtype))


def test_a_cut_that_takes_only_the_last_tag_values(path):
    frames = noise((3, 20, 30, 3), "u1")
    save_with_pillow(path, frames, compression="tiff_lzw")
    with tifffile.TiffFile(path) as tiff:
        keep = tiff.pages[-1].tags["BitsPerSample"].valueoffset
    assert_reads(cut(path, keep), frames[:2], warning="2 whole frames")


def test_packed_twelve_bits(path):
    tifffile.imwrite(path, STACK >> 4, bitspersample=12)
    assert_reads(path, STACK >> 4)


@pytest.mark.parametrize("options", [{}, {"truncate": True}])
def test_appended_stacks(path, options):
    append_pages(path, [STACK[:2], STACK[2:]], **options)
    assert_reads(path, STACK)


@pytest.mark.parametrize("writer", ["imagej", "imagej one page", "ome"])
def test_pages_appended_to_a_described_stack(path, writer):
    WRITERS[writer](path, STACK[:5])
    for frame in STACK[5:]:
        tifffile.imwrite(path, frame, append="force", metadata=None)
    assert_reads(path, STACK)


def test_a_writer_that_was_killed(path):
    with tifffile.TiffWriter(path) as writer:
        for frame in STACK:
            writer.write(frame, contiguous=True)
        writer.filehandle.flush()
        unfinished = path.read_bytes()
    path.write_bytes(unfinished)
    assert_reads(path, STACK, warning="7 whole frames")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_stack_that_tifffile_labelled_as_channels(path, kind):
    tifffile.imwrite(path, STACK, **{kind: True})
    assert_reads(path, STACK)


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_imagej_hyperstack(path, channels):
    data, names = noise((5, channels, 20, 30)), list("abcd"[:channels])
    facts = {"axes": "TCYX", "unit": "um", "finterval": 0.25, "Labels": names * 5}
    tifffile.imwrite(path, data, imagej=True, resolution=(2, 4), metadata=facts)
    recording = assert_reads(path, np.moveaxis(data, 1, -1))
    assert (recording.pixel_size, recording.channel_names) == ((0.25, 0.5), tuple(names))
    assert not recording.is_rgb
    np.testing.assert_allclose(recording.frame_times, np.arange(5) / 4)
    cut(path, 3 * data[0].nbytes + data[0, 0].nbytes + 1000)
    assert_reads(path, np.moveaxis(data, 1, -1)[:3], warning="3 whole frames of the 5")


@pytest.mark.parametrize("axes", ["TCYX", "CTYX"])
def test_ome_channels_and_metadata(path, axes):
    data, times = noise((5, 2, 20, 30)), np.array([0, 40, 90, 120, 170.0])
    plane_times = np.stack([times, times + 1], axis=axes.index("C")).ravel().tolist()
    facts = {
        "axes": axes,
        "PhysicalSizeX": 500,
        "PhysicalSizeXUnit": "nm",
        "PhysicalSizeY": 0.75,
        "Channel": {"Name": ["élastine", "probe"]},
        "Plane": {"DeltaT": plane_times, "DeltaTUnit": ["ms"] * 10},
    }
    tifffile.imwrite(path, np.moveaxis(data, 1, axes.index("C")), ome=True, metadata=facts, **GREY)
    recording = assert_reads(path, np.moveaxis(data, 1, -1))
    assert (recording.pixel_size, recording.channel_names) == ((0.75, 0.5), ("élastine", "probe"))
    np.testing.assert_allclose(recording.frame_times, times / 1000)


def test_ome_images_are_joined_or_chosen(path):
    with tifffile.TiffWriter(path, ome=True) as writer:
        for name, part in (("left", STACK[:2]), ("right", STACK[2:])):
            writer.write(part, metadata={"axes": "TYX", "Name": name})
    assert_reads(path, STACK, warning="2 images")
    assert_reads(path, STACK[2:], variable="right")


def test_time_and_depth_become_one_run(path):
    data = noise((2, 3, 2, 20, 30))
    tifffile.imwrite(path, data, imagej=True, metadata={"axes": "TZCYX"})
    assert_reads(path, np.moveaxis(data.reshape(6, 2, 20, 30), 1, -1), warning="2 × 3")
    assert_reads(path, np.moveaxis(data[:, 2], 1, -1), choose={"z": 2})
    assert_reads(path, data[:, 2, 1], choose={"z": 2, "channel": 1})


@pytest.mark.parametrize("options", [{}, {"planarconfig": "contig"}])
def test_channels_last_without_colour(path, options):
    data = noise((5, 20, 30, 2))
    tifffile.imwrite(path, data, **GREY, **options)
    assert_reads(path, data)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"compression": "lzw"}])
def test_rgb(path, options):
    data = noise((5, 20, 30, 3), "u1")
    tifffile.imwrite(path, data, photometric="rgb", **options)
    assert assert_reads(path, data).is_rgb


def test_planar_rgb_and_alpha(path):
    data = noise((2, 20, 30, 4))
    planes = np.moveaxis(data, -1, 1)
    tifffile.imwrite(path, planes[:, :3], photometric="rgb", planarconfig="separate")
    assert_reads(path, data[..., :3])
    tifffile.imwrite(path, data, photometric="rgb")
    assert_reads(path, data[..., :3])
    tifffile.imwrite(path, data[..., :2], extrasamples=["unassalpha"], **GREY)
    assert_reads(path, data[..., 0])


@pytest.mark.parametrize("count", [3, 4])
def test_colour_planes_that_the_description_calls_time(path, count):
    planar = {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite(path, STACK[:count], metadata={"axes": "TYX"}, **planar)
    assert_reads(path, STACK[:count])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_two_unlabelled_colour_frames(path, kind):
    tifffile.imwrite(path, data := noise((2, 20, 30, 3), "u1"), **{kind: True})
    assert_reads(path, data)


def test_a_lost_ome_description_is_told(path):
    WRITERS["ome"](path, STACK)
    assert_reads(cut(path, -20), STACK, warning="lost its description")


def test_palette(path):
    indices, colours = noise((20, 30), "u1"), noise((256, 3), "u1", seed=1)
    picture = Image.fromarray(indices)
    picture.putpalette(colours.tobytes())
    picture.save(path)
    assert_reads(path, colours[indices][None])
    ramp = np.arange(256, dtype="u2")[::-1] * 257
    tifffile.imwrite(path, indices, photometric="palette", colormap=np.stack([ramp] * 3))
    assert_reads(path, 255 - indices[None])


def test_white_zero_stays_as_stored(path):
    tifffile.imwrite(path, STACK, photometric="miniswhite")
    assert_reads(path, STACK, warning="not inverted")


def test_jpeg_is_called_lossy(path):
    tifffile.imwrite(path, noise((2, 32, 32, 3), "u1"), compression="jpeg")
    assert_reads(path, tifffile.imread(path), warning="lossy")


@pytest.mark.parametrize(
    ("compression", "exact", "lossy"),
    [
        ("jpeg", {"lossless": True}, {"level": 95}),
        ("jpeg2000", {}, {"level": 40, "reversible": False}),
        ("jpeg2000", {}, {"level": 30, "reversible": True}),
        ("webp", {"lossless": True}, {"lossless": False, "level": 90}),
        ("jpegxl", {"lossless": True}, {"distance": 2.0, "lossless": False}),
        ("jpegxr", {}, {"level": 0.6}),
    ],
)
def test_loss_is_judged_from_the_stream(path, compression, exact, lossy):
    frames = noise((2, 64, 64, 3) if compression == "webp" else (2, 64, 64), "u1") // 4
    tifffile.imwrite(path, frames, compression=compression, compressionargs=exact)
    assert_reads(path, frames)
    tifffile.imwrite(path, frames, compression=compression, compressionargs=lossy)
    assert not np.array_equal(tifffile.imread(path), frames)
    assert_reads(path, tifffile.imread(path), warning="lossy")


@pytest.mark.parametrize("count", [3, 4])
def test_colour_planes_that_may_be_frames(path, count):
    planar = {"photometric": "rgb", "planarconfig": "separate"}
    colour = np.moveaxis(STACK[:3], 0, -1)[None]
    tifffile.imwrite(path, STACK[:count], **planar)
    assert_reads(path, STACK[:count], warning="--choose planes=colour")
    alpha = "alpha is dropped" if count == 4 else None
    assert_reads(path, colour, choose={"planes": "colour"}, warning=alpha)
    tifffile.imwrite(path, STACK[:count], metadata=None, **planar)
    assert_reads(path, colour, warning="--choose planes=frames")
    assert_reads(path, STACK[:count], choose={"planes": "frames"})


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize(
    ("code", "values"),
    [
        (277, (1, 1)),
        (278, ()),
        (339, ()),
        (317, (0,)),
        (530, (2, 2)),
        (32997, (0,)),
        (33628, (1, 1)),
    ],
)
def test_odd_tags_that_pillow_passes_over(path, code, values, dtype):
    frames = noise((3, 20, 30), dtype)
    if code == 339 and dtype == "f4":
        frames = frames.view("i4") & 0xFFFF  # Without the tag, samples are whole numbers.
    append_pages(path, frames, metadata=None, extratags=[(65000, "H", 1, 1)])
    with tifffile.TiffFile(path) as tiff:
        places = [page.tags.get(code, page.tags[65000]).offset for page in tiff.pages]
    for place in places:
        patch(path, place, struct.pack("<HHI2H", code, 3, len(values), *(*values, 0, 0)[:2]))
    assert_reads(path, frames)


def test_previews_are_skipped_but_another_size_is_named(path):
    tifffile.imwrite(path, STACK[0, :5, :6], subfiletype=1, metadata=None)
    append_pages(path, STACK, metadata=None)
    assert_reads(path, STACK)
    append_pages(path, [STACK[0].T], metadata=None)
    assert_refused(path, "page 9 is 30 × 20")


def test_print_resolution_is_no_pixel_size(path):
    tifffile.imwrite(path, STACK, resolution=(300, 300), resolutionunit="inch")
    assert assert_reads(path, STACK).pixel_size is None
    tifffile.imwrite(path, STACK, resolution=(5000, 2500), resolutionunit="centimeter")
    assert assert_reads(path, STACK).pixel_size == pytest.approx((4, 2))


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "zstd"])
@pytest.mark.parametrize(("side", "cause"), [(60_000, "100 megapixels"), (9000, "cannot hold")])
def test_false_sizes(path, compression, side, cause):
    tifffile.imwrite(path, STACK[0], compression=compression, metadata=None)
    with tifffile.TiffFile(path) as tiff:
        places = [tiff.pages.first.tags[code].valueoffset for code in (256, 257)]
    for place in places:
        patch(path, place, struct.pack("<I", side))
    assert_refused(path, cause)


def test_pages_that_link_in_a_circle(path):
    append_pages(path, STACK)
    with tifffile.TiffFile(path) as tiff:
        link, second = tiff.pages.next_page_offset, tiff.pages[1].offset
    patch(path, link, struct.pack("<I", second))
    assert_reads(path, STACK, warning="7 whole frames")
