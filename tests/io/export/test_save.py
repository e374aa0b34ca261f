import json
from pathlib import Path
from types import SimpleNamespace

import av
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

import napari_oem as oem
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording

VERSION_1 = Path(__file__).parent / "version_1"
SHAPES = [(9, 7), (9, 7, 2), (9, 7, 3), (3, 9, 7), (1, 9, 7), (4, 9, 7, 3), (3, 9, 7, 4)]


def noise(shape, dtype=np.float32):
    return (np.random.default_rng(0).random(shape) * 200).astype(dtype)


def decoded(path):
    with av.open(str(path)) as movie:
        frames = [frame.to_ndarray(format="rgb24") for frame in movie.decode(video=0)]
        return np.array(frames).astype(float), movie.streams.video[0].average_rate


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr"])
@pytest.mark.parametrize("shape", SHAPES)
def test_pixels_come_back_exactly(tmp_path, shape, suffix):
    image = noise(shape)
    image.flat[5] = np.nan
    frames = oem.read_frames(oem.save_image(tmp_path / f"é a{suffix}", image))
    assert frames.dtype == np.float32
    np.testing.assert_array_equal(frames, image if shape[0] != 9 else image[None])


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i4", "i8", "f2", "f8", "?"])
def test_values_of_any_type_are_kept(tmp_path, dtype):
    image = noise((2, 9, 7), dtype)
    np.testing.assert_array_equal(tifffile.imread(oem.save_image(tmp_path / "a.tif", image)), image)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_facts_come_back_through_the_reader(tmp_path, suffix):
    names, times = ['<µ & "a">', "=B1 {x}"], [0.0, 0.1, 0.35]
    path = oem.save_image(
        tmp_path / f"a{suffix}",
        noise((3, 9, 7, 2)),
        pixel_size=(0.5, 0.75),
        frame_times=times,
        channel_names=names,
        settings={"λ": np.float32(0.5), "prior": oem.Coupling(alpha=1.0), "x": np.nan},
    )
    recording = open_recording(path)
    assert recording.pixel_size == pytest.approx((0.5, 0.75))
    assert list(recording.frame_times) == pytest.approx(times)
    assert list(recording.channel_names) == names
    settings = read_record(path)["settings"]
    assert (settings["λ"], settings["prior"]["alpha"], settings["x"]) == (0.5, 1.0, None)


def test_other_programs_see_ome(tmp_path):
    image, facts = noise((3, 9, 7, 2)), {"pixel_size": (2, 3), "frame_times": [0, 0.5, 1]}
    with tifffile.TiffFile(oem.save_image(tmp_path / "a.tif", image, **facts)) as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "TCYX")
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeY"], pixels["PhysicalSizeX"]) == (2, 3)
    assert [plane["DeltaT"] for plane in pixels["Plane"]] == [0, 0, 0.5, 0.5, 1, 1]

    group = zarr.open_group(oem.save_image(tmp_path / "a.zarr", image, **facts), mode="r")
    [multiscale] = group.attrs["multiscales"]
    [dataset] = multiscale["datasets"]
    assert [axis["name"] for axis in multiscale["axes"]] == list("tcyx")
    assert dataset["coordinateTransformations"][0]["scale"] == [0.5, 1, 2, 3]
    np.testing.assert_array_equal(group[dataset["path"]][:], np.moveaxis(image, -1, 1))


def test_a_stack_too_large_for_classic_tiff_becomes_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_oem.io.export.ome_tiff._CLASSIC_TIFF_BYTES", 2000)
    for shape, is_big in (((9, 7), False), ((3, 9, 7), True)):
        path = oem.save_image(tmp_path / "a.tif", noise(shape), overwrite=True)
        with tifffile.TiffFile(path) as tiff:
            assert tiff.is_bigtiff == is_big
            np.testing.assert_array_equal(tiff.asarray(), noise(shape))


def test_mp4_has_every_frame_one_grey_scale_and_the_clips_rate(tmp_path):
    levels = np.linspace(0, 1, 7)
    clip = np.ones((7, 33, 35)) * levels[:, None, None] * 1e-3
    path = oem.save_image(tmp_path / "a: b.mp4", clip, frame_times=np.arange(7) / 12)
    frames, rate = decoded(path)
    assert (frames.shape, rate) == ((7, 34, 36, 3), 12)
    np.testing.assert_allclose(frames[:, 10, 10, 1], 255 * levels, atol=3)


def test_mp4_keeps_colours(tmp_path):
    clip = np.ones((2, 32, 32, 3)) * [1.0, 0.5, 0.1]
    frames, _ = decoded(oem.save_image(tmp_path / "a.mp4", clip))
    np.testing.assert_allclose(frames[1, 9, 9], [255, 128, 26], atol=4)


def test_a_restoration_becomes_two_files(tmp_path):
    result = SimpleNamespace(image=da.from_array(noise((2, 9, 7))), uncertainty=np.ones((2, 9, 7)))
    paths = oem.save_restoration(tmp_path / "a.b.ome.tif", result)
    assert [path.name for path in paths] == ["a.b.ome.tif", "a.b_uncertainty.ome.tif"]
    np.testing.assert_array_equal(tifffile.imread(paths[0]), result.image)
    np.testing.assert_array_equal(tifffile.imread(paths[1]), result.uncertainty)
    assert [read_record(path)["content"] for path in paths] == ["image", "uncertainty"]


@pytest.mark.parametrize(
    ("image", "facts", "cause"),
    [
        (np.ones(5), {}, "shape"),
        (np.ones((0, 5, 5)), {}, "shape"),
        (np.ones((2, 2, 5, 5)), {}, "shape"),
        (np.ones((5, 5), complex), {}, "complex"),
        (np.ones((5, 5)), {"pixel_size": 0}, "pixel_size"),
        (np.ones((2, 5, 5)), {"frame_times": [0]}, "frame_times"),
        (np.ones((5, 5, 2)), {"channel_names": ["a"]}, "channel_names"),
        (np.ones((5, 5)), {"settings": {"a": object()}}, "settings"),
    ],
)
def test_what_cannot_be_stored_is_refused(tmp_path, image, facts, cause):
    with pytest.raises(oem.InputError, match=cause):
        oem.save_image(tmp_path / "a.tif", image, **facts)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["result.tif", "result.zarr", "result.mp4"])
@pytest.mark.filterwarnings("ignore:.*lossy")
def test_version_1_results_still_open(name):
    record = read_record(VERSION_1 / name)
    assert (record["format_version"], record["settings"]) == (1, {"method": "vb"})
    recording = open_recording(VERSION_1 / name)
    assert (recording.count, recording.frame_shape) == (2, (16, 16))
    if not name.endswith("mp4"):
        np.testing.assert_array_equal(recording.frames, np.arange(512).reshape(2, 16, 16))
        assert (recording.pixel_size, list(recording.frame_times)) == ((0.5, 0.5), [0, 0.1])


def test_a_newer_result_is_named_and_never_replaced(tmp_path):
    path = oem.save_image(tmp_path / "a.zarr", noise((9, 7)))
    attributes = json.loads((path / ".zattrs").read_text())
    attributes["napari_oem"]["format_version"] = 3
    (path / ".zattrs").write_text(json.dumps(attributes))
    with pytest.raises(oem.InputError, match=r"a\.zarr.*version 3"):
        oem.save_image(path, noise((9, 7)), overwrite=True)
