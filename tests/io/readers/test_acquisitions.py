"""TIFF stacks as Micro-Manager and ScanImage write them."""

import json

import numpy as np
import pytest
import tifffile
from reading import assert_reads, noise

from napari_oem.io.folders.reader import stacks_among
from napari_oem.io.source import Options

CLIP = noise((5, 12, 16, 2))
PAGES = list(np.ndindex(5, 2))
NAMES = ("red", "green")


def save(path, planes, facts=None, **first):
    with tifffile.TiffWriter(path, ome=False) as file:
        for number, plane in enumerate(planes):
            tags = [(51123, "s", 0, json.dumps(facts[number]), False)] if facts else []
            file.write(plane, metadata=None, extratags=tags, **(first if not number else {}))
    return path


def save_ndtiff(path, pages):
    facts = [{"Axes": {"time": t, "channel": NAMES[c]}, "ElapsedTime-ms": 50 * t} for t, c in pages]
    return save(path, [CLIP[t, ..., c] for t, c in pages], facts)


def save_split_stack(folder, later="whole", tagged=True, stem="run_MMStack_Pos0"):
    """Three files, the first of which ends between the channels of a frame."""
    names = [f"{stem}{number}.ome.tif" for number in ("", "_1", "_2")]
    shares = [PAGES[:5], PAGES[5:9], PAGES[9:]]
    runs = "".join(
        f'<TiffData IFD="{page}" FirstT="{t}" FirstC="{c}" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:{name}</UUID></TiffData>'
        for name, share in zip(names, shares, strict=True)
        for page, (t, c) in enumerate(share)
    )
    image = f'<Image><Pixels DimensionOrder="XYCZT" SizeT="5" SizeC="2">{runs}</Pixels></Image>'
    pointer = f'<BinaryOnly MetadataFile="{names[0]}" UUID="urn:{names[0]}"/>'
    for name, share in zip(names, shares, strict=True):
        content = pointer if later == "pointer" and name != names[0] else image
        xml = None if later == "crashed" else f'<OME UUID="urn:{name}">{content}</OME>'
        facts = [{"FrameIndex": t, "ChannelIndex": c} for t, c in share] if tagged else None
        save(folder / name, [CLIP[t, ..., c] for t, c in share], facts, description=xml)
    return [folder / name for name in names]


def test_ndtiff_in_any_order_of_pages(tmp_path):
    recording = assert_reads(save_ndtiff(tmp_path / "a.tif", PAGES), CLIP)
    assert recording.channel_names == NAMES
    np.testing.assert_allclose(recording.frame_times, 0.05 * np.arange(5))
    shuffled = [PAGES[n] for n in (9, 2, 0, 5, 3, 1, 8, 4, 7, 6)]
    recording = assert_reads(save_ndtiff(tmp_path / "a.tif", shuffled), CLIP[..., ::-1])
    assert recording.channel_names == ("green", "red")
    assert_reads(save_ndtiff(tmp_path / "a.tif", PAGES[:-1]), CLIP[:4], warning="4 whole frames")


def test_ndtiff_in_two_files(tmp_path):
    first = save_ndtiff(tmp_path / "a_NDTiffStack.tif", PAGES[:5])
    second = save_ndtiff(tmp_path / "a_NDTiffStack_1.tif", PAGES[5:])
    for path in (first, second, tmp_path):
        assert_reads(path, CLIP)


def test_ndtiff_whose_axes_are_only_in_its_index(tmp_path):
    planes, index = [CLIP[t, ..., c] for t, c in PAGES], b""
    for name, share in (("a_NDTiffStack.tif", slice(5)), ("a_NDTiffStack_1.tif", slice(5, None))):
        save(tmp_path / name, planes[share], [{"Camera": "any"}] * 5)
        for t, c in PAGES[share]:
            for text in (json.dumps({"time": t, "channel": NAMES[c]}), name):
                index += len(text).to_bytes(4, "little") + text.encode()
            index += bytes(32)
    assert_reads(tmp_path, np.stack(planes), warning="each page is read as a frame")
    (tmp_path / "NDTiff.index").write_bytes(index)
    assert_reads(tmp_path, CLIP)


@pytest.mark.parametrize("axis", ["position", "z"])
def test_positions_and_planes_in_page_tags(tmp_path, axis):
    facts = [{"Axes": {"time": t, axis: n - 1}} for t, n in PAGES]
    path = save(tmp_path / "a.tif", [CLIP[t, ..., n] for t, n in PAGES], facts)
    assert_reads(path, CLIP[..., 0], warning=f"--choose {axis}=0")
    assert_reads(path, CLIP[..., 1], choose={axis: 0})


@pytest.mark.parametrize(
    ("later", "tagged"), [("whole", False), ("whole", True), ("pointer", False), ("crashed", True)]
)
def test_a_split_stack_from_any_part(tmp_path, later, tagged):
    parts = save_split_stack(tmp_path, later, tagged)
    for path in (*parts, parts, tmp_path):
        assert_reads(path, CLIP)


def test_a_split_stack_that_was_renamed_or_lost_a_part(tmp_path):
    old = save_split_stack(tmp_path)
    parts = [part.rename(str(part).replace("run_MMStack_Pos0", "lung")) for part in old]
    assert_reads(parts[1], CLIP)
    assert_reads(tmp_path, CLIP)
    # Another recording's part under the lost one's name is not taken.
    save(parts[2], CLIP[:1, ..., 0], description='<OME UUID="urn:other"></OME>')
    assert_reads(parts[0], CLIP[:4], warning="lacks run_MMStack_Pos0_2.ome.tif")


def test_which_stacks_of_a_folder_belong_together(tmp_path):
    parts = tuple(save_split_stack(tmp_path))
    groups = ["a1_Ch1 a1_Ch2", "a2_Ch1 a2_Ch2", "ChanA ChanB", "lung_1", "lung_2", "c1", "c2"]
    expected = [tuple(tmp_path / f"{name}.tif" for name in each.split()) for each in groups]
    files = [*parts, *(file for group in expected for file in group)]
    assert stacks_among(files, Options()) == [parts, *expected]


def test_a_stack_for_each_position(tmp_path):
    save_split_stack(tmp_path, stem="run_MMStack_Pos1")
    save(tmp_path / "run_MMStack_Pos0.ome.tif", CLIP[..., 0])
    assert_reads(tmp_path, CLIP[..., 0], warning="--choose position=Pos1")
    assert_reads(tmp_path, CLIP, choose={"position": "Pos1"})


@pytest.mark.parametrize(
    "header",
    [
        {"description": "state.acq.numberOfChannelsSave=2\rstate.acq.numberOfZSlices=1\r"},
        {"description": "scanimage.SI4.channelsSave = [1;3]\n"},
        {"software": "SI.hChannels.channelSave = [1 2]\nSI.hStackManager.numSlices = 1\n"},
        {
            "software": "SI.hChannels.channelSave = [1;2]\nSI.hStackManager.enable = false\n"
            "SI.hStackManager.numSlices = 5\n"
        },
    ],
)
def test_scanimage_channels(tmp_path, header):
    planes = [CLIP[t, ..., c] for t, c in PAGES]
    assert_reads(save(tmp_path / "a.tif", planes, **header), CLIP)
    assert_reads(save(tmp_path / "a.tif", planes[:-1], **header), CLIP[:4], warning="4 whole")


def test_scanimage_with_one_channel_and_with_volumes(tmp_path):
    path, frames = tmp_path / "a.tif", noise((6, 12, 16))
    header = "SI.hChannels.channelSave = 2\n"
    assert_reads(save(path, frames, software=header), frames)
    header += "SI.hStackManager.numSlices = 2\nSI.hStackManager.framesPerSlice = 3\n"
    assert_reads(save(path, frames, software=header), frames[:3], warning="2 z planes")
    header += "SI.hFastZ.enable = true\nSI.hFastZ.numDiscardFlybackFrames = 1\n"
    assert_reads(save(path, frames, software=header), frames[1::3], choose={"z": 1})
