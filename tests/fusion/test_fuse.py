import pickle

import numpy as np
import pytest
from scenes import PITCH, bench, coverage, error, inner, scene, trembling, truth_under
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator

import napari_oem as oem

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning", "error::RuntimeWarning")


def view(name):
    return scene(name)[60:, 150:]


def clip(name="camera", count=8, **options):
    probe, calibration = bench(**options)
    shifts = trembling(count)
    return probe.frame(view(name), shifts), calibration, shifts


@pytest.mark.parametrize(
    "name",
    [
        "camera",
        "grass",
        pytest.param("coins", marks=pytest.mark.slow),
        pytest.param("tissue", marks=pytest.mark.slow),
    ],
)
def test_eight_frames_beat_one_by_six_decibels_and_know_their_error(name):
    frames, calibration, shifts = clip(name)
    fused = oem.fuse(frames, calibration)
    one = oem.restore(frames[0], calibration, adaptive=False)
    truth = truth_under(fused, view(name))
    assert 20 * np.log10(error(one, truth) / error(fused, truth)) >= 6
    assert np.sqrt(np.mean(np.sum((fused.shifts - shifts)[1:] ** 2, axis=1))) <= 0.3
    assert 0.90 <= coverage(fused, truth) <= 0.99
    assert fused.used.all() and not fused.notes
    assert np.array_equal(fused.mask, one.mask)
    assert fused.image.dtype == fused.uncertainty.dtype == np.float32
    assert not fused.image[~fused.mask].any()
    assert np.array_equal(np.isnan(fused.uncertainty), ~fused.mask)


def test_adapting_lowers_the_error_and_tells_edges_from_blank_ground():
    frames, calibration, _ = clip(count=4)
    adapted, plain = (oem.fuse(frames, calibration, adaptive=each) for each in (True, False))
    assert adapted.adaptive and not plain.adaptive
    truth = truth_under(plain, view("camera"))
    assert error(adapted, truth) < 0.95 * error(plain, truth)
    inside = inner(plain.mask)
    slope = ndimage.gaussian_gradient_magnitude(truth, PITCH)[inside]
    held = (np.abs(adapted.image - truth) < 1.96 * adapted.uncertainty)[inside]
    for part in (slope > np.quantile(slope, 0.9), slope < np.median(slope)):
        assert 0.90 <= held[part].mean() <= 0.99


def test_given_shifts_count_from_the_first_and_nan_leaves_a_frame_out():
    frames, calibration, shifts = clip()
    stage = shifts + 100
    stage[3] = np.nan
    with pytest.warns(oem.OEMWarning, match="frame 3: no shift"):
        fused = oem.fuse(frames, calibration, shifts=stage)
    assert np.flatnonzero(~fused.used).tolist() == [3]
    assert np.allclose(fused.shifts[fused.used], shifts[fused.used])
    truth = truth_under(fused, view("camera"))
    assert error(fused, truth) < 0.55 * error(oem.restore(frames[0], calibration), truth)


@pytest.mark.parametrize("known", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_blurred_dark_and_deformed_frames_are_left_out_by_name(known):
    frames, calibration, shifts = clip(count=12)
    picture, probe = view("camera"), bench()[0]
    places = np.indices(picture.shape)
    bent = ndimage.map_coordinates(picture, places + 4 * np.sin(places[::-1] / 20), order=1)
    frames[2] = probe.frame(ndimage.gaussian_filter(picture, 0.8 * PITCH), shifts[2])
    frames[5] = probe.frame(0.3 * picture, shifts[5])
    frames[7] = probe.frame(bent, shifts[7])
    frames[9] = 0
    with pytest.warns(oem.OEMWarning, match="2: blurred.* 5, 9: too dark.* 7: deformed"):
        fused = oem.fuse(frames, calibration, shifts=shifts if known else None)
    assert np.flatnonzero(~fused.used).tolist() == [2, 5, 7, 9]
    clean = oem.fuse(frames[fused.used], calibration)
    truth = truth_under(fused, picture)
    assert error(fused, truth) < 1.05 * error(clean, truth)


def test_a_first_frame_that_cannot_be_placed_hands_over_to_the_next():
    frames, calibration, shifts = clip()
    frames[0] = bench()[0].frame(scene("grass"))
    with pytest.warns(oem.OEMWarning, match="frame 0: no match.*refer to frame 1"):
        fused = oem.fuse(frames, calibration, adaptive=False)
    assert fused.reference == 1 and np.isnan(fused.shifts[0]).all()
    assert np.abs(fused.shifts - (shifts - shifts[1]))[1:].max() < 0.3


def test_flicker_is_levelled_to_the_first_frame():
    frames, calibration, _ = clip()
    steady = oem.fuse(frames, calibration)
    lamp = np.array([1, 1.06, 0.95, 1.03, 0.94, 1.05, 0.97, 1.07])[:, None, None]
    truth = truth_under(steady, view("camera"))
    assert error(oem.fuse(frames * lamp, calibration), truth) < 1.4 * error(steady, truth)


def test_a_finer_grid_covers_the_same_area():
    frames, calibration, _ = clip()
    plain, fine = (oem.fuse(frames, calibration, upsample=times) for times in (1, 3))
    assert fine.image.shape == (480, 480) and fine.step == 1 / 3
    assert np.allclose(fine.origin + fine.step, 0)
    assert np.abs(fine.image[1::3, 1::3] - plain.image)[inner(plain.mask)].mean() < 0.002


@pytest.mark.slow
def test_each_channel_is_fused_even_if_one_is_empty():
    probe, calibration = bench(128, channels=3)
    planes = [view("camera")[:160, :160], view("grass")[:160, :160], np.zeros((160, 160))]
    picture = np.stack(planes, axis=-1)
    frames = probe.frame(picture, trembling(8))
    fused, one = oem.fuse(frames, calibration), oem.restore(frames[0], calibration)
    before, after = (
        np.sqrt(np.mean((each.image - probe.truth(picture))[inner(fused.mask)] ** 2, axis=0))
        for each in (one, fused)
    )
    assert (after[:2] < 0.5 * before[:2]).all() and after[2] < 0.005
    assert len(fused.prior) == 3 and fused.core_gains.shape == (len(calibration.cores), 3)


def test_saturation_and_nan_pixels_raise_the_uncertainty_where_they_are():
    frames, calibration, _ = clip()
    frames = frames.astype(float)
    frames[:, 60:90, 60:90] = np.nan
    fused = oem.fuse(frames, calibration)
    assert np.isfinite(fused.image).all()
    assert fused.uncertainty[75, 75] > 3 * np.nanmedian(fused.uncertainty)


def test_units_do_not_matter():
    frames, _, _ = clip(count=4)
    probe = bench()[0]
    small, large = (
        oem.fuse(frames * unit, oem.calibrate(probe.flat() * unit, flat_field=False))
        for unit in (2.0**-20, 2.0**10)
    )
    assert np.allclose(small.shifts, large.shifts, atol=0.01)
    assert np.allclose(small.image * 2.0**30, large.image, atol=0.01 * large.image.max())


def test_blank_frames_are_averaged_as_still_and_one_frame_will_do():
    probe, calibration = bench()
    frames = probe.frame(np.full((9, 9), 0.5), np.zeros((6, 2)))
    with pytest.warns(oem.OEMWarning, match="taken as still"):
        fused = oem.fuse(frames, calibration)
    assert fused.used.all() and error(fused, 0.5) < 0.003
    frames, _, _ = clip(count=1)
    alone = oem.fuse(list(frames), calibration)
    truth = truth_under(alone, view("camera"))
    assert error(alone, truth) < 1.05 * error(oem.restore(frames[0], calibration), truth)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"frames": np.ones((160, 160))}, "stack of frames"),
        ({"frames": "clip.tif"}, "read_frames"),
        ({"frames": np.ones((3, 50, 60))}, "60"),
        ({"calibration": np.ones((160, 160))}, "Calibration"),
        ({"shifts": np.zeros((3, 2))}, "each of the 2 frames"),
        ({"shifts": [[0, 0], [np.inf, 0]]}, "each of the 2 frames"),
        ({"shifts": np.full((2, 2), np.nan)}, "No frame can be used"),
        ({"upsample": 1.5}, "upsample"),
        ({"window": 0}, "window"),
    ],
)
def test_bad_input_is_named(change, says):
    frames, calibration, _ = clip(count=2)
    with pytest.raises(oem.InputError, match=says):
        oem.fuse(**{"frames": frames, "calibration": calibration, **change})


@pytest.mark.parametrize("work", [oem.fuse, oem.mosaic])
def test_progress_rises_to_one_and_can_cancel(work):
    frames, calibration, _ = clip(count=3)
    seen = []
    result = work(frames, calibration, progress=lambda fraction, stage: seen.append(fraction))
    assert (np.diff(seen) > -1e-9).all() and seen[-1] == 1
    assert np.array_equal(pickle.loads(pickle.dumps(result)).image, result.image)
    with pytest.raises(oem.Cancelled):
        work(frames, calibration, progress=lambda fraction, stage: fraction < 0.6)


@pytest.mark.slow
def test_eleven_real_frames_predict_the_twelfth(real_data):
    """On the middle of the bundle, to be quick. benchmarks/fusion.py takes all of it."""
    middle = np.s_[..., 250:710, 400:860]
    frames = np.asarray(oem.read_frames(real_data / "shifted"))[middle]
    calibration = oem.calibrate(np.asarray(oem.read_frames(real_data / "usaf_flat.tif"))[middle])
    cores, shifts = calibration.cores, oem.fuse(frames, calibration, adaptive=False).shifts
    fused = oem.fuse(frames[:11], calibration)
    one = oem.restore(frames[0], calibration, adaptive=False)
    places, leak = cores + shifts[11], calibration.coupling.matrix(cores)
    values = np.array([calibration.sample(frame) for frame in frames])
    judged = np.isfinite(values[11]) & ((places > 15) & (places < 445)).all(axis=1)

    def miss(predicted):
        return np.sqrt(np.mean((predicted - values[11])[judged] ** 2))

    def seen(result):
        return leak @ ndimage.map_coordinates(result.image, places.T, order=1)

    known = np.isfinite(values[:11])
    linear = LinearNDInterpolator((cores + shifts[:11, None])[known], values[:11][known])
    assert miss(seen(fused)) <= 0.65 * miss(seen(one))
    assert miss(seen(fused)) < miss(linear(places))
    assert miss(seen(fused) * fused.core_gains) < 0.9 * miss(seen(fused))
