import pickle

import dask.array as da
import numpy as np
import pytest
from core_scores import true_index
from hypothesis import given
from hypothesis import strategies as st

import napari_oem as oem
from napari_oem.bundle.pixels.windows import Windows, window_corners, window_pixels
from napari_oem.simulation import Camera, Probe, tissue

PROBE = Probe((140, 150))
SCENE = tissue(PROBE.shape, alveolus=50)
FLAT, BACKGROUND, FRAME = PROBE.flat(), PROBE.background(), PROBE.frame(SCENE)


@pytest.fixture(scope="module")
def calibration():
    return oem.calibrate(FLAT, background=BACKGROUND)


def error_of(calibration, probe, scene, **options):
    truth = probe.coupled(probe.light(scene))[true_index(calibration, probe)]
    errors = calibration.sample(probe.frame(scene, **options)) - truth
    return np.sqrt(np.nanmean(errors**2))


def pixel_of(calibration, core):
    return tuple(np.rint(calibration.cores[core]).astype(int))


@given(st.integers(3, 16), st.integers(16, 30), st.sampled_from(["u1", "u2", "f4"]))
def test_windows_match_plain_sums(side, width, dtype):
    random = np.random.default_rng(side)
    plane = random.uniform(0, 255, (17, width)).astype(dtype)
    cores = np.vstack([random.uniform(-3, 33, (20, 2)), [[0, 0], [16, width - 1]]])
    corners = window_corners(cores, side, plane.shape)
    weights = random.normal(size=(len(cores), side * side))
    sums, peaks = Windows(corners, weights.reshape(-1, side, side), plane.shape).read(plane)
    pixels = plane.ravel()[window_pixels(corners, side, width)].astype(float)
    np.testing.assert_allclose(sums, (pixels * weights).sum(axis=1), atol=0.02)
    np.testing.assert_array_equal(peaks, np.where(weights > 0, pixels, -np.inf).max(axis=1))


def test_flat_reads_one_and_background_zero(calibration):
    np.testing.assert_allclose(calibration.sample(FLAT), 1, atol=1e-5)
    np.testing.assert_allclose(calibration.sample(BACKGROUND), 0, atol=1e-5)
    assert error_of(calibration, PROBE, SCENE) < 0.015


@pytest.mark.parametrize("width", [0.22, 0.33])
def test_reading_is_near_the_least_noise_and_free_of_cross_talk(width):
    probe = Probe((56, 56), pitch=4, spot_width=width, size_spread=0, dead_share=0)
    flat = probe.flat(noise=False)
    calibration = oem.calibrate(flat, background=probe.background(noise=False), cores=probe.cores)
    pixels = np.argwhere(np.ones(probe.shape))
    spots = np.exp(-np.square(pixels[:, None] - probe.cores).sum(-1) / (2 * (4 * width) ** 2))
    dark = probe.background(noise=False)

    def response(pictures):
        return np.array([calibration.sample(dark + each.reshape(dark.shape)) for each in pictures])

    mixing = response(100 * spots.T) / 100
    own = mixing.diagonal()
    assert np.median(np.abs(mixing).sum(axis=0) / own - 1) < 0.05
    noise = response(np.random.default_rng(0).normal(size=(300, flat.size))).std(axis=0) / own
    least = np.sqrt(np.linalg.inv(spots.T @ spots).diagonal())
    assert np.median(noise / least) < 1.15


def test_unmixing_beats_the_other_readings_where_spots_overlap():
    probe = Probe((120, 120), pitch=3.3, spot_width=0.33, background_share=0.2)
    scene = np.random.default_rng(0).random(probe.shape)
    options = {"background": probe.background(4)}
    errors = {
        reading: error_of(oem.calibrate(probe.flat(4), reading=reading, **options), probe, scene)
        for reading in ("unmixed", "weighted", "maximum")
    }
    assert errors["unmixed"] < 0.6 * min(errors["weighted"], errors["maximum"])


def test_maximum_is_the_brightest_pixel():
    calibration = oem.calibrate(FLAT, flat_field=False, reading="maximum")
    row, column = pixel_of(calibration, 300)
    assert calibration.sample(FRAME)[300] == FRAME[row - 1 : row + 2, column - 1 : column + 2].max()


def test_without_flat_fielding_values_are_grey_levels():
    calibration = oem.calibrate(FRAME, flat_field=False)
    assert np.median(calibration.sample(np.full(PROBE.shape, 80.0))) == pytest.approx(80, rel=1e-3)
    assert not calibration.dead.any()


@pytest.mark.parametrize(("factor", "dtype"), [(1e-12, "f8"), (1e12, "f4"), (7, ">i4")])
def test_nothing_depends_on_units(calibration, factor, dtype):
    flat, background, frame = (
        (each * float(factor)).astype(dtype) for each in (FLAT, BACKGROUND, FRAME)
    )
    scaled = oem.calibrate(flat, background=background)
    np.testing.assert_allclose(scaled.cores, calibration.cores, atol=0.01)
    np.testing.assert_allclose(scaled.sample(frame), calibration.sample(FRAME), atol=1e-3)
    np.testing.assert_allclose(scaled.noise_std(frame), calibration.noise_std(FRAME), rtol=0.02)
    np.testing.assert_allclose(scaled.noise_level(frame), calibration.noise_level(FRAME), rtol=0.02)


@pytest.mark.parametrize(
    ("ceiling", "factor"), [(4095, 1), (3000, 1), (4095, 1 / 4095), (4095, 0.37)]
)
def test_saturated_cores_are_missing(calibration, ceiling, factor):
    scene = np.ones(PROBE.shape)
    scene[50:80, 50:80] = 6
    frame = np.minimum(PROBE.frame(scene), ceiling)
    missing = np.isnan(calibration.sample(frame * factor if factor != 1 else frame))
    clipped = frame[tuple(np.rint(calibration.cores).astype(int).T)] == ceiling
    assert clipped.sum() > 30
    assert missing[clipped].all()
    assert missing.sum() <= clipped.sum() + 5


def test_cores_that_saturate_only_the_flat_are_still_read_right():
    probe = Probe((140, 140), pitch=7, camera=Camera(exposure=1.2), background_share=0.3)
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    scene = np.full(probe.shape, 0.3)
    assert calibration.saturated.mean() > 0.3
    np.testing.assert_allclose(calibration.sample(probe.frame(scene)), 0.3, atol=0.03)


def test_nan_pixels_cost_only_the_cores_that_they_hit(calibration):
    frame = FRAME.astype(float)
    frame[pixel_of(calibration, 100)] = np.nan
    frame[tuple(np.add(pixel_of(calibration, 300), (1, 2)))] = np.inf
    values = calibration.sample(frame)
    assert np.flatnonzero(np.isnan(values)).tolist() == [100]
    assert np.nanmax(np.abs(values - calibration.sample(FRAME))) < 0.02
    assert np.isnan(calibration.sample(frame * np.nan)).all()


def test_a_flat_with_nan_pixels():
    flat = np.where(np.random.default_rng(0).random(PROBE.shape) < 0.01, np.nan, FLAT)
    flat[:12] = np.nan
    calibration = oem.calibrate(flat, background=BACKGROUND)
    assert calibration.dead.mean() < 0.02
    assert len(calibration.cores) > 0.95 * PROBE.visible.sum()
    assert error_of(calibration, PROBE, SCENE) < 0.02


@pytest.mark.parametrize("with_background", [True, False])
def test_given_cores_are_kept_and_dead_ones_are_missing(with_background):
    probe = Probe((120, 120), dead_share=0.03, camera=Camera(black_level=0.15))
    cores = np.vstack([probe.cores[::-1], [[-40, 7]]])
    background = probe.background() if with_background else None
    calibration = oem.calibrate(probe.flat(), background=background, cores=cores)
    np.testing.assert_array_equal(calibration.cores, cores)
    np.testing.assert_array_equal(calibration.dead, [*probe.dead[::-1], True])
    np.testing.assert_array_equal(
        np.isnan(calibration.sample(probe.flat(seed=1))), calibration.dead
    )


def test_edited_cores(calibration):
    cores = calibration.cores
    edited = calibration.with_cores(np.vstack([cores[10:], cores[200] + 0.4, cores[201]]))
    values, before = edited.sample(FRAME), calibration.sample(FRAME)
    np.testing.assert_allclose(values, np.r_[before[10:], before[200:202]], atol=0.02)
    few = oem.calibrate(FLAT, background=BACKGROUND, cores=cores[::150])
    np.testing.assert_allclose(few.sample(FRAME), before[::150], atol=0.02)
    cores += 5
    assert not np.allclose(calibration.cores, cores)


@pytest.mark.parametrize("pitch", [3.3, 8])
def test_a_moved_calibration_reads_as_well_as_the_original(pitch):
    probe = Probe((130, 130), pitch=pitch)
    before = oem.calibrate(probe.flat(), background=probe.background())
    replugged, index = probe.replugged((2.5, -14.4), turn=1.5), true_index(before, probe)
    after = before.moved(replugged.cores[index])
    assert error_of(after, replugged, SCENE) < 1.3 * error_of(before, probe, SCENE)
    assert after.dead[after.cores[:, 1] < -0.5].all()
    assert np.median(np.abs(after.gain - before.gain)) < 0.01


def test_channels_share_cores_but_not_gains():
    probe = Probe((120, 120), channels=2)
    couplings = [oem.Coupling(), oem.Coupling.none()]
    calibration = oem.calibrate(probe.flat(), background=probe.background(), coupling=couplings)
    assert calibration.couplings == tuple(couplings)
    assert calibration.with_coupling(couplings[1]).couplings == (couplings[1],) * 2
    assert calibration.gain.shape == calibration.noise_std(probe.flat()).shape
    assert error_of(calibration, probe, np.dstack([SCENE, 1 - SCENE / 2])) < 0.02


def test_alpha_is_dropped_and_an_unlit_channel_stays_finite():
    def rgba(picture):
        return np.dstack([picture, picture // 2, 0 * picture, 0 * picture + 65535])

    with pytest.warns(oem.OEMWarning, match="Channel 2"):
        calibration = oem.calibrate(rgba(FLAT))
    values = calibration.sample(rgba(FRAME))
    assert values.shape[1] == calibration.channels == 3
    assert (values[:, 2] == 0).all()
    assert (calibration.noise_std(rgba(FRAME)) > 0).all()
    np.testing.assert_array_equal(calibration.sample(rgba(FRAME)[..., :3]), values)


def test_gains_from_a_moving_clip():
    probe = Probe((140, 140), background_share=0.3)
    shifts = np.cumsum(np.random.default_rng(0).normal(4, 3, (40, 2)), axis=0)
    clip, background = probe.frame(tissue((400, 400), alveolus=60), shifts), probe.background(4)
    calibration = oem.calibrate(da.from_array(clip, (1, -1, -1)), background=background)

    def gain_of(flat):
        return oem.calibrate(flat, background=background, cores=calibration.cores).gain

    truth = gain_of(probe.flat(4))
    error = np.log(calibration.gain / truth).std()
    assert error < min(0.08, 0.5 * np.log(gain_of(clip.mean(axis=0)) / truth).std())
    assert calibration.field.noise_excess == (1.0,)


def test_pickled_calibration_reads_the_same(calibration):
    copy = pickle.loads(pickle.dumps(calibration))
    np.testing.assert_array_equal(copy.noise_std(FRAME), calibration.noise_std(FRAME))


def test_progress_rises_and_cancels():
    seen = []
    oem.calibrate(PROBE.flat(3), progress=lambda fraction, stage: seen.append(fraction))
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(oem.Cancelled):
        oem.calibrate(FLAT, progress=lambda fraction, stage: fraction < 0.3)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"background": FLAT[:100]}, "100 x 150"),
        ({"background": FLAT}, "no brighter"),
        ({"background": 2 * FLAT}, "swapped"),
        ({"cores": np.empty((0, 2))}, "no cores"),
        ({"cores": PROBE.cores + 900}, "outside"),
        ({"pitch": -2}, "pitch"),
        ({"pitch": 30}, "Leave the pitch out"),
        ({"reading": "sum"}, "unmixed"),
        ({"coupling": [oem.Coupling()] * 2}, "each channel"),
    ],
)
def test_bad_options_are_named(options, reason):
    with pytest.raises(oem.InputError, match=reason):
        oem.calibrate(FLAT, **options)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (FRAME.T, "150 x 140"),
        (np.stack([FRAME] * 2), "one frame"),
        (np.dstack([FRAME, FLAT]), "channel"),
    ],
)
def test_frames_that_do_not_fit_are_named(calibration, frame, reason):
    with pytest.raises(oem.InputError, match=reason):
        calibration.sample(frame)
