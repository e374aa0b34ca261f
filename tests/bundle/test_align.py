import warnings

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import data

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, chart, tissue

SHAPE = (200, 220)
SCENE = data.camera()[::2, ::2] / 255
NOISY = Camera(bit_depth=8, full_well=200, black_level=0.1, hot_pixels=3e-4)


def calibrated(probe):
    return oem.calibrate(probe.flat(4), background=probe.background(4))


def turned(picture, shift, degrees):
    """A picture moved as a whole, and where that takes positions."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation, centre = np.array([[cosine, -sine], [sine, cosine]]), np.array(picture.shape[:2]) / 2
    offset = centre - rotation.T @ (centre + shift)
    planes = [
        ndimage.affine_transform(plane.astype(np.float32), rotation.T, offset, mode="nearest")
        for plane in np.moveaxis(np.atleast_3d(picture), -1, 0)
    ]
    return np.squeeze(np.dstack(planes)), lambda p: (p - centre) @ rotation.T + centre + shift


def lattice_step(probe, nth):
    """The step from a core in the middle to its nth nearest."""
    steps = probe.cores - probe.cores[np.hypot(*(probe.cores - np.divide(SHAPE, 2)).T).argmin()]
    return steps[np.argsort(np.hypot(*steps.T))[nth]]


def fits_quietly(calibration, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return calibration.check_fit(frame)


@pytest.fixture(scope="module")
def probe():
    return Probe(SHAPE)


@pytest.fixture(scope="module")
def calibration(probe):
    return calibrated(probe)


@pytest.mark.parametrize("packing", ["irregular", "hexagonal"])
@pytest.mark.parametrize(
    "settings",
    [
        {"pitch": 3.4},
        {"pitch": 5, "background_share": 0, "camera": NOISY},
        {"pitch": 6, "outline": "clipped", "channels": 2},
        {"pitch": 11, "outline": "square"},
    ],
)
def test_align_recovers_a_replugged_probe(packing, settings):
    probe = Probe(SHAPE, packing=packing, **settings)
    calibration = calibrated(probe)
    for shift, turn in [((3.3, -2.6), 1.8), ((-1.2, 4.5), -0.7)]:
        moved = probe.replugged(np.multiply(shift, probe.pitch), turn=turn)
        frame = moved.frame(tissue(SHAPE))
        with pytest.warns(oem.OEMWarning, match="align"):
            assert not calibration.check_fit(frame)
        aligned = calibration.align(frame)
        motion = np.linalg.lstsq(np.insert(probe.cores, 2, 1, axis=1), moved.cores)[0]
        error = aligned.cores - np.insert(calibration.cores, 2, 1, axis=1) @ motion
        assert np.hypot(*error.T).max() < 0.2
        assert fits_quietly(aligned, frame)


def test_an_aligned_calibration_reads_the_same_cores(probe, calibration):
    moved = probe.replugged((4.4, -7.7), turn=1.5)
    frame = moved.frame(SCENE)
    which = KDTree(probe.cores).query(calibration.cores)[1]
    error = calibration.align(frame).sample(frame) - moved.coupled(moved.light(SCENE))[which]
    unmoved = calibration.sample(probe.frame(SCENE)) - probe.coupled(probe.light(SCENE))[which]
    assert np.isnan(error).mean() < 0.02
    assert np.sqrt(np.nanmean(error**2)) < 1.3 * np.sqrt(np.nanmean(unmoved**2))


@pytest.mark.parametrize("nth", [1, 10, 40])
def test_a_slip_by_whole_cores_of_a_regular_lattice_is_seen_and_undone(nth):
    probe = Probe(SHAPE, packing="hexagonal", outline="clipped", gain_spread=0.05)
    calibration, step = calibrated(probe), lattice_step(probe, nth)
    frame = probe.replugged(step).frame(SCENE)
    with pytest.warns(oem.OEMWarning, match="does not fit"):
        calibration.check_fit(frame)
    assert np.abs(calibration.align(frame).cores - calibration.cores - step).max() < 0.2


def test_the_calibrations_own_flat_moves_nothing(probe):
    calibration = oem.calibrate(probe.flat())
    assert np.abs(calibration.align(probe.flat()).cores - calibration.cores).max() < 0.005


def test_cores_from_a_frame_alone_align(probe):
    calibration = oem.calibrate(probe.frame(SCENE), flat_field=False)
    frame = probe.replugged((9.5, 6.25)).frame(SCENE, (20, 5))
    assert fits_quietly(calibration, probe.frame(SCENE, (20, 5)))
    assert np.abs(calibration.align(frame).cores - calibration.cores - (9.5, 6.25)).max() < 0.2


@pytest.mark.parametrize("other", [{"seed": 1}, {"pitch": 6.5}, {"packing": "hexagonal"}])
def test_another_bundle_is_refused(calibration, other):
    frame = Probe(SHAPE, **other).frame(SCENE)
    with pytest.raises(oem.InputError, match="another bundle"):
        calibration.align(frame)
    with pytest.warns(oem.OEMWarning, match="new flat"):
        assert not calibration.check_fit(frame)


def test_another_regular_bundle_of_the_same_make_is_refused():
    first, second = (Probe(SHAPE, packing="hexagonal", seed=seed) for seed in (0, 2))
    directions = [np.angle(lattice_step(each, 1) @ [1, 1j], deg=True) for each in (first, second)]
    twin = second.replugged(turn=directions[0] - directions[1])
    with pytest.raises(oem.InputError, match="another bundle"):
        calibrated(first).align(twin.frame(SCENE))


def frames_without_cores():
    random = np.random.default_rng(0)
    banding = 20 + 5 * np.sin(1.3 * np.arange(SHAPE[1])) + 5 * np.sin(np.arange(SHAPE[0]))[:, None]
    return {
        "black": np.zeros(SHAPE, np.uint16),
        "white": np.full(SHAPE, 4095, np.uint16),
        "nan": np.full(SHAPE, np.nan),
        "noise": random.poisson(5, SHAPE),
        "sparks": 900 * random.poisson(0.002, SHAPE),
        "smooth noise": 100 * ndimage.gaussian_filter(random.normal(size=SHAPE), 1),
        "banding": random.poisson(banding),
    }


@pytest.mark.parametrize("name", frames_without_cores())
def test_a_frame_without_cores_raises_no_alarm_and_cannot_be_aligned(calibration, name):
    frame = frames_without_cores()[name]
    assert fits_quietly(calibration, frame)
    with pytest.raises(oem.InputError, match="too dark"):
        calibration.align(frame)


def test_frames_that_fit_raise_no_alarm(probe, calibration):
    holed = probe.frame(SCENE).astype(float)
    holed[60:110, 50:120] = np.nan
    noisy = probe.frame(SCENE) + np.random.default_rng(0).normal(0, 1500, SHAPE)
    crept = probe.replugged((0.15, 0.1)).frame(SCENE)
    for frame in (probe.background(), probe.frame(3 * chart(SHAPE)), holed, noisy, crept):
        assert fits_quietly(calibration, frame)
    with pytest.warns(oem.OEMWarning, match="The scales seem to differ") as said:
        assert calibration.check_fit(1e-20 * probe.frame(SCENE))
    assert len(said) == 1


def test_a_small_offset_is_measured(probe, calibration):
    with pytest.warns(oem.OEMWarning, match=r"about 0\.7 px off"):
        calibration.check_fit(probe.replugged((0.5, -0.5)).frame(SCENE))


def test_cores_of_an_older_flat_get_their_own_cure(probe, calibration):
    moved = probe.replugged((1.5, 1))
    stale = oem.calibrate(moved.flat(), cores=calibration.cores)
    with pytest.warns(oem.OEMWarning, match="detect the cores again"):
        stale.check_fit(moved.frame(SCENE))


def test_a_frame_of_another_size_is_refused(calibration):
    with pytest.raises(oem.InputError, match="same camera region"):
        calibration.align(np.ones((50, 60)))


@pytest.mark.parametrize("name", ["usaf", "colour"])
def test_real_frames_fit_and_align_after_moving(real_data, name):
    calibration = oem.calibrate(tifffile.imread(real_data / f"{name}_flat.tif"))
    frame = tifffile.imread(real_data / f"{name}.tif")
    others = sorted((real_data / "shifted").glob("*.tif")) if name == "usaf" else []
    assert all(fits_quietly(calibration, each) for each in [frame, *map(tifffile.imread, others)])
    moved, motion = turned(frame, np.array([17.3, -21.6]), -2)
    with pytest.warns(oem.OEMWarning, match="align"):
        calibration.check_fit(moved)
    assert np.hypot(*(calibration.align(moved).cores - motion(calibration.cores)).T).max() < 0.2
    with pytest.raises(oem.InputError, match="another bundle"):
        calibration.align(frame[::-1])


@pytest.mark.parametrize("name", ["ferrule_flat", "fine_pitch_flat"])
def test_real_flats_fit_themselves(real_data, name):
    flat = tifffile.imread(real_data / f"{name}.tif")
    assert fits_quietly(oem.calibrate(flat), flat)
