"""Files that version 0.1.0 wrote from its simulator open whole."""

import csv
from pathlib import Path

import numpy as np
import pytest
import rig
import tifffile

import napari_oem as oem
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
@pytest.mark.parametrize(("label", "role"), [("", "picture"), ("_uncertainty", "uncertainty")])
def test_a_result_keeps_its_pixels_and_facts(label, role, suffix):
    path = FILES / f"restored{label}{suffix}"
    recording, record = open_recording(path), read_record(path)
    np.testing.assert_array_equal(recording.frames, tifffile.imread(path.with_suffix(".tif")))
    assert (recording.pixel_size, list(recording.frame_times)) == ((0.5, 0.5), [0, 0.1])
    assert (record["format_version"], record["role"], record["adaptive"]) == (1, role, False)
    assert record["settings"]["learnt"][0]["converged"]


@pytest.mark.filterwarnings("ignore:.*loss")
def test_a_movie_shows_the_result():
    shown, restored = rig.pixels(FILES / "restored.mp4"), rig.pixels(FILES / "restored.tif")
    assert np.corrcoef(shown.ravel(), restored.ravel())[0, 1] > 0.99
    assert read_record(FILES / "restored.mp4")["role"] == "picture"


def test_interleaved_colour_and_a_fused_pictures_grid():
    colour = open_recording(FILES / "colour.tif")
    assert (colour.is_rgb, colour.pixel_size) == (True, (0.5, 0.5))
    np.testing.assert_array_equal(colour.read(0), np.arange(192).reshape(8, 8, 3))
    assert read_record(FILES / "colour.tif")["role"] is None
    fused = read_record(FILES / "fused.tif")
    assert (fused["scale"], fused["offset"]) == ((0.5, 0.5), (-3, 4.5))


def test_a_calibration_reads_the_same_values_and_gives_the_same_picture():
    calibration, raw = oem.load_calibration(FILES / "probe.oemcal"), rig.pixels(FILES / "raw.tif")
    assert calibration.coupling == oem.Coupling(alpha=0.45, beta=1.4)
    with (FILES / "restored_cores.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["axis-0"] == "0"]
    then = np.array(
        [[row[name] for name in ("axis-1", "axis-2", "observed")] for row in rows], float
    )
    np.testing.assert_array_equal(calibration.cores, then[:, :2])
    np.testing.assert_allclose(calibration.sample(raw[0]), then[:, 2], atol=1e-4)

    now = oem.restore(raw, calibration, adaptive=False)
    change = np.asarray(now.image) - rig.pixels(FILES / "restored.tif")
    in_uncertainties = (change / rig.pixels(FILES / "restored_uncertainty.tif"))[:, now.mask]
    assert np.sqrt(np.mean(in_uncertainties**2)) < 0.05
