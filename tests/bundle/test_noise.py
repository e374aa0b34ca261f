import numpy as np
import pytest
import tifffile
from core_scores import noise_scores
from scipy import ndimage

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, tissue

SCENE = tissue((300, 300), alveolus=50)


@pytest.mark.parametrize("repeats", [None, 6])
@pytest.mark.parametrize(
    "options",
    [
        {"pitch": 3.2},
        {"pitch": 9},
        {"background_share": 0.9},
        {"camera": Camera(read_noise=200)},
        {"camera": Camera(bit_depth=8, exposure=0.2, full_well=3000), "vignetting": 0.7},
    ],
)
def test_noise_matches_the_true_errors_of_dim_and_bright_cores(options, repeats):
    probe = Probe((int(32 * options.get("pitch", 5)),) * 2, **options)
    calibration = oem.calibrate(probe.flat(repeats), background=probe.background(repeats))
    scores, spread = noise_scores(calibration, probe, SCENE)
    noisier = spread > np.median(spread)
    assert scores[noisier].std() == pytest.approx(1, abs=0.15)
    assert scores[~noisier].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("repeats", [None, 5])
@pytest.mark.parametrize("blur", [0.45, 0.55])
def test_noise_that_neighbouring_pixels_share(repeats, blur):
    def blurred(frames):
        return ndimage.gaussian_filter(frames.astype(float), blur, axes=(-2, -1))

    probe = Probe((180, 180), pitch=6)
    calibration = oem.calibrate(blurred(probe.flat(repeats)))
    frame = blurred(probe.flat(seed=1))
    spread = np.std((calibration.sample(frame) - 1) / calibration.noise_std(frame))
    assert spread == pytest.approx(1, abs=0.2)


def test_a_frame_that_is_its_own_flat():
    probe = Probe((200, 200), pitch=6)
    frame = probe.frame(SCENE)
    calibration = oem.calibrate(frame, flat_field=False)
    errors = calibration.sample(frame) - calibration.sample(probe.frame(SCENE, noise=False))
    assert np.std(errors / calibration.noise_std(frame)) == pytest.approx(1, abs=0.2)


def test_noise_level_follows_noise_std():
    probe = Probe((220, 220), background_share=0.05)
    calibration = oem.calibrate(probe.flat(8), background=probe.background(8))
    frames = [probe.frame(np.full(probe.shape, level), seed=1) for level in (0.05, 0.4, 1.2)]
    typical = [np.median(calibration.noise_std(frame)) for frame in frames]
    assert typical[2] > 2.5 * typical[0]
    np.testing.assert_allclose([calibration.noise_level(f)[0] for f in frames], typical, rtol=0.15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flat_field", [True, False])
@pytest.mark.parametrize("reading", ["unmixed", "maximum"])
def test_noise_is_finite_and_positive_for_any_frame(reading, flat_field):
    probe = Probe((90, 90), dead_share=0.03)
    flat = probe.flat()
    calibration = oem.calibrate(flat, cores=probe.cores, reading=reading, flat_field=flat_field)
    constants = [np.full(probe.shape, level) for level in (0, 5.0, -3.0, 4095, np.nan, np.inf)]
    for frame in [flat, 3 * flat, probe.flat(noise=False), *constants]:
        for spread in (calibration.noise_std(frame), calibration.noise_level(frame)):
            assert np.isfinite(spread).all()
            assert (spread > 0).all()


def test_the_shapes_of_real_spots_are_not_taken_for_noise(real_data):
    bundle = tifffile.imread(real_data / "usaf_flat.tif")[300:660, 460:820]
    random = np.random.default_rng(0)
    scene = 0.7 + 0.3 * np.sin(np.arange(360) / 20)
    calibration = oem.calibrate(random.poisson(200.0 * bundle))
    clean = oem.calibrate(200.0 * bundle, cores=calibration.cores).sample(200 * scene * bundle)
    frame = random.poisson(200 * scene * bundle)
    scores = (calibration.sample(frame) - clean) / calibration.noise_std(frame)
    assert scores.std() == pytest.approx(1, abs=0.15)
