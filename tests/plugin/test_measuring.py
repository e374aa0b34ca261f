import numpy as np
import pytest

import napari_oem as oem

BOX = np.array([(40, 50), (40, 80), (70, 80), (70, 50)]) - 0.5


def test_labels_and_shapes_count_where_they_appear(viewer, run, clip, lab, calibration, tmp_path):
    labels = np.zeros(lab.frame.shape, int)
    labels[40:70, 50:80] = 4
    wanted = oem.measure_regions(lab.clip, calibration, labels).mean
    clip.metadata["frame_times"] = np.arange(5) / 10
    coarse = viewer.add_labels(labels[::2, ::2], scale=(2, 2), translate=(0.5, 0.5))
    widget = run("Measure regions")
    np.testing.assert_allclose(widget.measurement.mean, wanted, rtol=1e-4)
    assert widget.figure.axes[0].get_xlabel() == "Time (s)"
    assert coarse.features.set_index("index").loc[4, "area_px"] == 900

    kinds = ["rectangle", "line", "ellipse"]
    shapes = viewer.add_shapes([BOX / 3, BOX[:2], BOX / 3], shape_type=kinds, scale=(3, 3))
    shapes.features = {"note": ["a", "b", "c"]}
    widget = run("Measure regions", regions=shapes, frame_numbers="1-2")
    np.testing.assert_allclose(widget.measurement.mean[:, :1], wanted[1:3], rtol=0.01)
    assert shapes.features["note"].tolist() == ["a", "b", "c"]
    areas = pytest.approx([900, np.nan, 707], rel=0.02, nan_ok=True)
    assert shapes.features["area_px"].tolist() == areas
    widget.save(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines()[1].startswith("1,0.1,1,")


def test_spots_become_points_on_their_own_frames(viewer, run, lab, references, tmp_path):
    probe = lab.probe
    light, lit = np.full(len(probe.cores), 0.2), np.flatnonzero(probe.visible)[200]
    plain = probe.frame_of_cores(light)
    light[lit] += 0.8
    viewer.add_image(np.stack([plain, probe.frame_of_cores(light)]), name="lung")
    widget = run("Find spots", frame_numbers="0")
    assert len(widget.results[0].data) == 0
    viewer.dims.set_current_step(0, 0)
    run("Find spots", frame_numbers="1")
    assert viewer.dims.current_step[0] == 1
    widget = run("Find spots", frame_numbers="")
    np.testing.assert_allclose(widget.results[0].data, [[1, *probe.cores[lit]]], atol=0.9)
    assert widget.results[0].features["probability"][0] > 0.95
    widget.save(tmp_path / "spots.csv")
    assert len((tmp_path / "spots_counts.csv").read_text().splitlines()) == 3
