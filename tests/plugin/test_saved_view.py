"""Saving, and coming back tomorrow: the scale, the contrast and the uncertainty."""

import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray
from napari.utils.notifications import notification_manager
from npe2 import PluginManager
from qtpy.QtCore import QTimer

import napari_oem as oem
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording
from napari_oem.plugin.forms import dialogs
from napari_oem.restoration.stack import lazy_stack

OURS = {"plugin": "napari-oem"}


def in_micrometres(layer, size):
    return str(layer.units[-1]) == "micrometer" and np.allclose(layer.scale[-2:], size)


def test_a_pixel_size_entered_once_reaches_every_layer_and_the_next_day(
    viewer, run, frame, lab, tmp_path, monkeypatch
):
    drawn = viewer.add_points([[10, 20]], name="mine")
    other_camera = viewer.add_image(lab.frame[:50], name="other")
    run("Restore", frame=frame, pixel_size="1", core_spacing="3", says="leave the other blank")
    widget = run("Restore", pixel_size="")
    size = 3 / widget.results[2].metadata["calibration"].pitch
    assert all(in_micrometres(each, size) for each in viewer.layers if each is not other_camera)
    assert tuple(other_camera.scale) == (1, 1)
    np.testing.assert_allclose(drawn.data_to_world((10, 20)), frame.data_to_world((10, 20)))
    assert (viewer.canvas.overlays if hasattr(viewer, "canvas") else viewer).scale_bar.visible
    assert run("Detect cores").results[0].metadata["calibration"].pixel_size == pytest.approx(size)

    run("Detect cores", pixel_size="0.25")
    run("Restore")
    assert all(in_micrometres(each, 0.25) for each in viewer.layers if each is not other_camera)
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: tmp_path / "probe.oemcal")
    widget.save_button.native.click()

    viewer.layers.clear()
    before = viewer.add_image(lab.frame)
    [cores] = viewer.open(tmp_path / "probe.oemcal", **OURS)
    after = viewer.add_image(lab.clip)
    assert all(in_micrometres(each, 0.25) for each in (before, cores, after))


@pytest.mark.parametrize("scale", [{}, {"pixel_size": "0.4"}])
@pytest.mark.parametrize("ending", [".ome.tif", pytest.param(".ome.zarr", marks=pytest.mark.slow)])
def test_a_finer_mosaic_and_its_path_reopen_as_they_were(
    viewer, run, references, lab, tmp_path, scale, ending
):
    viewer.add_image(lab.clip[:0:-1], name="lung")
    run("Detect cores", **scale)
    picture, uncertainty, path = run("Mosaic", upsample=2).results
    assert (picture.translate < -5 * picture.scale).all()
    picture.contrast_limits, picture.colormap, picture.gamma = (0.1, 0.6), "green", 0.8
    picture.save(str(tmp_path / f"out{ending}"), **OURS)
    path.save(str(tmp_path / "path.csv"), **OURS)
    assert read_record(tmp_path / f"out{ending}")["scale"] == (0.5, 0.5)

    viewer.layers.clear()
    reopened = viewer.open(tmp_path / f"out{ending}", **OURS)
    reopened += viewer.open(tmp_path / "path.csv", **OURS)
    for new, old in zip(reopened, (picture, uncertainty, path), strict=True):
        np.testing.assert_array_equal(new.data, old.data)
        np.testing.assert_allclose(new.extent.world, old.extent.world, atol=1e-6)
        assert (new.units, new.visible) == (old.units, old.visible)
    for new, old in zip(reopened[:2], (picture, uncertainty), strict=True):
        np.testing.assert_allclose(new.contrast_limits, old.contrast_limits)
        assert (new.colormap.name, new.gamma) == (old.colormap.name, old.gamma)
    assert list(reopened[2].features) == list(path.features)


def test_a_reopened_result_is_no_raw_frame(viewer, dock, run, frame, lab, calibration, tmp_path):
    paths = oem.save_restoration(tmp_path / "out.tif", oem.restore(lab.frame, calibration))
    [layer] = viewer.open(paths[1], **OURS)
    assert layer.colormap.name == "magma"
    assert dock("Restore").frame.value is frame
    assert layer not in dock("Restore").frame.choices
    run("Restore", frame=viewer.open(paths[0], **OURS)[0], says="is restored already")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("reader", ["napari-oem", "napari"])
def test_a_table_lies_on_its_picture(viewer, dock, tmp_path, order, reader):
    dock("Restore")
    points = np.array([[2.0, 3], [5, 7]])
    oem.save_image(tmp_path / "a.tif", np.ones((16, 18)), role="picture", pixel_size=1, scale=0.5)
    places = {"row_um": 2 * points[:, 0], "column_um": 2 * points[:, 1]}
    oem.write_cores(tmp_path / "a.csv", points, places if reader == "napari" else None)
    for name, plugin in [("a.tif", "napari-oem"), ("a.csv", reader)][::order]:
        viewer.open(tmp_path / name, plugin=plugin)
    assert in_micrometres(list(viewer.layers)[::order][1], 2)


def test_an_uncertainty_of_another_run_is_not_opened(viewer, lab, calibration, tmp_path):
    paths = oem.save_restoration(tmp_path / "out.tif", oem.restore(lab.frame, calibration))
    assert len(viewer.open(paths[0], **OURS)) == 2
    oem.save_image(paths[0], lab.frame, role="picture", settings={"method": "x"}, overwrite=True)
    assert len(viewer.open(paths[0], **OURS)) == 1
    assert "another run" in notification_manager.records[-1].message


@pytest.mark.parametrize("name", ["restored.tif", "restored.zarr", "fused.tif", "probe.oemcal"])
def test_files_of_the_first_release_open_whole(viewer, name):
    path = Path(__file__).parents[1] / "released" / "files" / name
    layers = viewer.open(path, **OURS)
    roles = {"restored": ["restored", "uncertainty"], "fused": ["restored"], "probe": ["cores"]}
    assert [layer.metadata["role"] for layer in layers] == roles[path.stem]
    if path.stem != "probe":
        np.testing.assert_array_equal(layers[0].data, np.squeeze(oem.read_frames(path)))


def test_the_save_dialog_starts_on_a_type_that_keeps_the_scale(viewer, dock, tmp_path):
    dock("Restore")
    layer = viewer.add_image(np.ones((8, 9), np.uint8), scale=(2, 2), units=("µm", "µm"))
    first = next(PluginManager.instance().iter_compatible_writers(["image"]))
    for typed, written in [("detail 0.5", "detail 0.5.ome.tif"), ("a.tif", "a.tif")]:
        viewer.layers.save(str(tmp_path / typed), _writer=first)
        assert open_recording(tmp_path / written).pixel_size == (2, 2)
    viewer.layers.save(str(tmp_path / "a.png"), _writer=first)
    np.testing.assert_array_equal(oem.read_frames(tmp_path / "a.png")[0], layer.data)


def test_the_window_lives_while_a_clip_is_saved(viewer, tmp_path):
    window_has_run = threading.Event()

    def frame_at(number):
        assert number < 2 or window_has_run.wait(20)
        return np.full((8, 9), number, np.float32)

    layer = viewer.add_image(lazy_stack(frame_at, 3, (8, 9)), contrast_limits=(0, 2))
    QTimer.singleShot(0, window_has_run.set)
    layer.save(str(tmp_path / "out.ome.tif"), **OURS)
    assert np.asarray(oem.read_frames(tmp_path / "out.ome.tif"))[:, 0, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("axes", ["tcyx", "ctyx", "cyx"])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_an_xarray_saves_with_its_channels(viewer, tmp_path, axes, wrap):
    sizes = {"t": 5, "c": 2, "y": 8, "x": 9}
    pixels = np.random.default_rng(0).random([sizes[axis] for axis in axes], np.float32)
    viewer.add_image(xarray.DataArray(wrap(pixels), dims=tuple(axes)))
    viewer.layers.save(str(tmp_path / "out.ome.tif"), **OURS)
    expected = np.moveaxis(pixels, axes.index("c"), -1).reshape(-1, 8, 9, 2)
    np.testing.assert_array_equal(oem.read_frames(tmp_path / "out.ome.tif"), expected)


def test_a_clip_that_starts_dark_is_not_shown_too_bright(viewer, tmp_path):
    clip = np.full((40, 8, 9), 3000, np.uint16)
    clip[:10] = 5
    tifffile.imwrite(tmp_path / "clip.tif", clip)
    assert viewer.open(tmp_path / "clip.tif", **OURS)[0].contrast_limits[1] == 3000
