import adaptive as benchmark
import numpy as np
import pytest
from dense import rms
from scipy import ndimage

import napari_oem as oem

PROBE = oem.simulation.Probe((150, 150), dead_share=0.005, seed=2)
SCENE = oem.simulation.tissue((150, 150))
FRAME = PROBE.frame(SCENE)


@pytest.fixture(scope="module")
def calibration():
    return oem.calibrate(PROBE.flat(), background=PROBE.background())


def test_the_real_chart_has_darker_bars_than_linear_and_no_honeycomb(real_data):
    calibration = oem.calibrate(oem.read_frames(real_data / "usaf_flat.tif"))
    frame = np.asarray(oem.read_frames(real_data / "usaf.tif")[0])
    out = oem.restore(frame, calibration)
    linear = benchmark.linear_picture(calibration.sample(frame), calibration.cores, frame.shape)
    assert out.fit.converged
    groups = np.s_[250:650, 400:850]
    bars = linear[groups] < 0.5
    assert out.image[groups][bars].mean() < 0.9 * linear[groups][bars].mean()

    def power_at_the_pitch(picture):
        window = np.outer(*[np.hanning(512)] * 2)
        part = picture[224:736, 384:896] / picture[224:736, 384:896].mean() - 1
        radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(512)] * 2)) * calibration.pitch
        return (np.abs(np.fft.fft2(part * window)) ** 2)[np.abs(radius - 1.155) < 0.1].sum()

    assert power_at_the_pitch(out.image) < 1e-3 * power_at_the_pitch(frame)


def test_restore_is_its_steps(calibration):
    out = oem.restore(FRAME, calibration)
    values, noise = calibration.sample(FRAME), calibration.noise_std(FRAME)
    fit = oem.deconvolve(values, calibration.cores, measured_noise=noise)
    steps = oem.interpolate(fit.intensity, calibration.cores, FRAME.shape, fit.prior, fit.std)
    np.testing.assert_array_equal(out.image, steps.image)
    np.testing.assert_array_equal(out.uncertainty, steps.uncertainty)
    assert out.prior == steps.prior


@pytest.mark.parametrize("method", ["admm", "mcmc"])
def test_the_methods_agree(calibration, method):
    by_vb, other = (oem.restore(FRAME, calibration, each, seed=0) for each in ("vb", method))
    assert other.fit.converged
    assert rms(((other.image - by_vb.image) / by_vb.uncertainty)[by_vb.mask]) < 0.15


def test_uncertainty_rises_at_dead_cores(calibration):
    out = oem.restore(FRAME, calibration, adaptive=False)
    interior = ndimage.binary_erosion(out.mask, iterations=8)
    dead = tuple(np.rint(PROBE.cores[PROBE.dead]).astype(int).T)
    at_dead = out.uncertainty[dead][interior[dead]]
    assert len(at_dead) > 0
    assert at_dead.min() > 1.2 * np.median(out.uncertainty[interior])


def test_adaptive_uncertainty_rises_where_a_core_is_lost(calibration):
    """It also follows the scene, so each place is compared with itself."""
    lost = tuple(np.rint(calibration.cores[::29]).astype(int).T)
    holes = np.zeros(FRAME.shape, bool)
    holes[lost] = True
    holed = np.where(ndimage.binary_dilation(holes, iterations=2), np.nan, FRAME)
    before, after = (oem.restore(each, calibration).uncertainty[lost] for each in (FRAME, holed))
    assert np.nanpercentile(after / before, 10) > 1.2


def test_nan_pixels_and_blank_frames_give_pictures(calibration):
    holed = FRAME.astype(float)
    holed[70:85, 70:85] = np.nan
    whole, out = oem.restore(FRAME, calibration), oem.restore(holed, calibration)
    assert np.isfinite(out.image).all()
    assert out.uncertainty[77, 77] > 1.5 * whole.uncertainty[77, 77]
    flat = oem.restore(PROBE.flat(), calibration)
    np.testing.assert_allclose(flat.image[flat.mask], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (FRAME[:100], "100"),
        (FRAME[0], "one frame"),
        ("frame.tif", "read_frames"),
        (np.full(FRAME.shape, np.nan), "NaN"),
    ],
    ids=["size", "line", "path", "nan"],
)
def test_bad_frames_get_a_plain_message(calibration, frame, words):
    with pytest.raises(oem.InputError, match=words):
        oem.restore(frame, calibration)


def test_a_flat_in_place_of_the_calibration_is_explained():
    with pytest.raises(oem.InputError, match=r"calibrate\(flat\)"):
        oem.restore(FRAME, PROBE.flat())
