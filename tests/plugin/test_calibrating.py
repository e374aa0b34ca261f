"""Colour and channels, no flat, drift, coupling and smoothing, through the widgets."""

import numpy as np
import pytest

import napari_oem as oem
from napari_oem.simulation import Probe, chart


def likeness(picture, truth):
    inside = (picture != 0) & (truth != 0)
    return np.corrcoef(picture[inside], truth[inside])[0, 1]


def channel_probe(lab, channels):
    probe = Probe((120, 136), channels=channels, background_share=0, seed=2)
    scene = np.stack([np.rot90(lab.scene, turn) for turn in range(channels)], axis=-1)
    return probe, scene


@pytest.mark.usefixtures("window")
def test_detect_cores_gives_a_report_with_plots(run, frame):
    widget = run("Detect cores")
    report = widget.results[0].metadata["calibration"].report()
    assert widget.report.startswith(report.advice[0])
    assert str(report).splitlines()[1] in widget.report
    assert len(widget.figure.axes) > 1
    assert widget._plots.enlarge().isVisible()


@pytest.mark.usefixtures("window")
def test_colour_restores_in_colour(viewer, run, lab):
    probe, scene = channel_probe(lab, 3)
    viewer.add_image(probe.flat(), name="flat", rgb=True)
    viewer.add_image(probe.frame(scene), rgb=True)
    run("Detect cores")
    [points] = run("Deconvolve (VB)").results
    assert {"intensity", "intensity_2", "std_2", "observed_0"} <= set(points.features)
    for widget in ("Interpolate (GP)", "Restore"):
        picture = run(widget).results[0]
        assert picture.rgb
        assert likeness(picture.data, probe.truth(scene)) > 0.8
    assert run("Interpolate (GP)", feature="intensity_1").results[0].data.shape == (120, 136)


@pytest.mark.parametrize("reader", ["napari-oem", "napari"])
def test_two_channel_clips_restore_together(viewer, run, lab, tmp_path, reader):
    probe, scene = channel_probe(lab, 2)
    names = {"channel_names": ["elastin", "bacteria"]}
    for name, pixels in (("flat", probe.flat()), ("lung", probe.frame(scene, lab.shifts))):
        viewer.open(oem.save_image(tmp_path / f"{name}.tif", pixels, **names), plugin=reader)
    results = run("Restore").results
    if reader == "napari":
        pictures = np.asarray(results[0].data[0])
    else:
        assert [layer.name for layer in results[:2]] == [
            f"lung restored {name}" for name in names["channel_names"]
        ]
        pictures = [np.asarray(layer.data[0]) for layer in results[:2]]
    for channel, picture in enumerate(pictures):
        assert likeness(picture, probe.truth(scene)[..., channel]) > 0.8


def test_a_frame_restores_without_a_flat_and_says_so(viewer, run, lab):
    viewer.add_image(lab.frame)
    picture = run("Restore", says="There is no flat").results[0]
    assert picture.data[60, 68] > 100


def test_a_moved_probe_is_noticed_and_can_be_aligned(viewer, run, frame, lab):
    moved = lab.probe.replugged((2.2, -1.6), turn=0.5)
    frame.data = moved.frame(lab.scene)
    before = run("Restore", says="lign").results[0].data
    after = run("Restore", align=True).results[0].data
    truth = moved.truth(lab.scene)
    assert likeness(after, truth) > max(0.85, likeness(before, truth))


def test_measured_coupling_is_used_by_the_next_step(viewer, run):
    probe = Probe(coupling=oem.Coupling.from_shares(0.8, 0.19, 0.01))
    viewer.add_image(probe.flat(), name="flat")
    viewer.add_image(probe.background(), name="background")
    viewer.add_image(probe.frame(chart()), name="chart")
    run("Detect cores")
    assert "defocus" in run("Measure coupling", target="edges").report

    def coupling_used(**fields):
        return run("Deconvolve (VB)", **fields).results[0].metadata["calibration"].coupling

    assert coupling_used().shares()[0] == pytest.approx(0.8, abs=0.05)
    run("Measure coupling", target="shares", own=70, first_ring=28, second_ring=2)
    assert coupling_used().shares() == pytest.approx((0.7, 0.28, 0.02))
    run("Measure coupling", own=1, says="do not fall with distance")


def test_a_coupling_typed_after_restore_reaches_its_second_run(run, frame):
    def coupling_used(**fields):
        [coupling] = run("Restore", **fields).results[0].metadata["settings"]["coupling"]
        return coupling

    assert coupling_used(coupling="none") == oem.Coupling.none()
    run("Measure coupling", target="shares", own=70, first_ring=28, second_ring=2)
    assert coupling_used(coupling="calibrated").shares() == pytest.approx((0.7, 0.28, 0.02))


def test_smooth_takes_a_clip(run, clip, lab):
    widget = run("Smooth")
    [picture] = widget.results
    assert picture.data.shape == lab.clip.shape
    assert likeness(np.asarray(picture.data[0]), lab.probe.truth(lab.scene)) > 0.7
    assert "0.05" in run("Smooth", cutoff="0.05").report


def test_mixed_depths_ask_for_the_cameras_bits(run, frame, lab):
    widget = run("Restore")
    expected = widget.results[0].data.mean()
    assert widget.bit_depth.native.isHidden()
    frame.data = np.round(lab.frame / 16).astype(np.uint8)
    run("Restore", says="set 'Camera bits' to")
    assert not widget.bit_depth.native.isHidden()
    assert run("Restore", bit_depth=12).results[0].data.mean() == pytest.approx(expected, rel=0.03)
