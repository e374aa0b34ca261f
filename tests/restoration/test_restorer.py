import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dense import rms

import napari_oem as oem
from napari_oem.deconvolution import correction
from napari_oem.restoration.restorer import example_frame
from napari_oem.simulation import Camera, Probe, tissue

SHAPE = (190, 201)
PROBE = Probe(SHAPE, seed=1)
SCENE = tissue((260, 260))
CLIP = PROBE.frame(SCENE, shift=[(0, 0), (7, 3), (20, 25), (40, 31)])


def calibration_of(probe):
    return oem.calibrate(probe.flat(), background=probe.background())


@pytest.fixture(scope="module")
def calibration():
    return calibration_of(PROBE)


@pytest.fixture(scope="module")
def restorers(calibration):
    return {method: oem.Restorer(calibration, CLIP[0], method) for method in ("vb", "admm")}


def assert_alike(restorer, frame, calibration):
    """The picture is held to `restore`'s; the uncertainty to `restore`'s with the same ℓ and κ."""
    fast, method = restorer(frame), restorer.fit.method
    full = oem.restore(frame, calibration, method, adaptive=False)
    inside = full.mask
    np.testing.assert_array_equal(fast.mask, inside)
    assert rms(((fast.image - full.image) / full.uncertainty)[inside]) < 0.25
    assert (fast.image[~inside] == 0).all()
    assert np.isnan(fast.uncertainty[~inside]).all()

    priors = [oem.Prior(each.prior.length, each.prior.kappa) for each in restorer.fit.channels]
    held = oem.restore(frame, calibration, method, adaptive=False, prior=priors)
    assert rms((fast.uncertainty / held.uncertainty)[inside] - 1) < 0.2
    assert rms((fast.fit.intensity - held.fit.intensity) / held.fit.std) < 0.25
    assert method == "vb" or fast.fit.intensity.min() >= 0


def with_glare(frame):
    glaring = frame.copy()
    glaring[60:85, 90:115] = glaring[120:126, 60:66] = 4095
    return glaring


FRAMES = {
    "the example": CLIP[0],
    "moved": CLIP[3],
    "dim": PROBE.frame(0.25 * SCENE, seed=1),
    "very dim": PROBE.frame(0.05 * SCENE, seed=1),
    "bright": PROBE.frame(1.8 * SCENE, seed=1),
    "saturated": with_glare(CLIP[1]),
    "half black": PROBE.frame(np.maximum(SCENE - np.median(SCENE), 0), seed=1),
}


@pytest.mark.parametrize("method", ["vb", "admm"])
@pytest.mark.parametrize("case", FRAMES)
def test_pictures_match_those_of_restore(calibration, restorers, case, method):
    assert_alike(restorers[method], FRAMES[case], calibration)


def test_saturated_cores_are_less_certain_in_that_frame_alone(calibration):
    restorer = oem.Restorer(calibration, FRAMES["saturated"])
    glaring, clear = restorer(FRAMES["saturated"]), restorer(CLIP[1])
    assert glaring.uncertainty[72, 102] > 1.5 * clear.uncertainty[72, 102]
    assert_alike(restorer, CLIP[1], calibration)


def test_glare_mended_in_two_parts_is_as_if_mended_whole(restorers, monkeypatch):
    fits = []
    for fewest in (2, np.inf):
        monkeypatch.setattr(correction, "_WORTH_THREADS", fewest)
        fits.append(restorers["vb"](FRAMES["saturated"]).fit)
    parts, whole = fits
    assert 0 < np.max(np.abs(parts.intensity - whole.intensity) / whole.std) < 0.1


@pytest.mark.parametrize(
    "probe",
    [
        Probe(SHAPE, camera=Camera(full_well=150)),
        Probe(SHAPE, coupling=oem.Coupling(1.0, 2.0)),
        Probe((120, 120), channels=3),
    ],
    ids=["noisy", "strong coupling", "colour"],
)
def test_other_probes_match_too(probe):
    calibration = calibration_of(probe).with_coupling(probe.couplings)
    frames = probe.frame(SCENE, shift=[(0, 0), (4, 6)])
    assert_alike(oem.Restorer(calibration, frames[0]), frames[1], calibration)


def test_a_blank_example_does_not_blur_later_frames(calibration):
    fast = oem.Restorer(calibration, PROBE.frame(0 * SCENE + 0.3))(CLIP[1])
    full = oem.restore(CLIP[1], calibration, adaptive=False)
    assert rms(((fast.image - full.image) / full.uncertainty)[full.mask]) < 0.5


def test_what_the_user_fixed_stays_fixed(calibration):
    prior = oem.Prior(2.0, 1.5, variance=0.02, mean=0.3)
    fit = oem.Restorer(calibration, CLIP[0], prior=prior, noise_std=0.03)(FRAMES["dim"]).fit
    assert (fit.prior, fit.noise_std) == (prior, 0.03)
    fit = oem.Restorer(calibration, CLIP[0], "admm", regularisation=0.2)(FRAMES["dim"]).fit
    assert fit.regularisation == pytest.approx(0.2)


def test_a_frame_with_no_usable_core_gives_the_prior(restorers):
    out = restorers["vb"](np.full(SHAPE, np.nan))
    prior = restorers["vb"].fit.prior
    np.testing.assert_allclose(out.image[out.mask], prior.mean, rtol=1e-4)
    np.testing.assert_allclose(out.uncertainty[out.mask], np.sqrt(prior.variance), rtol=0.2)


def test_results_depend_on_neither_threads_order_nor_pickling(restorers):
    restorer, frames = restorers["admm"], list(FRAMES.values())
    expected = [restorer(frame) for frame in frames]
    copy = pickle.loads(pickle.dumps(restorer))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda f: pickle.loads(pickle.dumps(copy(f))), frames[::-1] * 3))
    for result, wanted in zip(results, expected[::-1] * 3, strict=True):
        np.testing.assert_array_equal(result.image, wanted.image)
        np.testing.assert_array_equal(result.uncertainty, wanted.uncertainty)


def test_a_camera_may_reuse_its_buffer(restorers):
    buffer = CLIP[2].copy()
    out = restorers["vb"](buffer)
    buffer[:] = 0
    np.testing.assert_array_equal(out.uncertainty, restorers["vb"](CLIP[2]).uncertainty)


def test_real_frames_match_those_of_restore(real_data):
    calibration = oem.calibrate(oem.read_frames(real_data / "usaf_flat.tif"))
    frames = oem.read_frames(real_data / "shifted")
    restorer = oem.Restorer(calibration, frames[0])
    assert_alike(restorer, np.asarray(frames[11]) // 2, calibration)


def test_a_stack_is_restored_only_where_it_is_read(calibration):
    read = []

    class Watched:
        shape = (1000, *SHAPE)

        def __getitem__(self, index):
            read.append(index)
            return CLIP[index % len(CLIP)]

    stack = oem.restore(Watched(), calibration)
    assert stack.image.shape == stack.uncertainty.shape == Watched.shape
    assert stack.image.dtype == np.float32
    read.clear()
    image, uncertainty = np.asarray(stack.image[502]), np.asarray(stack.uncertainty[502])
    assert read == [502]
    full = oem.restore(CLIP[2], calibration)
    assert rms(((image - full.image) / uncertainty)[stack.mask]) < 0.25


def test_mcmc_samples_each_frame_of_a_stack(calibration):
    stack = oem.restore(CLIP[:2], calibration, "mcmc", sweeps=300, seed=0)
    alone = oem.restore(CLIP[1], calibration, "mcmc", sweeps=300, seed=0)
    np.testing.assert_array_equal(stack.image[1], alone.image)


def test_the_example_frame_is_not_a_dark_one():
    dark = PROBE.frame(0 * SCENE)
    np.testing.assert_array_equal(example_frame(np.stack([dark, dark, CLIP[1], dark])), CLIP[1])
