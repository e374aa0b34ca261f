"""What a result says of itself, to us and to other programs."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

import napari_oem as oem
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording

VERSION_2 = Path(__file__).parent / "version_2"
VIEW = {"scale": (0.5, 0.5), "offset": (-3.0, 4.5), "pixel_size": (0.25, 0.25), "adaptive": True}


def ramp(*shape):
    return np.arange(np.prod(shape), dtype=np.float32).reshape(shape)


def picked(record, names):
    return {name: record[name] for name in names}


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".mp4"])
def test_a_result_brings_its_own_grid_and_prior(tmp_path, suffix):
    grid = {"step": 0.5, "origin": np.array([-3, 4.5]), "pixel_size": 0.25, "adaptive": np.True_}
    result = SimpleNamespace(image=ramp(8, 8), uncertainty=np.full((8, 8), 0.125), **grid)
    paths = oem.save_restoration(tmp_path / f"a{suffix}", result, contrast_limits=(2, 30))
    limits = [None] if suffix == ".mp4" else [[(2, 30)], [(0, 0.125)]]
    assert [read_record(path)["contrast_limits"] for path in paths] == limits
    for path, role in zip(paths, ("picture", "uncertainty"), strict=False):
        assert picked(read_record(path), [*VIEW, "role"]) == VIEW | {"role": role}


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_contrast_fits_each_channel_of_a_clip_that_is_dark_but_for_a_moment(tmp_path, suffix):
    clip = np.full((40, 8, 8, 2), 0.01, np.float32)
    clip[17] = [5, 200]
    record = read_record(oem.save_image(tmp_path / f"a{suffix}", clip))
    assert (record["contrast_limits"], record["role"]) == ([(0, 5), (0, 200)], None)


def test_ome_xml_is_utf_8_without_entities(tmp_path):
    names = ["λ 488", "😀 &#10;"]
    path = oem.save_image(tmp_path / "a.tif", ramp(8, 8, 2), pixel_size=2, channel_names=names)
    written = path.read_bytes()
    assert b"&#" not in written
    assert all(text.encode() in written for text in ('Unit="µm"', "λ 488", "😀"))
    assert list(open_recording(path).channel_names) == names


def test_colours_are_planes_that_imagej_can_count(tmp_path):
    clip = ramp(5, 8, 8, 3)
    path = oem.save_image(tmp_path / "a.tif", clip, pixel_size=2, contrast_limits=(0, 9))
    with tifffile.TiffFile(path) as tiff:
        assert [page.shape for page in tiff.pages] == [(8, 8)] * 15
        wanted = {"channels": 3, "frames": 5, "unit": "um", "min": 0, "max": 9}
        assert picked(tiff.imagej_metadata, wanted) == wanted
    recording = open_recording(path)
    assert recording.is_rgb
    np.testing.assert_array_equal(recording.frames, clip)


def test_other_programs_see_the_offset_in_micrometres(tmp_path):
    with tifffile.TiffFile(oem.save_image(tmp_path / "a.tif", ramp(8, 8), **VIEW)) as tiff:
        plane = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]["Plane"]
    assert (plane["PositionY"], plane["PositionX"]) == (-1.5, 2.25)
    store = oem.save_image(tmp_path / "a.zarr", ramp(8, 8), **VIEW)
    [dataset] = json.loads((store / ".zattrs").read_text())["multiscales"][0]["datasets"]
    assert dataset["coordinateTransformations"][1]["translation"] == [-1.5, 2.25]


@pytest.mark.parametrize(
    "facts",
    [
        {"role": "raw"},
        {"scale": 0},
        {"offset": (1, np.nan)},
        {"contrast_limits": (1, 1)},
        {"contrast_limits": [(0, 1)] * 3},
    ],
)
def test_a_view_that_makes_no_sense_is_refused(tmp_path, facts):
    with pytest.raises(oem.InputError, match=next(iter(facts))):
        oem.save_image(tmp_path / "a.tif", ramp(8, 8, 2), **facts)


@pytest.mark.parametrize("damage", [{"scale": "wide"}, {"settings": 3}, {"format_version": None}])
def test_a_damaged_record_costs_no_pixels(tmp_path, damage):
    store = oem.save_image(tmp_path / "a.zarr", ramp(8, 8))
    attributes = json.loads((store / ".zattrs").read_text())
    attributes["napari_oem"] |= damage
    (store / ".zattrs").write_text(json.dumps(attributes))
    assert read_record(store) is None
    np.testing.assert_array_equal(oem.read_frames(store)[0], ramp(8, 8))


@pytest.mark.parametrize("name", ["result.tif", "result.zarr", "result.mp4"])
@pytest.mark.filterwarnings("ignore:.*lossy")
def test_version_2_results_still_open(name):
    record, recording = read_record(VERSION_2 / name), open_recording(VERSION_2 / name)
    assert picked(record, [*VIEW, "role"]) == VIEW | {"role": "picture"}
    assert (record["format_version"], recording.count) == (2, 2)
    if not name.endswith("mp4"):
        assert (record["contrast_limits"], recording.is_rgb) == ([(0, 400)] * 3, True)
        np.testing.assert_array_equal(recording.frames, ramp(2, 8, 8, 3))
