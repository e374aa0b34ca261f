import numpy as np
import pytest
import tifffile
from core_scores import against_truth, crowding_and_gaps
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import data, transform

import napari_oem as oem
from napari_oem.numerics.neighbours import nearest
from napari_oem.simulation import Camera, Probe, chart

HARD_FLATS = {
    "plain": {},
    "clipped, dusty and saturated": {
        "outline": "clipped",
        "vignetting": 0.7,
        "dust": 6,
        "camera": Camera(exposure=1.0, hot_pixels=1e-3),
    },
    "square, mixed sizes": {"outline": "square", "size_spread": 0.12, "spot_width": 0.18},
}


@pytest.mark.parametrize("kind", HARD_FLATS)
@pytest.mark.parametrize("pitch", [3, 4.5, 9, 20])
def test_simulated_cores_are_found(pitch, kind):
    probe = Probe((int(28 * pitch), int(30 * pitch)), pitch=pitch, **HARD_FLATS[kind])
    calibration = oem.calibrate(probe.flat())
    recall, precision, error = against_truth(calibration.cores, probe)
    assert min(recall, precision) >= (0.995 if pitch >= 4 else 0.98)
    assert error <= (0.1 if pitch >= 4 else 0.25)
    assert calibration.pitch == pytest.approx(pitch, rel=0.03)


@pytest.mark.parametrize(
    ("name", "pitch", "fewest", "most", "centre", "radius"),
    [
        ("usaf_flat", 5.2, 27_391, 28_509, (480, 641), 468),
        ("ferrule_flat", 10.2, 9_000, 10_000, (527, 643), 522),
        ("fine_pitch_flat", 3.8, 27_500, 29_500, (373, 378), 342),
        ("colour_flat", 4.6, 16_500, 18_000, (340, 342), 332),
    ],
)
def test_real_flats(real_data, name, pitch, fewest, most, centre, radius):
    calibration = oem.calibrate(tifffile.imread(real_data / f"{name}.tif"))
    crowded, gaps = crowding_and_gaps(calibration)
    assert calibration.pitch == pytest.approx(pitch, rel=0.04)
    assert fewest <= len(calibration.cores) <= most
    assert crowded < 0.005
    assert gaps <= 0.01
    assert np.hypot(*(calibration.cores - centre).T).max() < radius


@pytest.mark.parametrize(
    ("scale", "change"),
    [
        (1, lambda flat, noise: np.rint(8 + flat * 27 / 200 + 0.7 * noise)),
        (1, lambda flat, noise: ndimage.gaussian_filter(flat, 1.3) + 0.5 * noise),
        (1, lambda flat, noise: flat + 30 * ndimage.gaussian_filter(noise, 1)),
        (1, lambda flat, noise: np.minimum(2.5 * flat, 255)),
        (1, lambda flat, noise: flat * np.tile([[0.6, 1], [1, 0.3]], (150, 150))),
        (0.64, lambda flat, noise: transform.rescale(flat, 0.64, order=3, anti_aliasing=False)),
        (2.3, lambda flat, noise: transform.rescale(flat, 2.3, order=3)),
    ],
    ids=["dim", "blurred", "blotchy", "saturated", "bayer", "shrunk", "enlarged"],
)
def test_a_spoilt_real_flat_gives_the_same_cores(real_data, scale, change):
    flat = tifffile.imread(real_data / "usaf_flat.tif")[60:360, 200:500].astype(float)
    wanted = oem.calibrate(flat).cores
    noise = np.random.default_rng(0).standard_normal(flat.shape)
    found = (oem.calibrate(change(flat, noise)).cores + 0.5) / scale - 0.5
    assert np.mean(KDTree(found).query(wanted)[0] < 1.5) > 0.985
    assert np.mean(KDTree(wanted).query(found)[0] < 1.5) > 0.985


def test_overlapping_spots_are_separated():
    probe = Probe((130, 130), pitch=3.5, spot_width=0.33)
    recall, precision, error = against_truth(oem.calibrate(probe.flat()).cores, probe)
    assert min(recall, precision) > 0.98
    assert error < 0.25


def test_square_packing():
    wave = np.cos(np.pi * (np.arange(140) - 3.3) / 7) ** 4
    flat = np.random.default_rng(0).poisson(10 + 900 * np.outer(wave, wave))
    calibration = oem.calibrate(flat)
    assert len(calibration.cores) == 400
    assert calibration.pitch == pytest.approx(7, abs=0.1)


def test_a_frame_alone_gives_cores_in_its_dark_parts_too():
    probe = Probe((200, 200), background_share=0.0)
    scene = np.ones(probe.shape)
    scene[70:130, 60:140] = 0
    calibration = oem.calibrate(probe.frame(scene), flat_field=False)
    distances = KDTree(calibration.cores).query(probe.cores[probe.visible])[0]
    assert distances.max() < probe.pitch
    assert np.mean(distances[probe.light(scene)[probe.visible] > 0.5] < 0.3) > 0.99


def test_a_frame_of_a_chart_gives_the_true_cores():
    probe = Probe((200, 200))
    calibration = oem.calibrate(probe.frame(chart(probe.shape)), flat_field=False)
    assert min(against_truth(calibration.cores, probe)[:2]) > 0.995


def test_a_few_bright_cores_do_not_hide_the_rest():
    probe = Probe((200, 200), background_share=0.0)
    light = np.where(np.random.default_rng(0).random(len(probe.cores)) < 0.02, 1.5, 0.02)
    calibration = oem.calibrate(probe.frame_of_cores(light), flat_field=False)
    assert min(against_truth(calibration.cores, probe)[:2]) > 0.97


def test_a_counter_in_the_top_row_is_no_core_and_no_signal():
    probe = Probe((120, 120), outline="clipped")
    flat, frame = probe.flat()[20:, 20:], probe.flat(seed=1)[20:, 20:]
    stamped_flat, stamped = flat.copy(), frame.copy()
    stamped_flat[0, :8], stamped[0, :40] = [65535, 0, 9, 40000] * 2, 65535
    calibration = oem.calibrate(stamped_flat)
    assert len(calibration.cores) == pytest.approx(len(oem.calibrate(flat).cores), abs=1)
    np.testing.assert_array_equal(calibration.sample(stamped), calibration.sample(frame))


RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("picture", "reason"),
    [
        (np.full((64, 64), 7, np.uint8), "blank"),
        (np.zeros((64, 64, 3)), "blank"),
        (np.full((64, 64), np.nan), "NaN"),
        (RANDOM.normal(100, 5, (300, 300)), "only noise"),
        (RANDOM.poisson(3, (40, 50)), "only noise"),
        (ndimage.gaussian_filter(RANDOM.random((300, 300)), 2), "no regular pattern"),
        (np.sin(np.arange(200) / 1.3) + RANDOM.normal(2, 0.1, (200, 200)), "No cores"),
        (np.minimum(30.0 * Probe((100, 100)).flat(), 4095), "saturated"),
        (data.camera(), "no regular pattern"),
        (data.brick(), "no regular pattern"),
        (np.ones(50), "shape"),
        (np.ones((5, 90)), "at least 8 pixels"),
        ("flat.tif", "read_frames"),
    ],
)
def test_what_is_no_bundle_is_refused_with_the_reason(picture, reason):
    with pytest.raises(oem.InputError, match=reason):
        oem.calibrate(picture)


def test_a_real_picture_of_no_bundle_is_refused(real_data):
    with pytest.raises(oem.InputError, match="No cores"):
        oem.calibrate(tifffile.imread(real_data / "not_a_bundle.tif"))


@pytest.mark.parametrize("options", [{"pitch": 1.6}, {"pitch": 5, "spot_width": 0.7}])
def test_unresolved_cores_point_to_smooth(options):
    with pytest.raises(oem.InputError, match="smooth"):
        oem.calibrate(Probe((160, 160), camera=Camera(exposure=0.2), **options).flat())


def test_nearest_agrees_with_a_tree():
    random = np.random.default_rng(1)
    points, places = random.uniform(0, 30, (500, 2)), random.uniform(-5, 35, (300, 2))
    distances, indices = nearest(points, places, 5, 2.0)
    wanted, wanted_indices = KDTree(points).query(places, k=5)
    np.testing.assert_allclose(distances, np.minimum(wanted, 2))
    np.testing.assert_array_equal(indices[wanted < 2], wanted_indices[wanted < 2])
