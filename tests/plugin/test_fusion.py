import numpy as np

import napari_oem as oem
from napari_oem.simulation import tissue


def named(widget):
    return {layer.name.removeprefix("lung "): layer for layer in widget.results}


def test_a_finer_fused_picture_lies_over_its_frames(viewer, run, clip, lab, calibration):
    clip.scale, clip.translate = (1, 2, 2), (0, 10, 30)
    widget = run("Fuse", upsample=2, frame_numbers="0-2")
    picture = named(widget)["fused"]
    assert np.allclose(picture.data, oem.fuse(lab.clip[:3], calibration, upsample=2).image)
    for corner, own in (((-0.5, -0.5), (-0.5, -0.5)), ((119.5, 135.5), (239.5, 271.5))):
        assert np.allclose(picture.data_to_world(own), clip.data_to_world((0, *corner))[1:])
    assert "3 of 3 frames" in widget.report
    plain = named(run("Fuse", upsample=1, adaptive=False))
    [coarse] = [layer for layer in plain.values() if layer.metadata["role"] == "restored"]
    assert tuple(coarse.scale) == (2, 2) and tuple(picture.scale) == (1, 1)
    assert picture.metadata["settings"]["adaptive"] and not coarse.metadata["settings"]["adaptive"]


def test_a_turning_path_feeds_fuse_and_shifts_alone_are_warned_of(window, run, clip, lab):
    clip.data = lab.probe.frame(lab.scene, lab.shifts[1], turn=2.0 * np.arange(4))
    found = named(run("Fuse"))
    again = run("Fuse", shifts=found["fused path"])
    assert np.allclose(again.results[0].data, found["fused"].data, atol=0.01)
    run("Fuse", shifts=None, motion="shift", says="The frames turn by up to")


def test_each_scan_is_a_picture_beside_its_frames_on_the_slider(run, clip, lab, calibration):
    scan = [(0, 0), (0, 2.5), (2.5, 1)]
    clip.data = np.concatenate([lab.probe.frame(lab.scene[top:], scan) for top in (0, 30)])
    layers = named(run("Fuse", scanner=True, group=3))
    expected = oem.fuse(clip.data, calibration, group=3)
    assert np.allclose(layers["fused scans"].data[1], expected.frame(1).image)
    places = [layers["fused scans"].world_to_data((t, 0, 0))[0] for t in range(6)]
    assert np.rint(places).tolist() == [0, 0, 0, 1, 1, 1]
    assert len(layers["scan path"].data) == 3


def test_a_sliding_window_gives_a_lazy_clip(run, clip, lab, calibration):
    clip.scale = (5, 2, 2)
    layer = named(run("Fuse", sliding=True, window=3, upsample=2))["sliding fusion"]
    expected = oem.fuse(lab.clip, calibration, window=3, upsample=2)
    assert not isinstance(layer.data, np.ndarray)
    assert np.allclose(layer.data[3], expected.frame(3).image)
    assert tuple(layer.scale) == (5, 1, 1) and tuple(layer.translate) == (0, -0.5, -0.5)


def test_a_mosaic_lies_over_its_first_frame_and_its_path_feeds_fuse(window, run, clip, lab):
    clip.data = lab.clip[::-1]
    layers = named(run("Mosaic"))
    assert tuple(layers["mosaic"].translate) == (-24, -36)
    path = layers["mosaic path"]
    assert np.abs(path.data - path.data[0] + lab.shifts).max() < 0.5
    fused = named(run("Fuse", shifts=path))
    assert np.allclose(fused["fused path"].data, path.data)


def test_pieces_stand_side_by_side(run, clip, lab):
    shifts = [(0, 0), (4, 12), (250, 200), (240, 185)]
    clip.data = lab.probe.frame(tissue((400, 400), alveolus=30), shifts)
    layers = named(run("Mosaic", says="Tracking was lost after frame 1"))
    first, second = (layers[name].extent.world for name in ("mosaic", "mosaic piece 1"))
    assert first[1, 1] < second[0, 1]
    assert (layers["mosaic path"].data[2:, 1] > second[0, 1]).all()


def test_a_single_picture_is_refused_plainly(run, frame):
    assert not run("Fuse", says="single picture").results
