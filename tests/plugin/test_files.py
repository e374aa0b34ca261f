"""Opening and saving through napari itself."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.utils.notifications import notification_manager
from npe2 import PluginManifest

import napari_oem as oem
from napari_oem.io.frames import EXTENSIONS, open_recording
from napari_oem.plugin.forms import dialogs

PIXELS = np.random.default_rng(0).integers(0, 4096, (3, 48, 64), dtype=np.uint16)
OURS = {"plugin": "napari-oem"}


@pytest.fixture
def answer(monkeypatch):
    """Fills in the next dialog as a user would, and presses OK."""

    def fill_in(accept=True, check=lambda dialog: None, **fields):
        def press(dialog):
            for name, value in fields.items():
                dialog[name].value = value
            check(dialog)
            return accept

        monkeypatch.setattr(dialogs.Question, "exec", press)

    return fill_in


def test_the_reader_is_offered_every_format():
    [reader] = PluginManifest.from_distribution("napari-oem").contributions.readers
    assert {f"*{suffix}" for suffix in EXTENSIONS} <= set(reader.filename_patterns)


def test_pixel_size_times_and_channel_names_reach_the_layers(viewer, tmp_path):
    two = np.stack([PIXELS, PIXELS[::-1]], axis=-1)
    facts = {"frame_times": [0, 0.1, 0.3], "channel_names": ["elastin", "bacteria"]}
    path = oem.save_image(tmp_path / "pöumon 1.OME.TIF", two, pixel_size=(0.5, 0.25), **facts)
    layers = viewer.open(path, **OURS)
    assert [layer.name for layer in layers] == ["pöumon 1 elastin", "pöumon 1 bacteria"]
    for channel, layer in enumerate(layers):
        assert isinstance(layer.data, da.Array)
        np.testing.assert_array_equal(layer.data, two[..., channel])
        assert tuple(layer.scale) == (1, 0.5, 0.25)
        assert str(layer.units[-1]) == "micrometer"
        np.testing.assert_allclose(layer.metadata["frame_times"], facts["frame_times"])


def test_a_folder_and_a_list_are_one_stack_and_never_colour(viewer, tmp_path):
    paths = [tmp_path / f"f{number}.tif" for number in (1, 2, 10)]
    for path, frame in zip(paths, PIXELS, strict=True):
        tifffile.imwrite(path, frame)
    for layers in (viewer.open(tmp_path, **OURS), viewer.open(paths, stack=True, **OURS)):
        [layer] = layers
        assert not layer.rgb
        np.testing.assert_array_equal(layer.data, PIXELS)


@pytest.mark.parametrize(("name", "cause"), [("cut.seq", "cut.seq"), ("a.mkt", "Cellvizio")])
def test_a_refusal_shows_its_cause(viewer, tmp_path, name, cause):
    (tmp_path / name).write_bytes(b"\xed\xfe\0\0")
    with pytest.raises(oem.InputError, match=cause):
        viewer.open(tmp_path / name, **OURS)
    assert cause in notification_manager.records[-1].message


def test_a_headerless_file_asks_for_its_layout(viewer, tmp_path, answer):
    path = tmp_path / "dump.RAW"
    path.write_bytes(b"header" + PIXELS.astype(">u2").tobytes())

    def check(dialog):
        assert all(PIXELS.size % (rows * columns) == 0 for rows, columns in dialog.size.choices)

    answer(pixel_format="Mono16BE", offset=6, size=(48, 64), check=check)
    np.testing.assert_array_equal(viewer.open(path, **OURS)[0].data, PIXELS)
    answer(accept=False)
    assert viewer.open(path, **OURS) == []


def test_a_layout_that_cannot_be_read_cannot_be_accepted(viewer, tmp_path):
    PIXELS.tofile(tmp_path / "dump.raw")
    dialog = dialogs.LayoutQuestion(str(tmp_path))
    assert dialog._ok.isEnabled()
    dialog.columns.value = 50_000
    assert not dialog._ok.isEnabled()


def test_several_variables_and_unnamed_columns_are_asked_about(viewer, tmp_path, answer):
    np.savez(tmp_path / "both.npz", flat=PIXELS[0], frames=PIXELS)
    answer(variable="frames")
    np.testing.assert_array_equal(viewer.open(tmp_path / "both.npz", **OURS)[0].data, PIXELS)
    (tmp_path / "bare.csv").write_text("1,20\n2,30\n")
    answer()
    assert viewer.open(tmp_path / "bare.csv", **OURS)[0].data.tolist() == [[20, 1], [30, 2]]


def test_a_saved_calibration_restores_with_no_flat_open(viewer, run, frame, tmp_path, monkeypatch):
    detect = run("Detect cores")
    [cores] = detect.results
    cores.selected_data = {3}
    cores.remove_selected()
    run("Measure coupling", target="shares", own=80, first_ring=19, second_ring=1)
    expected = run("Restore").results[0].data
    path = tmp_path / "probe.oemcal"
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: path)
    detect.save_button.native.click()

    pixels = frame.data
    viewer.layers.clear()
    viewer.add_image(pixels)
    [reloaded] = viewer.open(path, plugin=None)  # As dropping it does.
    np.testing.assert_array_equal(reloaded.data, cores.data)
    np.testing.assert_allclose(run("Restore").results[0].data, expected, atol=1e-4)


@pytest.mark.parametrize("plugin", ["napari-oem", "napari"])
def test_tables_come_back_and_feed_the_next_widget(viewer, run, frame, tmp_path, plugin):
    frame.scale = (2, 2)
    made = run("Detect cores").results + run("Deconvolve (VB)").results
    expected = run("Interpolate (GP)").results[0].data
    for number, layer in enumerate(made):
        layer.save(str(tmp_path / f"{number}.csv"), plugin=plugin)
        viewer.layers.remove(layer)
    cores, _ = (viewer.open(tmp_path / f"{number}.csv", plugin=plugin)[0] for number in (0, 1))

    picture = run("Interpolate (GP)").results[0]
    assert tuple(picture.scale) == (2, 2)
    assert np.abs(picture.data - expected).mean() < 0.003
    [again] = run("Deconvolve (VB)", cores=cores).results
    np.testing.assert_allclose(again.features["observed"], made[1].features["observed"], atol=0.02)


@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])
def test_a_restored_clip_saves_with_its_uncertainty(viewer, run, clip, tmp_path, ending):
    clip.scale, clip.units = (1, 0.002, 0.002), ("pixel", "mm", "mm")
    clip.metadata["frame_times"] = np.arange(5) / 25
    picture, uncertainty, _ = run("Restore").results
    viewer.layers.selection = {uncertainty, picture}
    written = viewer.layers.save(str(tmp_path / f"out{ending}"), selected=True, **OURS)
    assert written == [str(tmp_path / f"{name}{ending}") for name in ("out", "out_uncertainty")]
    for path, layer in zip(written, (picture, uncertainty), strict=True):
        saved = open_recording(path)
        np.testing.assert_array_equal(saved.frames, layer.data)
        assert saved.pixel_size == pytest.approx((2, 2))
        np.testing.assert_allclose(saved.frame_times, np.arange(5) / 25)


def test_a_clip_saves_as_mp4(viewer, tmp_path):
    viewer.add_image(PIXELS).save(str(tmp_path / "out.mp4"), **OURS)
    with pytest.warns(oem.OEMWarning, match="lossy"):
        assert oem.read_frames(tmp_path / "out.mp4").shape[:3] == PIXELS.shape


def test_a_file_beside_the_named_one_is_not_replaced_unasked(viewer, tmp_path):
    viewer.add_image(PIXELS, name="under")
    viewer.add_image(PIXELS, name="over")
    (tmp_path / "out_under.tif").write_text("mine")
    with pytest.warns(UserWarning, match="out.tif"):
        viewer.layers.save(str(tmp_path / "out.tif"), **OURS)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert "out_under.tif" in notification_manager.records[-1].message


def test_other_layers_still_save_through_napari(viewer, tmp_path):
    volume = np.arange(2 * 5 * 6 * 7 * 8).reshape(2, 5, 6, 7, 8)
    viewer.add_image(volume).save(str(tmp_path / "volume.tif"))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "volume.tif"), volume)
    viewer.add_points([[1, 2, 3]]).save(str(tmp_path / "points.csv"), **OURS)
    assert "axis-2" in (tmp_path / "points.csv").read_text()
