"""Each step, pressed as a user would, against the library and the simulator's truth."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import napari_oem as oem

QUICK_MCMC = {"sweeps": 600, "burn_in": 100}


def test_detect_cores_needs_no_setting(run, frame, lab):
    widget = run("Detect cores")
    [cores] = widget.results
    assert (widget.flat.value.name, widget.background.value.name) == ("flat", "dark")
    assert cores.name == "flat cores"
    live = lab.probe.cores[lab.probe.visible & ~lab.probe.dead]
    assert np.median(KDTree(cores.data).query(live)[0]) < 0.2
    assert {"gain", "dead"} <= set(cores.features)
    assert f"{len(cores.data):,}" in widget.report


@pytest.mark.parametrize("method", ["VB", "ADMM", "MCMC"])
def test_deconvolution_comes_closer_to_the_light_that_entered(run, frame, lab, method):
    run("Detect cores")
    widget = run(f"Deconvolve ({method})", **(QUICK_MCMC if method == "MCMC" else {}))
    [points] = widget.results
    nearest = KDTree(lab.probe.cores).query(points.data)[1]
    light = lab.probe.light(lab.scene)[nearest]
    table = points.features
    assert np.nanstd(table["intensity"] - light) < 0.8 * np.nanstd(table["observed"] - light)
    assert (table["std"] > 0).all()
    assert points.face_color_mode == "colormap"
    assert len(np.unique(points.face_color, axis=0)) > 50
    assert "ℓ" in widget.report
    assert widget.figure.axes


def test_the_steps_and_restore_give_the_librarys_picture(run, frame, lab, calibration):
    expected = oem.restore(lab.frame, calibration)
    picture, uncertainty, _ = run("Restore").results
    np.testing.assert_allclose(picture.data, expected.image, atol=1e-5)
    np.testing.assert_allclose(uncertainty.data, expected.uncertainty, atol=1e-5)

    run("Detect cores")
    run("Deconvolve (VB)")
    picture, uncertainty = run("Interpolate (GP)").results
    np.testing.assert_allclose(picture.data, expected.image, atol=1e-3)
    np.testing.assert_allclose(uncertainty.data, expected.uncertainty, rtol=0.1)


def test_uncertainty_rises_at_dead_cores(run, frame, lab):
    uncertainty = run("Restore").results[1].data
    at_cores = uncertainty[tuple(np.round(lab.probe.cores).astype(int).T)]
    dead = lab.probe.dead
    assert np.nanmedian(at_cores[dead]) > 1.3 * np.nanmedian(at_cores[~dead])


def test_advanced_settings_reach_the_method(run, frame):
    run("Detect cores")
    widget = run("Deconvolve (ADMM)", regularisation="0,5", length="3", kappa="1.5")
    fit = widget.results[0].metadata["fit"]
    assert (fit.regularisation, fit.prior.length, fit.prior.kappa) == (pytest.approx(0.5), 3, 1.5)
    run("Deconvolve (ADMM)", length="three", says="must be a number")
    run("Deconvolve (ADMM)", length="", kappa="7", says="'Smoothness' must")


def test_advanced_settings_are_folded_away_and_explained(dock):
    for name in ("Restore", "Detect cores", "Deconvolve (MCMC)", "Interpolate (GP)"):
        assert all(field.tooltip for field in dock(name) if not field.gui_only)
    widget = dock("Restore")
    assert widget.length.native.isHidden()
    widget.advanced.value = True
    assert not widget.length.native.isHidden()
    assert widget.sweeps.native.isHidden()
    widget.method.value = "mcmc"
    assert not widget.sweeps.native.isHidden()


@pytest.mark.parametrize("step", ["Deconvolve (VB)", "Restore"])
def test_edited_cores_are_honoured(run, frame, step):
    [cores] = run("Detect cores").results
    middle = np.argsort(np.hypot(*(cores.data - (60, 68)).T))[:3]
    put_back = cores.data[middle[0]]
    cores.selected_data = set(middle)
    cores.remove_selected()
    cores.add(put_back)
    moved = cores.data.copy()
    moved[5] += 0.4
    cores.data = moved
    points = run(step).results[-1]
    np.testing.assert_array_equal(points.data, cores.data)
    assert np.isfinite(points.features["observed"].iloc[-1])


def test_a_point_added_to_the_intensities_lends_no_false_value(run, frame):
    run("Detect cores")
    [points] = run("Deconvolve (VB)").results
    before = run("Interpolate (GP)").results[0].data.copy()
    values = points.features["intensity"].to_numpy()
    inner = np.hypot(*(points.data - (60, 68)).T) < 40
    points.selected_data = {int(values.argmax())}
    points.add(points.data[inner][values[inner].argmin()] + (2.5, 0))
    assert points.features["intensity"].iloc[-1] == values.max()  # napari's doing
    after = run("Interpolate (GP)", says="added by hand").results[0].data
    assert np.abs(after - before)[(after != 0) & (before != 0)].max() < 0.05 * values.max()


def test_interpolate_takes_any_points_with_a_number(viewer, run):
    rng = np.random.default_rng(0)
    grid = np.mgrid[-20:41:4, 10:71:4].reshape(2, -1).T + rng.uniform(-1, 1, (256, 2))
    features = {"label": ["a"] * 256, "height": np.sin(grid[:, 0] / 10)}
    viewer.add_points(grid, features=features, scale=(2, 2), translate=(5, 0))
    widget = run("Interpolate (GP)")
    assert widget.feature.choices == ("height",)
    picture = widget.results[0]
    for row in (-10, 0, 25):
        pixel = np.round(picture.world_to_data((2 * row + 5, 80))).astype(int)
        assert picture.data[tuple(pixel)] == pytest.approx(np.sin(row / 10), abs=0.03)


def test_points_in_world_units_are_carried_onto_the_frames_pixels(viewer, run, frame, calibration):
    frame.scale, frame.translate = (0.5, 0.5), (7, -3)
    viewer.add_points(calibration.cores * 0.5 + (7, -3), name="mine")
    [points] = run("Deconvolve (VB)").results
    np.testing.assert_allclose(points.data, calibration.cores, atol=1e-9)
    np.testing.assert_allclose(
        points.features["observed"], calibration.sample(frame.data), atol=0.02
    )


def test_results_lie_over_their_input_though_the_flat_has_no_scale(run, frame, calibration):
    frame.scale, frame.translate, frame.rotate = (0.5, 0.7), (7, -3), 20
    frame.units = ("µm", "µm")
    run("Detect cores")
    layers = run("Deconvolve (VB)").results + run("Interpolate (GP)").results
    np.testing.assert_array_equal(layers[0].data, calibration.cores)
    for layer in layers + run("Restore").results:
        np.testing.assert_allclose(layer.scale, frame.scale)
        np.testing.assert_allclose(layer.translate, frame.translate)
        np.testing.assert_allclose(layer.data_to_world((30, 50)), frame.data_to_world((30, 50)))
        assert layer.units == frame.units


@pytest.mark.usefixtures("window")
def test_the_real_frame_at_full_size(viewer, run, real_data):
    viewer.open(real_data / "usaf.tif", plugin="napari")
    viewer.open(real_data / "usaf_flat.tif", plugin="napari-oem")
    [cores] = run("Detect cores").results
    assert len(cores.data) == pytest.approx(27_950, rel=0.02)
    run("Deconvolve (ADMM)")
    picture, uncertainty = run("Interpolate (GP)").results
    assert picture.data.shape == (960, 1280)

    def honeycomb(image):
        power = np.abs(np.fft.fft2(image[352:608, 512:768] / image[352:608, 512:768].mean())) ** 2
        frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2))
        return power[(frequency > 0.19) & (frequency < 0.25)].sum()

    assert honeycomb(picture.data) < 0.01 * honeycomb(viewer.layers["usaf"].data)
    np.testing.assert_array_equal(np.isfinite(uncertainty.data[480]), picture.data[480] != 0)
