import numpy as np
import pytest
from scenes import bench, error, scene, truth_under, worst_core

import napari_oem as oem
from napari_oem.fusion import live_mosaic
from napari_oem.fusion.merging import blend

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning", "error::RuntimeWarning")

START = np.array([200.0, 200.0])
STEP = np.array([-4.3, -11.1])


def test_a_turning_sweep_is_placed_shown_and_then_adjusted():
    probe, calibration = bench()
    # The probe rests half way, and those frames are not kept.
    steps = np.r_[:10, [10] * 4, 11:14]
    shifts, turn = START + steps[:, None] * STEP, 0.8 * steps
    live = oem.LiveMosaic(calibration)
    assert not live.add(probe.background()) and not live.lost and "Waiting" in live.status
    assert all(map(live.add, probe.frame(scene("tissue"), shifts, turn=turn)))
    truth = probe.transform(shifts, turn=turn)
    assert np.isnan(live.transforms[0]).all()
    assert worst_core(live.transforms[1:], truth, calibration) < 1.5
    one = oem.restore(probe.frame(scene("tissue"), START), calibration, adaptive=False)
    alone = error(one, probe.truth(scene("tissue"), START))
    assert error(live, truth_under(live, scene("tissue"), START)) < 1.2 * alone
    assert not live.image[~live.mask].any()
    assert np.abs(live.outline.mean(axis=0) - 80 - 13 * STEP).max() < 8

    wide = live.finish()
    assert wide.reference == 1 and np.flatnonzero(~wide.used).tolist() == [0, 12, 13, 14]
    assert worst_core(wide.transforms[1:], truth, calibration) < 1
    assert error(wide, truth_under(wide, scene("tissue"), START)) < 0.012


def test_lost_tracking_is_said_and_picked_up_over_old_ground_at_another_turn():
    probe, calibration = bench()
    live, picture = oem.LiveMosaic(calibration), np.ones(probe.shape)
    for frame in probe.frame(scene("tissue"), START + np.arange(0, 16, 2)[:, None] * STEP):
        assert live.add(frame, picture=picture)
    before, outline = live.mask.copy(), live.outline
    for stranger in (probe.frame(scene("grass")), probe.frame(scene("tissue"), (0, 350))):
        assert not live.add(stranger, picture=picture)
        assert live.lost and "matches nothing" in live.status
    assert np.array_equal(live.mask, before) and np.array_equal(live.outline, outline)
    place = [START, START + STEP]
    back = probe.frame(scene("tissue"), place[1], turn=15)
    assert any(live.add(back, picture=picture) for _ in range(3)) and not live.lost
    assert (
        worst_core(live.transforms[[0, -1]], probe.transform(place, turn=[0, 15]), calibration) < 1
    )


def test_memory_is_bounded_by_coarser_pixels_and_fewer_frames(monkeypatch):
    monkeypatch.setattr(blend, "_MOST_VALUES", 60_000)
    monkeypatch.setattr(live_mosaic, "_MOST_KEPT", 9)
    probe, calibration = bench()
    live, shifts = oem.LiveMosaic(calibration), START + np.r_[:16, 16:0:-2][:, None] * STEP
    for shift in shifts:
        assert live.add(
            probe.frame(scene("tissue"), shift), picture=probe.truth(scene("tissue"), shift)
        )
    assert live.step == 2 and live.image.size <= 60_000
    assert error(live, truth_under(live, scene("tissue"), START)) < 0.015
    wide = live.finish(adaptive=False)
    assert wide.used.sum() == 9 and len(wide.pieces) == 1
    assert worst_core(wide.transforms, probe.transform(shifts), calibration) < 1.5


@pytest.mark.slow
def test_colour_frames_of_a_realigned_bundle_go_on_in_the_same_mosaic():
    probe, calibration = bench(128, channels=3)
    moved = probe.replugged((4, -3))
    live = oem.LiveMosaic(calibration)
    live.add(probe.frame(scene("tissue"), START))
    realigned = calibration.align(moved.flat())
    assert live.add(moved.frame(scene("tissue"), START - 2 * STEP), calibration=realigned)
    assert error(live, truth_under(live, scene("tissue"), START)[..., None]) < 0.025


def test_bad_input_is_named_and_changes_nothing():
    probe, calibration = bench()
    live = oem.LiveMosaic(calibration)
    with pytest.raises(oem.InputError, match="No frame has been placed"):
        live.finish()
    with pytest.raises(oem.InputError, match="50"):
        live.add(np.ones((50, 60)))
    with pytest.raises(oem.InputError, match="restored frame"):
        live.add(probe.flat(), picture=np.ones((3, 3)))
    assert live.transforms.shape == (0, 3, 3) and not live.mask.any()
    assert live.image.shape == probe.shape
