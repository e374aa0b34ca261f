import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_oem as oem
from napari_oem import Coupling
from napari_oem.simulation import Camera, Probe, chart, tissue

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning")

WEAK = Coupling.from_shares(0.85, 0.14, 0.01)
CASES = [
    (Coupling.none(), 5.0),
    (WEAK, 3.6),
    (Coupling(), 4.5),
    (Coupling(0.7, 2.0), 8.0),
    (Coupling(0.5, 0.9), 6.0),
]


def set_up(coupling=None, pitch=5.0, **settings):
    probe = Probe((round(46 * pitch),) * 2, pitch=pitch, coupling=coupling, **settings)
    return probe, oem.calibrate(probe.flat(8), background=probe.background(8))


def spot_frames(probe, count, brightness=1.0):
    inner = np.hypot(*(probe.cores - probe.cores.mean(axis=0)).T) < 17 * probe.pitch
    lit = np.random.default_rng(0).choice(np.flatnonzero(inner & probe.visible), count, False)
    cores = np.arange(len(probe.cores))
    return np.stack([probe.frame_of_cores(brightness * (cores == core)) for core in lit])


def own(frames, calibration, target):
    return oem.measure_coupling(frames, calibration, target).shares()[0]


@pytest.fixture(scope="module")
def usual():
    return set_up()


@pytest.mark.parametrize(("coupling", "pitch"), CASES)
def test_both_targets_find_the_share_that_stays(coupling, pitch):
    probe, calibration = set_up(coupling, pitch)
    stays = coupling.shares()[0]
    assert own(spot_frames(probe, 8), calibration, "spots") == pytest.approx(stays, abs=0.03)
    for turn in (0, 30, 45):
        frame = probe.frame(chart(probe.shape, turn=turn))
        assert own(frame, calibration, "edges") == pytest.approx(stays, abs=0.05)


def test_spots_give_the_rings_too(usual):
    probe, calibration = usual
    found = oem.measure_coupling(spot_frames(probe, 12, 2.0), calibration)
    np.testing.assert_allclose(found.shares(), Coupling().shares(), atol=0.02)


def test_one_frame_of_one_spot_or_of_several_is_enough(usual):
    probe, calibration = usual
    assert own(spot_frames(probe, 1, 2.0)[0], calibration, "spots") == pytest.approx(0.61, abs=0.03)
    several = 2.0 * (np.arange(len(probe.cores)) % 300 == 150)
    assert own(probe.frame_of_cores(several), calibration, "spots") == pytest.approx(0.61, abs=0.03)


def test_fluorescence_without_a_background_is_not_taken_for_coupling(usual):
    probe, _ = usual
    calibration = oem.calibrate(probe.flat(8))
    assert own(spot_frames(probe, 12, 2.0), calibration, "spots") == pytest.approx(0.61, abs=0.03)
    assert own(probe.frame(chart(probe.shape)), calibration, "edges") == pytest.approx(
        0.61, abs=0.05
    )


def test_repeats_of_one_spot_are_averaged():
    probe, calibration = set_up(camera=Camera(bit_depth=8, full_well=400), background_share=0.3)
    light = 1.0 * (np.arange(len(probe.cores)) == len(probe.cores) // 2 + 9)
    frames = np.stack([probe.frame_of_cores(light, seed=seed) for seed in range(30)])
    assert own(frames, calibration, "spots") == pytest.approx(0.61, abs=0.06)


@pytest.mark.parametrize("name", ["knife", "checks", "bars", "negative", "wide cores"])
def test_edges_of_any_shape_under_uneven_light(usual, name):
    probe, calibration = usual
    rows, columns = np.indices(probe.shape)
    face = np.hypot(*np.mgrid[-2:3, -2:3]) <= 0.3 * probe.pitch
    scene = {
        "knife": columns > 100 + 0.1 * rows,
        "checks": (rows // 20 + columns // 20) % 2,
        "bars": (columns + 0.3 * rows) // 10 % 2,
        "negative": 1 - chart(probe.shape),
        "wide cores": ndimage.convolve(chart(probe.shape, turn=20), face / face.sum()),
    }[name]
    frame = probe.frame(0.05 + 0.9 * scene * (1 - 0.001 * columns))
    assert own(frame, calibration, "edges") == pytest.approx(0.61, abs=0.05)


def test_edges_count_defocus_and_warn_when_it_rules():
    probe, calibration = set_up(WEAK)
    knife = 1.0 * (np.indices(probe.shape)[1] > 110)
    assert own(probe.frame(ndimage.gaussian_filter(knife, 2.5)), calibration, "edges") < 0.7
    with pytest.warns(oem.OEMWarning, match="Blur counts as coupling"):
        own(probe.frame(ndimage.gaussian_filter(knife, 6)), calibration, "edges")


def test_each_channel_gets_its_own_coupling():
    probe, calibration = set_up([WEAK, Coupling()], channels=2)
    charts = probe.frame(chart(probe.shape), [(0, 0), (7, 3)])
    for frames, target, limit in ((spot_frames(probe, 8), "spots", 0.03), (charts, "edges", 0.05)):
        found = oem.measure_coupling(frames, calibration, target)
        np.testing.assert_allclose([c.shares()[0] for c in found], [0.85, 0.61], atol=limit)
    assert calibration.with_coupling(found).couplings == found

    one_dark = probe.frame(np.dstack([chart(probe.shape), np.zeros(probe.shape)]))
    with pytest.warns(oem.OEMWarning, match="Channel 1 keeps"):
        assert oem.measure_coupling(one_dark, calibration, "edges")[1] == calibration.couplings[1]


def test_a_saturated_spot_is_refused_by_name(usual):
    probe, calibration = usual
    with pytest.raises(oem.InputError, match="saturated"):
        oem.measure_coupling(spot_frames(probe, 3, 12.0), calibration)


@pytest.mark.parametrize(("target", "other"), [("spots", "edges"), ("edges", "spots")])
def test_frames_without_the_target_are_refused(usual, target, other):
    probe, calibration = usual
    frames = [probe.flat(seed=1), probe.background(seed=1), np.full(probe.shape, np.nan)]
    if target == "spots":
        scenes = chart(probe.shape), 1 - chart(probe.shape), tissue(probe.shape)
        frames += [probe.frame(scene) for scene in scenes]
    else:
        frames.append(spot_frames(probe, 2))
    for frame in frames:
        with pytest.raises(oem.InputError, match=f'measure from "{other}"'):
            oem.measure_coupling(frame, calibration, target)


def test_bad_arguments_and_cancelling(usual):
    probe, calibration = usual
    frame = probe.frame(chart(probe.shape))
    with pytest.raises(oem.InputError, match="'spots' or 'edges'"):
        oem.measure_coupling(frame, calibration, "lines")
    with pytest.raises(oem.InputError, match="calibrate"):
        oem.measure_coupling(frame, probe.flat(), "edges")
    with pytest.raises(oem.Cancelled):
        oem.measure_coupling(frame, calibration, "edges", progress=lambda done, _: done < 0.25)


def test_the_real_chart_gives_one_answer_wherever_it_lies(real_data):
    calibration = oem.calibrate(tifffile.imread(real_data / "usaf_flat.tif"))
    first, moved = (
        own(tifffile.imread(real_data / name), calibration, "edges")
        for name in ("usaf.tif", "shifted/12.tif")
    )
    assert 0.5 < first < 0.85
    assert moved == pytest.approx(first, abs=0.02)
