import csv

import numpy as np
import pytest
import rig
import tifffile

import napari_oem as oem
from napari_oem.io.frames import open_recording
from napari_oem.io.tables.shifts import read_shifts
from napari_oem.simulation import tissue


def table(path):
    with path.open() as file:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


def test_fuse_gives_what_python_gives_and_takes_its_own_table_back(cli, folder):
    clip = rig.clip(4)
    clip[2] = 0
    rig.write(folder / "clip.tif", clip)
    said = cli("fuse clip.tif --flat flat.tif --upsample 2 --pixel-size 3 -o out.tif")
    assert "3 of 4 frames" in said.out and "Left out frame 2" in said.errors
    with pytest.warns(oem.OEMWarning):
        expected = oem.fuse(clip, rig.calibration(), upsample=2)
    assert np.array_equal(tifffile.imread("out.tif"), expected.image)
    assert np.array_equal(tifffile.imread("out_uncertainty.tif"), expected.uncertainty, True)
    assert open_recording("out.tif").pixel_size == (1.5, 1.5)
    assert [row["frame"] for row in table(folder / "out_path.csv")] == [0, 1, 3]

    cli("fuse clip.tif --flat flat.tif --shifts out_path.csv --frame-range 1:4:2 -o again.zarr")
    last = table(folder / "again_path.csv")[-1]
    assert last["frame"] == 3
    assert np.allclose((last["row"], last["column"]), expected.shifts[3] - expected.shifts[1])


def test_a_window_writes_a_clip_with_its_times(cli, folder):
    cli("fuse clip.tif --flat flat.tif --window 3 --frame-rate 10 -o out.tif")
    expected = oem.fuse(rig.clip(3), rig.calibration(), window=3)
    assert np.array_equal(rig.pixels("out.tif"), expected.image.compute())
    assert np.allclose(open_recording("out.tif").frame_times, [0, 0.1, 0.2])
    assert not (folder / "out_path.csv").exists()


def test_a_turning_path_is_saved_whole_and_taken_back(cli, folder):
    scene, turn = tissue((200, 200), alveolus=30), [0, 2, 4, 6]
    rig.write(folder / "turn.tif", rig.probe().frame(scene, (20, 20), turn=turn))
    cli("fuse turn.tif --flat flat.tif --no-adaptive -o out.tif")
    expected = oem.fuse(rig.pixels("turn.tif"), rig.calibration(), adaptive=False)
    assert np.allclose(read_shifts(folder / "out_path.csv", range(4)), expected.transforms)
    cli("fuse turn.tif --flat flat.tif --no-adaptive --shifts out_path.csv -o again.tif")
    assert np.allclose(tifffile.imread("again.tif"), expected.image, atol=0.01)
    said = cli("fuse turn.tif --flat flat.tif --motion shift -o slid.tif")
    assert "The frames turn by up to" in said.errors


def test_a_group_writes_a_picture_a_scan_and_the_scan_for_next_time(cli, folder):
    scene, scan = tissue((200, 200), alveolus=30), [(0, 0), (0, 2.5), (2.5, 1)]
    frames = np.concatenate([rig.probe().frame(scene[top:], scan) for top in (0, 30, 60)])[:-1]
    rig.write(folder / "scans.tif", frames)
    said = cli("fuse scans.tif --flat flat.tif --group 3 --frame-rate 30 -o out.tif")
    assert "2 scans" in said.out and "frames 6–7: no whole scan" in said.errors
    assert np.allclose(open_recording("out.tif").frame_times, [0, 0.1])
    later = "--frame-range 3:6 --group 3 --shifts out_path.csv"
    cli(f"fuse scans.tif --flat flat.tif {later} -o later.tif")
    assert np.abs(rig.pixels("later.tif")[0] - rig.pixels("out.tif")[1]).mean() < 0.003
    both = cli("fuse scans.tif --flat flat.tif --group 3 --window 3 -o no.tif", status=2)
    assert "not both" in both.errors


def test_mosaic_writes_every_piece_and_replaces_none_unasked(cli, folder):
    shifts = [(0, 0), (2, 12), (4, 24), (250, 200), (260, 205)]
    rig.write(folder / "sweep.tif", rig.probe().frame(tissue((400, 400), alveolus=30), shifts))
    said = cli("mosaic sweep.tif --flat flat.tif -o out.tif")
    assert "lost after frame 2" in said.errors
    with pytest.warns(oem.OEMWarning):
        first, second = oem.mosaic(rig.pixels("sweep.tif"), rig.calibration()).pieces
    assert np.array_equal(tifffile.imread("out.tif"), first.image)
    assert np.array_equal(tifffile.imread("out_piece1_uncertainty.tif"), second.uncertainty, True)
    assert [row["piece"] for row in table(folder / "out_path.csv")] == [0, 0, 0, 1, 1]

    again = "mosaic sweep.tif --flat flat.tif --frame-range :3 -o out.tif"
    assert "out_piece1.tif is from an earlier run" in cli(again, "--overwrite").errors
    for name in ("out.tif", "out_uncertainty.tif", "out_path.csv"):
        (folder / name).unlink()
    assert "out_piece1.tif already exists" in cli(again, status=2).errors


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("row,column\n0,0\n1,1\n", "2 shifts for 3 frames"),
        ("frame,x,y\n0,0,0\n0,1,1\n", "number once"),
        ("frame,x,y\n0,0,0\n1.5,1,1\n", "number once"),
        ("x,y,row_by_row\n0,0,1\n1,1,1\n2,2,1\n", "part of a turn"),
        ("a,b\n0,0\n1,1\n2,2\n", "row and column"),
    ],
)
def test_a_bad_table_of_shifts_is_named_and_nothing_is_written(cli, folder, text, says):
    (folder / "stage.csv").write_text(text)
    before = rig.names_in(folder)
    errors = cli("fuse clip.tif --flat flat.tif --shifts stage.csv -o out.tif", status=2).errors
    assert "stage.csv" in errors and says in errors and "--core-columns" not in errors
    assert rig.names_in(folder) == before
