"""Parts of the bundle that are out of focus, dead or deleted."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import napari_oem as oem
from napari_oem.bundle.coverage import blind_patches, unresolved_part
from napari_oem.simulation import Probe, tissue

SHAPE = (200, 200)
ROWS, COLUMNS = np.indices(SHAPE) / SHAPE[0]
RAMPS = {
    "right": COLUMNS,
    "top": 1 - ROWS,
    "bottom left": (ROWS + 1 - COLUMNS) / 2,
    "rim": 1.8 * np.hypot(ROWS - 0.5, COLUMNS - 0.5),
}


def defocused(picture, side, blur, seed=0):
    """Blurred more and more towards one side, and then given the camera's noise."""
    steps = np.clip((RAMPS[side] - 0.4) / 0.35, 0, 1) * 5
    mixed = sum(
        np.maximum(1 - abs(steps - step), 0)
        * ndimage.gaussian_filter(picture * 1.0, blur * step / 5)
        for step in range(6)
    )
    return mixed + np.random.default_rng(seed).normal(0, 8, SHAPE)


@pytest.mark.parametrize(
    ("side", "pitch", "blur"),
    [("right", 3.2, 0.7), ("top", 6.0, 1.0), ("bottom left", 4.5, 0.8), ("rim", 4.0, 0.7)],
)
def test_a_blurred_part_is_covered_and_named(side, pitch, blur):
    probe = Probe(SHAPE, pitch=pitch)
    with pytest.warns(oem.OEMWarning, match=rf"\d+% of the lit bundle, at the {side}\."):
        calibration = oem.calibrate(defocused(probe.flat(), side, blur * pitch))
    to_found = KDTree(calibration.cores).query(probe.cores)[0] / pitch
    to_true = KDTree(probe.cores).query(calibration.cores)[0] / pitch
    assert np.mean(to_found > 1.2) < 0.01
    assert to_true.max() < 1.5
    assert calibration.pitch == pytest.approx(pitch, rel=0.04)
    # Cores are gone by a blur of half a pitch, and plain at a fifth.
    at = tuple(calibration.cores.round().astype(int).clip(0, 199).T)
    pitches = blur * np.clip((RAMPS[side][at] - 0.4) / 0.35, 0, 1)
    assert calibration.unresolved[pitches > 0.65].mean() > 0.8
    assert not calibration.unresolved[pitches < 0.2].any()
    assert f"of the lit bundle, at the {side}" in str(calibration.report())


@pytest.mark.filterwarnings("ignore:Cores barely show")
def test_a_blurred_part_is_restored_with_an_uncertainty_to_match(tmp_path):
    probe, scene = Probe(SHAPE, pitch=4.5), ndimage.gaussian_filter(tissue(SHAPE), 1.5)
    flat, background, frame = (
        defocused(picture, "right", 3.5, seed)
        for seed, picture in enumerate([probe.flat(), probe.background(), probe.frame(scene)])
    )
    oem.calibrate(flat, background=background).save(tmp_path / "probe.oemcal")
    restored = oem.restore(frame, oem.load_calibration(tmp_path / "probe.oemcal"))
    blurred, sharp = np.s_[60:140, 145:175], np.s_[60:140, 25:80]
    assert restored.mask[blurred].all()
    errors = (restored.image - scene)[blurred]
    assert errors.std() < 0.7 * scene[blurred].std()
    assert np.mean(abs(errors) < 1.96 * restored.uncertainty[blurred]) > 0.85
    assert restored.uncertainty[blurred].mean() > 1.2 * restored.uncertainty[sharp].mean()


def test_glow_beside_a_sharp_bundle_is_not_taken_for_more_of_it():
    probe = Probe((120, 120))
    flat = np.pad(probe.flat() * 1.0, 40, mode="edge")
    outside = np.hypot(ROWS - 0.5, COLUMNS - 0.5) > 0.3
    with warnings.catch_warnings(action="error", category=oem.OEMWarning):
        for glow in (0.4, 2.5):
            lit = flat + glow * flat[70:130, 70:130].mean() * outside * (COLUMNS > 0.5)
            cores = oem.calibrate(lit).cores
            assert KDTree(probe.cores + 40).query(cores)[0].max() < 1.5 * probe.pitch


@pytest.mark.parametrize("how", ["dead", "deleted"])
def test_a_wide_patch_is_named_with_its_place_and_size(how):
    probe, centre = Probe(SHAPE, pitch=5.0), (60, 140)
    flat = probe.flat()
    whole = oem.calibrate(flat)
    assert (blind_patches(whole), unresolved_part(whole)) == ([], None)
    gone = np.hypot(*(whole.cores - centre).T) < 18
    if how == "deleted":
        calibration = whole.with_cores(whole.cores[~gone])
    else:
        flat[np.hypot(ROWS * 200 - centre[0], COLUMNS * 200 - centre[1]) < 18] = flat[0, -1]
        calibration = oem.calibrate(flat)
    (patch,) = blind_patches(calibration)
    assert patch.side == "top right"
    assert patch.centre == pytest.approx(centre, abs=3)
    assert patch.cores == pytest.approx(gone.sum(), rel=0.3)
    assert str(patch) in str(calibration.report())
