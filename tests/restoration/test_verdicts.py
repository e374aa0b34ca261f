import functools

import numpy as np
import pytest
from scipy import ndimage

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, tissue

SHAPE = (160, 176)
SCENE = tissue(SHAPE, alveolus=50)


@functools.cache
def bench(with_background=True, **options):
    probe = Probe(SHAPE, seed=2, **options)
    background = probe.background() if with_background else None
    return probe, oem.calibrate(probe.flat(), background=background)


def kinds(*arguments):
    return [verdict.kind for verdict in oem.verdicts(*arguments)]


def with_other_gains(frame, calibration):
    """The frame as if each core now passed as much light as any other."""
    empty = np.ones(calibration.shape, bool)
    at = np.clip(np.rint(calibration.cores), 0, np.subtract(empty.shape, 1)).astype(int)
    gains = np.ones(empty.shape)
    gains[*at.T], empty[*at.T] = np.clip(calibration.gain, 0.5, 2), False
    nearest = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
    return (0.5 * frame / gains[*nearest]).astype(np.float32)


@pytest.mark.parametrize("scene", ["tissue", "even", "one bead"])
@pytest.mark.parametrize(
    "options",
    [{}, {"channels": 3}, {"with_background": False, "background_share": 0.0}, {"gain_spread": 0}],
    ids=str,
)
def test_a_good_frame_raises_no_alarm(scene, options):
    probe, calibration = bench(**options)
    bead = np.exp(-((np.indices(SHAPE) - 80) ** 2).sum(axis=0) / 30)
    frame = probe.frame({"tissue": SCENE, "even": np.ones(SHAPE), "one bead": bead}[scene], seed=1)
    assert kinds(frame, calibration) == []


def test_saturated_cores_are_counted_and_missing_pixels_are_not():
    probe, calibration = bench()
    frame = probe.frame(8 * SCENE)
    [verdict] = oem.verdicts(frame, calibration)
    count = (np.isnan(calibration.sample(frame)) & ~calibration.dead).sum()
    assert str(verdict).startswith(f"{count} cores")
    assert "Shorten the exposure" in verdict.cure
    holed = probe.frame(SCENE).astype(np.float32)
    holed[60:90, 60:90] = np.nan
    assert kinds(holed, calibration) == []
    assert kinds(np.full_like(frame, frame.max()), calibration) == ["saturated"]


def test_a_saturated_flat_is_named():
    probe = Probe(SHAPE, camera=Camera(exposure=0.9), background_share=0.0)
    [verdict] = oem.verdicts(probe.frame(0.5 * SCENE), oem.calibrate(probe.flat()))
    assert "saturated in the flat" in verdict.finding


@pytest.mark.parametrize("options", [{}, {"with_background": False, "background_share": 0.0}])
def test_too_little_light(options):
    probe, calibration = bench(**options)
    assert kinds(probe.frame(0.005 * SCENE), calibration) == ["dark"]


def test_a_moved_bundle_is_told_from_another_bundle_and_aligning_cures_it():
    probe, calibration = bench()
    frame = probe.replugged((1.2, -1.6)).frame(SCENE)
    [verdict] = oem.verdicts(frame, calibration)
    assert (verdict.kind, "2.0 px" in verdict.finding) == ("moved", True)
    assert kinds(frame, calibration.align(frame)) == []
    assert kinds(Probe(SHAPE, seed=7).frame(SCENE), calibration) == ["flat"]


def test_a_flat_with_other_gains_and_a_background_that_is_too_bright():
    probe, calibration = bench(with_background=False, background_share=0.0)
    assert kinds(with_other_gains(probe.frame(SCENE + 0.5), calibration), calibration) == ["flat"]
    probe, calibration = bench()
    assert kinds(probe.frame(SCENE) // 2, calibration) == ["background"]


def test_a_wide_patch_of_deleted_cores_is_placed():
    probe, calibration = bench()
    cores = calibration.cores
    holed = calibration.with_cores(cores[np.hypot(*(cores - (80, 50)).T) > 15])
    [verdict] = oem.verdicts(probe.frame(SCENE), holed)
    assert (verdict.kind, "at the left" in verdict.finding) == ("dead patch", True)


@pytest.mark.filterwarnings("ignore::napari_oem.OEMWarning")
def test_a_part_of_the_bundle_that_is_out_of_focus():
    probe = Probe((256, 256), background_share=0.0)
    flat, frame = probe.flat(), probe.frame(tissue((256, 256)))
    for picture in (flat, frame):
        picture[:, 170:] = ndimage.gaussian_filter(picture, 4)[:, 170:]
    [verdict] = oem.verdicts(frame, oem.calibrate(flat))
    assert (verdict.kind, "at the right" in verdict.finding) == ("no cores", True)


@pytest.mark.filterwarnings("ignore::napari_oem.OEMWarning")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, []),
        ({"method": "mcmc", "sweeps": 8, "burn_in": 0, "seed": 0}, ["not mixed"]),
        ({"method": "admm", "max_iterations": 1}, ["not converged"]),
    ],
)
def test_a_method_that_stopped_too_soon(options, expected):
    probe, calibration = bench()
    frame = probe.frame(SCENE - SCENE.min())
    fit = oem.deconvolve_frame(frame, calibration, **options)
    assert kinds(frame, calibration, fit) == expected


@pytest.mark.slow
def test_real_frames_as_they_are_and_spoilt(real_data):
    def read(name):
        return np.asarray(oem.read_frames(real_data / name)[0])

    calibration, frame = oem.calibrate(read("usaf_flat.tif")), read("usaf.tif")
    for name in ["usaf_flat.tif", *(f"shifted/{number}.tif" for number in range(1, 13))]:
        assert kinds(read(name), calibration) == [], name
    assert kinds(np.minimum(frame * 1.5, 255).astype(np.uint8), calibration) == ["saturated"]
    assert kinds(frame // 20, calibration) == ["dark"]
    assert kinds(np.roll(frame, (3, 2), (0, 1)), calibration) == ["moved"]
    assert kinds(frame[::-1], calibration) == ["flat"]
    assert kinds(with_other_gains(frame, calibration), calibration) == ["flat"]
    kept = np.hypot(*(calibration.cores - (300, 600)).T) > 30
    assert kinds(frame, calibration.with_cores(calibration.cores[kept])) == ["dead patch"]
    # This one is over-exposed as it comes.
    assert kinds(read("colour.tif"), oem.calibrate(read("colour_flat.tif"))) == ["saturated"]
