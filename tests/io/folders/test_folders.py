"""Folders as acquisition software leaves them."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from reading import assert_reads, assert_refused, cut, noise

import napari_oem as oem
from napari_oem.io.folders.order import in_natural_order

CLIP = noise((3, 12, 16, 2))
GREY = CLIP[..., 0]


def save(folder, names, frames):
    for name, frame in zip(names, frames, strict=True):
        tifffile.imwrite(folder / f"{name}.tif", frame, photometric="minisblack")


def save_channels(folder, name_of, clip=CLIP):
    for t, c in np.ndindex(len(clip), clip.shape[-1]):
        save(folder, [name_of(t, c)], [clip[t, ..., c]])


@pytest.mark.parametrize(
    "names",
    [
        "t_0.0s t_0.125s t_0.25s t_0.5s t_1s t_1.5s t_10.05s",
        "t0,05 t0,1 t0,15 t0,2",
        "t_0p25 t_0p5 t_1",
        "z_-10 z_-2 z_-1.5 z_-0.25 z_0 z_1",
        "z_-3 z_-2 z_-1",
        "z-2 z-1 z0 z1",
        "-2 -1 0 1",
        "f-1 f-2 f-10",
        "f-0.25 f-0.5 f-1.0",
        "run1.1 run1.2 run1.9 run1.10 run1.11 run2.1",
        "2024-01-09_9.59.59.5 2024-01-09_10.0.0.25 2024-01-10_1.0.0.0",
        "a_1e-05 a_0.0001 a_0.5",
        "run run_1 run_2 run_10",
    ],
)
def test_order(names):
    paths = [Path(f"{name}.tif") for name in names.split()]
    assert in_natural_order(paths[::-1]) == paths


@given(st.sets(st.integers(-5000, 5000), min_size=2), st.sampled_from(["{}", "{:.3f}", "{:g}"]))
def test_printed_numbers_sort_as_numbers(eighths, style):
    paths = [Path(f"t_{style.format(each / 8)}s.png") for each in sorted(eighths)]
    assert in_natural_order(sorted(paths)) == paths


@pytest.mark.parametrize(
    "name_of",
    [
        lambda t, c: f"img_channel{c:03}_position000_time{t:09}_z000",
        lambda t, c: f"img_{t:09}_{['Cy5_long', 'GFP 2'][c]}_000",
        lambda t, c: f"Chan{'AB'[c]}_001_001_001_{t + 1:03}",
        lambda t, c: f"Chan{'AB'[c]}_{t + 9}",
        lambda t, c: f"C57_TSeries-001_Cycle00001_Ch{c + 2}_{t + 1:06}.ome",
        lambda t, c: f"Series004_t{t:02}_z0_ch{c:02}",
        lambda t, c: f"lung_t{t + 1:03}c{c + 1}",
        lambda t, c: f"lung_w{c + 1}{['GFP', 'RFP'][c]}_s1_t{t + 9}",
        lambda t, c: f"{1000 + 40 * t + 3 * c}ms_ch{c}",
    ],
)
def test_channels_are_not_time(tmp_path, name_of):
    save_channels(tmp_path, name_of)
    assert_reads(tmp_path, CLIP)
    second = assert_reads(list(tmp_path.iterdir()), CLIP).channel_names[1]
    assert_reads(tmp_path, CLIP[..., 1], choose={"channel": second})


@pytest.mark.parametrize(
    "names", ["c1 c2 c3", "s1 s2 s3", "f1_z5 f2_z7 f3_z8", "f1_z5 f2_z7 f3_z5", "a b c"]
)
def test_a_counter_or_a_logged_value_is_no_axis(tmp_path, names):
    save(tmp_path, names.split(), GREY)
    assert_reads(tmp_path, GREY)


def test_micro_managers_notes_name_and_order_the_channels(tmp_path):
    (position := tmp_path / "Pos0").mkdir()
    save_channels(position, lambda t, c: f"img_{t:09}_{['GFP', 'Cy5'][c]}_000")
    (position / "metadata.txt").write_text(json.dumps({"Summary": {"ChNames": ["GFP", "Cy5"]}}))
    assert assert_reads(tmp_path, CLIP).channel_names == ("GFP", "Cy5")


def test_a_stack_for_each_channel(tmp_path):
    save(tmp_path, ["run_Ch1", "run_Ch2"], [GREY, CLIP[:2, ..., 1]])
    assert_reads(tmp_path, CLIP[:2], warning="2 whole frames of the 3")


def test_a_missing_file_shifts_no_channel(tmp_path):
    save_channels(tmp_path, lambda t, c: f"Chan{'AB'[c]}_001_001_001_{t + 1:03}")
    (tmp_path / "ChanB_001_001_001_002.tif").unlink()
    assert_reads(tmp_path, CLIP[::2], warning="another channel for ChanA_001_001_001_002.tif")


def test_more_channels_than_the_limit(tmp_path):
    save_channels(tmp_path, lambda t, c: f"t{t}_ch{c}", clip := noise((2, 12, 16, 5)))
    assert_reads(tmp_path, clip[..., 0], warning="--choose channel=1")
    assert_reads(tmp_path, clip[..., 4], choose={"channel": 4})


@pytest.mark.parametrize(
    ("key", "second", "name_of"),
    [
        ("position", 1, lambda t, n: f"img_channel000_position{n:03}_time{t:09}_z000"),
        ("z", 1, lambda t, n: f"img_channel000_position000_time{t:09}_z{n:03}"),
        ("z", 1, lambda t, n: f"img_{t:09}_Default_{n:03}"),
        ("z", 2, lambda t, n: f"ChanA_001_001_{n + 1:03}_{t + 1:03}"),
        ("position", "002_001", lambda t, n: f"ChanA_{n + 1:03}_001_001_{t + 1:03}"),
        ("z", 2, lambda t, n: f"run_Cycle{t + 1:05}_Ch1_{n + 1:06}.ome"),
    ],
)
def test_positions_and_planes_are_not_time(tmp_path, key, second, name_of):
    save_channels(tmp_path, name_of)
    (tmp_path / "run.xml").write_text('<PVScan><Sequence type="TSeries ZSeries Element">')
    (choice,) = assert_reads(tmp_path, GREY, warning=f"--choose {key}={second}").choices
    assert choice.answers[1:] == (str(second), "all")
    assert_reads(tmp_path, CLIP[..., 1], choose={key: second})
    assert len(oem.read_frames(tmp_path, choose={key: "all"})) == 6
    assert_refused(tmp_path, f"no {key} '9'.*{second}", choose={key: 9})


@pytest.mark.parametrize(
    "beside",
    [
        "flat",
        "frame_Background",
        "DarkFrame_1 DarkFrame_2",
        "AVG_frame",
        "usaf",
        "frame_1 - Copy",
        "frame_x",
        "frame",
    ],
)
def test_what_was_saved_beside_the_frames_is_left_out(tmp_path, beside):
    names = beside.split() if "Dark" in beside else [beside]
    save(tmp_path, ["frame_01", "frame_02", "frame_03"], GREY)
    save(tmp_path, names, CLIP[: len(names), ..., 1])
    assert_reads(tmp_path, GREY, warning=names[0])
    assert len(oem.read_frames(tmp_path, choose={"files": "all"})) == 3 + len(names)


def test_a_flat_beside_one_stack_and_thorimages_preview(tmp_path):
    save(tmp_path, ["clip", "flat_1", "flat_2"], [GREY, *CLIP[:2, ..., 1]])
    assert_reads(tmp_path, GREY, warning="flat_1.tif, flat_2.tif")
    assert_reads(tmp_path, CLIP[:2, ..., 1], choose={"files": "flat_#"})
    (thor := tmp_path / "thor").mkdir()
    save_channels(thor, lambda t, c: f"Chan{'AB'[c]}_001_001_001_{t + 1:03}")
    save(thor, ["ChanA_Preview", "ChanB_Preview"], GREY[:2])
    assert_reads(thor, CLIP)


@pytest.mark.parametrize(
    "names",
    ["dark_1 dark_2 dark_3 dark_4", "Image Image_(2) Image_(3) Image_(4)", "f_1 f_2_lit f_3 f_4"],
)
def test_frames_with_unusual_names_are_kept(tmp_path, names):
    save(tmp_path, names.split(), frames := noise((4, 12, 16)))
    assert_reads(tmp_path, frames)


@pytest.mark.parametrize("names", ["1 2 3", "max_1 max_2 max_3", "flat_1 flat_2 flat_3"])
def test_one_stray_picture_does_not_displace_a_series(tmp_path, names):
    save(tmp_path, [*names.split(), "usaf"], [*GREY, GREY[0]])
    assert_reads(tmp_path, GREY, warning="usaf.tif")


def test_brukers_cycles_without_their_description(tmp_path):
    save_channels(tmp_path, lambda t, n: f"run_Cycle{t + 1:05}_Ch1_{n + 1:06}.ome")
    run = np.moveaxis(CLIP, -1, 1).reshape(6, 12, 16)
    assert_reads(tmp_path, run, warning="--choose z=1")
    (tmp_path / "run.xml").write_text('<PVScan><Sequence type="TSeries Timed Element">')
    assert_reads(tmp_path, run)


@pytest.mark.parametrize("names", ["0p0 0p5 1p0 1p5", "1m5s0 1m5s5 1m6s0 1m6s5"])
def test_a_time_is_no_position(tmp_path, names):
    save(tmp_path, names.split(), frames := noise((4, 12, 16)))
    assert_reads(tmp_path, frames)


def test_a_folder_for_each_position(tmp_path):
    for number in range(2):
        (tmp_path / f"Pos{number}").mkdir()
    save_channels(tmp_path, lambda t, n: f"Pos{n}/img_{t:09}_GFP_000")
    assert_refused(tmp_path, "may be Pos0, Pos1")
    assert_reads(list(tmp_path.glob("*/*.tif")), GREY, warning="--choose position=Pos1")


def test_two_series_are_told_and_can_be_chosen(tmp_path):
    save_channels(tmp_path, lambda t, c: f"{['green', 'red'][c]}_{t}")
    assert_reads(tmp_path, np.concatenate([GREY, CLIP[..., 1]]), warning="2 series")
    assert_reads(tmp_path, CLIP[..., 1], choose={"files": "red_#"})


def test_the_picture_that_is_being_written_is_left_out(tmp_path):
    save(tmp_path, ["f1", "f2", "f3"], GREY)
    cut(tmp_path / "f3.tif", 100)
    assert_reads(tmp_path, GREY[:2], warning="f3.tif, which is unfinished")


@pytest.mark.parametrize("choose", ["z=1", {"depth": 1}, {"planes": "three"}])
def test_nonsense_choices(tmp_path, choose):
    with pytest.raises(oem.InputError, match="hoose"):
        oem.read_frames(tmp_path, choose=choose)
