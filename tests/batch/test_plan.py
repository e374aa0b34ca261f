import numpy as np
import pytest
import rig

import napari_oem as oem
from napari_oem.batch.plan import plan

FRAME = np.zeros((8, 8), np.uint8)
STACK = np.zeros((3, 8, 8), np.uint8)


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(tmp_path, **files):
    for name, frames in files.items():
        rig.write(tmp_path / name, frames)


def jobs(inputs, output, **options):
    planned = plan(inputs, output, **options)
    return {out.as_posix(): [file.name for file in clip.files] for clip, out in planned.jobs}


def test_single_frames_are_one_clip_in_natural_order_without_their_flat(tmp_path):
    make(tmp_path / "run", **{f"{name}.tif": FRAME for name in ("f10", "f2", "flat", "._f2")})
    (tmp_path / "run" / "notes.txt").write_text("")
    options = {"other_inputs": [tmp_path / "run" / "flat.tif"]}
    assert jobs(["run"], "a.zarr", **options) == {"a.zarr": ["f2.tif", "f10.tif"]}
    assert jobs(["run"], "out", **options) == {"out/run.tif": ["f2.tif", "f10.tif"]}


def test_stacks_and_subfolders_are_clips_of_their_own(tmp_path):
    files = {"a.tif": STACK, "snap.tif": FRAME, "day/b.ome.tif": STACK}
    make(tmp_path / "in", **files, **{"day/run/1.tif": FRAME, "day/run/2.tif": FRAME})
    assert jobs(["in"], "out", output_format="zarr") == {
        "out/a.zarr": ["a.tif"],
        "out/snap.zarr": ["snap.tif"],
        "out/day/b.zarr": ["b.ome.tif"],
        "out/day/run.zarr": ["1.tif", "2.tif"],
    }
    with pytest.raises(oem.InputError, match="separate clips"):
        plan(["in"], "out.tif")


def test_named_frames_are_one_clip_for_a_file_and_each_their_own_for_a_folder(tmp_path):
    make(tmp_path, **{"a.tif": FRAME, "b.tif": FRAME})
    assert jobs(["a.tif", "b.tif"], "c.tif") == {"c.tif": ["a.tif", "b.tif"]}
    assert list(jobs(["a.tif", "b.tif"], "run_2.5")) == ["run_2.5/a.tif", "run_2.5/b.tif"]


def test_a_labs_other_files_do_not_break_up_its_frames(tmp_path):
    make(tmp_path / "run", **{"1.tif": FRAME, "2.tif": FRAME, "dark/1.tif": FRAME})
    (tmp_path / "run" / "camera.bin").write_bytes(b"settings")
    with pytest.warns(oem.OEMWarning, match="camera.bin"):
        assert jobs(["run"], "a.tif") == {"a.tif": ["1.tif", "2.tif"]}


def test_no_two_clips_share_an_output(tmp_path):
    names = ("a.tif", "A.tiff", "a.ome.tif", "a_uncertainty.tif")
    make(tmp_path / "in", **dict.fromkeys(names, STACK))
    outputs = [name.lower() for name in jobs(["in"], "out")]
    outputs += [name.replace(".tif", "_uncertainty.tif") for name in outputs]
    assert len(set(outputs)) == 8


def test_earlier_results_among_the_inputs_are_not_restored_again(tmp_path):
    rig.write(tmp_path / "in" / "a.tif", rig.clip(2))
    rig.write(tmp_path / "in" / "b.tif", rig.clip(2))
    oem.restore_files("in", rig.calibration(), "in/first")
    assert list(jobs(["in"], "in/second")) == ["in/second/a.tif", "in/second/b.tif"]


def test_a_link_back_up_the_tree_is_not_followed_for_ever(tmp_path):
    make(tmp_path / "in", **{"a.tif": STACK})
    try:
        (tmp_path / "in" / "again").symlink_to(tmp_path / "in")
    except OSError:
        pytest.skip("this system makes no links")
    assert list(jobs(["in"], "out")) == ["out/a.tif"]


@pytest.mark.parametrize(
    ("output", "output_format", "cause"),
    [("out.png", None, "format"), ("out.tif", "zarr", r"\.zarr"), ("out", None, "holds no frames")],
)
def test_a_plan_that_cannot_work_is_refused(tmp_path, output, output_format, cause):
    (tmp_path / "empty").mkdir()
    with pytest.raises(oem.InputError, match=cause):
        plan(["empty"], output, output_format=output_format)


def test_a_stack_for_each_channel_is_one_clip_among_others(tmp_path):
    names = ["ChanA.tif", "ChanB.tif", "mouse_1.tif", "mouse_2.tif"]
    files = [rig.write(tmp_path / name, np.ones((5, 8, 8), np.uint8)) for name in names]
    for inputs in ([tmp_path], files):
        clips = [clip for clip, _ in plan(inputs, tmp_path / "out").jobs]
        assert [clip.open({}).frames.shape for clip in clips] == [(5, 8, 8, 2), *[(5, 8, 8)] * 2]


def test_a_stack_of_flats_does_not_break_up_the_frames_beside_it(tmp_path):
    rig.write(tmp_path / "flat.tif", np.ones((5, 8, 8), np.uint8))
    for number in range(3):
        rig.write(tmp_path / f"frame_{number}.tif", np.ones((8, 8), np.uint8))
    [(clip, _)] = plan([tmp_path], tmp_path / "out").jobs
    with pytest.warns(oem.OEMWarning, match="flat"):
        assert clip.open({}).count == 3
