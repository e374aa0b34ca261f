import io
import re

import numpy as np
import pytest
import tifffile

import napari_oem as oem
from napari_oem.simulation import Camera, Probe

SHAPE = (200, 200)
MEASURED = oem.Coupling.from_shares(0.8, 0.19, 0.01)


def report_of(repeats=4, **settings):
    probe = Probe(SHAPE, **settings)
    flat, background = probe.flat(repeats), probe.background(repeats)
    return probe, oem.calibrate(flat, background=background, coupling=MEASURED).report()


def figure_in(report, label):
    return float(re.search(rf"{label}[^\d]*([\d,.]*\d)", str(report))[1].replace(",", ""))


def test_a_good_calibration_shows_the_truth_and_needs_no_advice():
    probe, report = report_of(dead_share=0.015)
    inner_dead = probe.dead & (np.hypot(*(probe.cores - 99.5).T) < 82)
    assert figure_in(report, "Cores") == pytest.approx(probe.visible.sum(), rel=0.005)
    assert figure_in(report, "Pitch") == pytest.approx(5, rel=0.02)
    assert inner_dead.sum() - 1 <= figure_in(report, "Dead") <= probe.dead.sum() + 1
    assert figure_in(report, "Saturated") == 0
    assert figure_in(report, "Background: mean of 4 pictures") == pytest.approx(60, abs=2)
    assert "80% stays, 19% to the first ring" in str(report)
    assert report.advice == ()


def test_the_noise_is_what_repeated_flats_show():
    probe = Probe(SHAPE, camera=Camera(full_well=3000))
    calibration = oem.calibrate(probe.flat(16), background=probe.background(16))
    scatter = np.std([calibration.sample(flat) for flat in probe.flat(12, seed=1)], axis=0, ddof=1)
    noise = figure_in(calibration.report(), "Noise") / 100
    assert noise == pytest.approx(np.nanmedian(scatter), rel=0.25)


def test_the_saturated_share_is_counted_and_comes_first():
    probe, report = report_of(camera=Camera(exposure=0.92), repeats=1)
    at_cores = tuple(np.rint(probe.cores).astype(int).T)
    share = np.mean(probe.flat()[at_cores] == 4095)
    assert report.advice[0].endswith("% of cores are saturated: shorten the exposure.")
    assert float(report.advice[0].split("%")[0]) == pytest.approx(100 * share, abs=1)
    assert report.advice[0] in str(report)


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"camera": Camera(bit_depth=8, exposure=0.1)}, "lengthen the exposure"),
        ({"camera": Camera(full_well=800), "repeats": 1}, "average more repeats"),
        ({"dead_share": 0.06}, "clean both ends"),
        ({"pitch": 3.4}, "magnify"),
        ({"spot_width": 0.39, "camera": Camera(exposure=0.3)}, "refocus"),
        ({"vignetting": 0.9}, "more evenly"),
        ({"background_share": 0.94}, "brighter target"),
    ],
)
def test_each_fault_gets_its_cure(settings, cure):
    assert cure in " ".join(report_of(**settings)[1].advice)


def test_what_was_left_out_is_named():
    flat = Probe(SHAPE).flat()
    advice = " ".join(oem.calibrate(flat).report().advice)
    assert "No background" in advice
    assert "coupling is the default" in advice
    assert "record a flat" in str(oem.calibrate(flat, flat_field=False).report())


@pytest.mark.parametrize(
    ("channels", "options"),
    [(0, {"coupling": oem.Coupling.none()}), (0, {"flat_field": False}), (2, {})],
)
def test_the_figure_draws_within_a_narrow_page(channels, options):
    report = oem.calibrate(Probe((96, 140), channels=channels).flat(), **options).report()
    figure = report.figure()
    figure.savefig(io.BytesIO(), format="png", dpi=50)
    drawn = figure.get_tightbbox()
    assert 0 <= drawn.x0 < drawn.x1 <= figure.get_figwidth() <= 4.5
    assert len([axes for axes in figure.axes if axes.get_title()]) == 5
    assert ("channel 1:" in str(report)) == bool(channels)


def test_a_few_cores_in_a_row_still_get_a_report():
    cores = [(48, 30), (48, 35), (48, 40), (48, 45)]
    report = oem.calibrate(Probe((96, 96)).flat(), cores=cores).report()
    assert figure_in(report, "Cores") == 4
    assert report.figure().axes


def test_the_real_colour_flat(real_data):
    report = oem.calibrate(tifffile.imread(real_data / "colour_flat.tif")).report()
    assert figure_in(report, "Pitch") == pytest.approx(4.6, abs=0.05)
    assert "channel 2:" in str(report)
    assert "nan" not in str(report)
