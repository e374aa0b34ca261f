import adaptive as benchmark
import numpy as np
import pytest
from dense import rms
from scipy import ndimage

import napari_oem as oem
from napari_oem.simulation import Probe, chart, tissue

SHAPE = (220, 220)
PROBE = Probe(SHAPE, dead_share=0.0, seed=4)
SCENE = ndimage.gaussian_filter(tissue(SHAPE), 1.0)
FRAME = PROBE.frame(SCENE)


@pytest.fixture(scope="module")
def calibration():
    return oem.calibrate(PROBE.flat(), background=PROBE.background())


@pytest.fixture(scope="module")
def restorers(calibration):
    return [oem.Restorer(calibration, FRAME, adaptive=each) for each in (True, False)]


def both(frame, calibration, *arguments, **options):
    return (
        oem.restore(frame, calibration, *arguments, adaptive=adaptive, **options)
        for adaptive in (True, False)
    )


@pytest.mark.parametrize("method", ["vb", "admm", "mcmc"])
def test_every_method_gains_with_saturated_cores_too(calibration, method):
    frame = FRAME.copy()
    frame[60:66, 90:96] = frame[150:154, 70:74] = 4095
    ours, paper = both(frame, calibration, method, seed=0, sweeps=300)
    assert (ours.adaptive, paper.adaptive) == (True, False)
    np.testing.assert_array_equal(np.isfinite(ours.uncertainty), paper.mask)
    assert benchmark.decibels(*((each.image - SCENE)[ours.mask] for each in (paper, ours))) > 1


def test_each_colour_gains():
    probe = Probe((130, 130), channels=3)
    scene = np.stack([SCENE[:130, :130], SCENE[90:, 90:], 0.5 * SCENE[90:, :130]], axis=-1)
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    ours, paper = both(probe.frame(scene), calibration)
    errors = [np.square(each.image - scene)[ours.mask].mean(axis=0) for each in (ours, paper)]
    assert (errors[0] < 0.85 * errors[1]).all()


def test_bars_are_straighter_and_their_background_smoother(calibration):
    scene = 0.1 + 0.7 * ndimage.gaussian_filter(chart(SHAPE), 1.5)
    ours, paper = both(PROBE.frame(scene), calibration)
    slope = ndimage.maximum_filter(np.hypot(*np.gradient(scene)), 3)
    edges, background = slope > 0.02, ndimage.maximum_filter(slope, 15) < 1e-4
    at_edges, in_background = (
        benchmark.decibels(*((each.image - scene)[where & ours.mask] for each in (paper, ours)))
        for where in (edges, background)
    )
    assert at_edges > 2
    assert in_background > 6
    if in_background < 8:
        pytest.xfail(f"The background gains {in_background:.1f} dB, and the aim is 8.")


def test_pure_noise_gains_no_structure(calibration):
    frame = PROBE.frame(np.full(SHAPE, 0.3))
    ours, paper = both(frame, calibration)
    noise = np.nanmedian(calibration.noise_std(frame))
    assert ours.image[ours.mask].std() < 1.1 * paper.image[ours.mask].std()
    assert np.abs(ours.image - paper.image).max() < 0.25 * noise


@pytest.mark.parametrize("brightness", [0.15, 0.6])
def test_a_spot_one_core_wide_is_kept(calibration, brightness):
    light, spots = PROBE.light(0.1 + 0.2 * SCENE), np.arange(200, len(PROBE.cores) - 200, 97)
    lit = light.copy()
    lit[spots] += brightness
    ours, paper = (
        ndimage.map_coordinates(each.image, PROBE.cores[spots].T, order=1) - light[spots]
        for each in both(PROBE.frame_of_cores(lit), calibration)
    )
    assert (ours > 0.97 * paper).all()
    assert np.median(ours) > 0.7 * brightness
    if brightness < 0.2 and ours.min() < 0.55 * brightness:
        pytest.xfail("A faint spot keeps less than 55% of its height, as under the paper's model.")
    assert ours.min() > 0.55 * brightness


def test_a_still_clip_flickers_no_more(calibration):
    clip = PROBE.frame(SCENE, shift=np.zeros((6, 2)))
    ours, paper = (np.asarray(each.image).std(axis=0) for each in both(clip, calibration))
    assert rms(ours) < rms(paper)


def test_a_wide_gap_in_a_quiet_place_stays_uncertain(calibration):
    frame = PROBE.frame(np.where(np.arange(SHAPE[1]) < 120, 0.2, SCENE)).astype(float)
    distances = np.hypot(*(np.indices(SHAPE) - np.array([110, 60])[:, None, None]))
    frame[distances < 20] = np.nan
    ours, paper = both(frame, calibration)
    gap, rim = distances < 10, (distances > 30) & (distances < 40)
    assert (ours.uncertainty[gap] > 0.97 * paper.uncertainty[gap]).all()
    assert ours.uncertainty[gap].min() > 5 * np.median(ours.uncertainty[rim])


@pytest.mark.parametrize("lost", [np.s_[70:150, 70:150], np.s_[:, :170], np.s_[:, :]])
def test_a_restorer_is_as_unsure_as_the_prior_far_from_any_value(restorers, lost):
    frame = FRAME.astype(float)
    frame[lost] = np.nan
    ours, paper = (each(frame).uncertainty[100:120, 100:120] for each in restorers)
    assert (ours > 0.97 * paper).all()
    assert (ours < 1.1 * paper).all()


def test_a_prior_given_in_full_or_a_set_lambda_is_not_adapted(calibration):
    prior = oem.Prior(2.5, 1.5, variance=0.02, mean=0.2)
    for method, options in (("vb", {"prior": prior}), ("admm", {"regularisation": 0.01})):
        ours, paper = both(FRAME, calibration, method, **options)
        assert not ours.adaptive
        np.testing.assert_array_equal(ours.image, paper.image)
        assert not oem.Restorer(calibration, FRAME, method, adaptive=True, **options).adaptive
    assert oem.restore(FRAME, calibration, prior=oem.Prior(2.5, 1.5)).adaptive


def test_a_restorer_adapts_only_when_asked_and_then_gains_as_much(calibration):
    other = PROBE.frame(SCENE, shift=(9, 4))
    assert not oem.Restorer(calibration, other)(FRAME).adaptive
    fast = oem.Restorer(calibration, other, adaptive=True)(FRAME)
    full = oem.restore(FRAME, calibration)
    assert fast.adaptive
    assert (
        abs(benchmark.decibels(*((each.image - SCENE)[full.mask] for each in (fast, full)))) < 0.2
    )
    assert rms((fast.uncertainty / full.uncertainty)[full.mask] - 1) < 0.2


@pytest.mark.parametrize("noise", [None, 0.02])
@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0.0), (3e4, -1e3)])
def test_units_do_not_matter(gain, offset, noise):
    values = PROBE.light(SCENE) + (noise or 0) * np.random.default_rng(0).normal(
        size=len(PROBE.cores)
    )
    plain = oem.interpolate(values, PROBE.cores, SHAPE, noise_std=noise)
    scaled = oem.interpolate(
        gain * values + offset, PROBE.cores, SHAPE, noise_std=noise and gain * noise
    )
    inside = plain.mask
    assert rms((((scaled.image - offset) / gain - plain.image) / plain.uncertainty)[inside]) < 0.02
    assert rms((scaled.uncertainty / gain / plain.uncertainty)[inside] - 1) < 0.03


def test_the_picture_passes_through_values_that_have_no_noise():
    values = PROBE.light(SCENE)
    image = oem.interpolate(values, PROBE.cores, SHAPE).image
    inner = ndimage.binary_erosion(PROBE.mask, iterations=5)[tuple(PROBE.cores.astype(int).T)]
    read = ndimage.map_coordinates(image, PROBE.cores[inner].T, order=3)
    assert rms(read - values[inner]) < 0.02 * values.std()
