import pickle

import numpy as np
import pytest
from scenes import bench, error, inner, scene, trembling, truth_under

import napari_oem as oem

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning", "error::RuntimeWarning")


class Watched:
    """A clip that notes which frames are read."""

    def __init__(self, frames):
        self.frames, self.shape, self.dtype, self.read = frames, frames.shape, frames.dtype, set()

    def __getitem__(self, index):
        self.read.add(index)
        return self.frames[index]


def test_each_frame_is_fused_on_its_own_grid_and_only_when_asked_for():
    probe, calibration = bench()
    shifts = trembling(30) + np.arange(30)[:, None] * (1.0, 2.0)
    frames = Watched(probe.frame(scene("grass"), shifts))
    stack = oem.fuse(frames, calibration, window=7)
    assert stack.image.shape == stack.uncertainty.shape == (30, 160, 160)
    frames.read.clear()
    fused = stack.frame(12)
    assert frames.read == set(range(9, 16)) == set(np.flatnonzero(fused.used))
    assert np.abs(fused.shifts - (shifts - shifts[12]))[fused.used].max() < 0.3
    truth = truth_under(fused, scene("grass"), shifts[12])
    assert error(fused, truth) < 0.6 * error(oem.restore(frames[12], calibration), truth)
    assert np.flatnonzero(stack.frame(-1).used).tolist() == list(range(23, 30))
    # A result depends on its window alone, not on what was read before.
    assert np.array_equal(pickle.loads(pickle.dumps(stack)).image[12].compute(), fused.image)


def test_a_still_probe_gives_less_noise():
    probe, calibration = bench(full_well=500)
    frames = probe.frame(scene("tissue"), np.zeros((7, 2)))
    fused = oem.fuse(frames, calibration, window=7, adaptive=False).frame(3)
    one = oem.restore(frames[3], calibration, adaptive=False)
    truth = truth_under(fused, scene("tissue"))
    assert error(fused, truth) < 0.75 * error(one, truth)
    adapted = oem.fuse(frames, calibration, window=7).frame(3)
    assert error(adapted, truth) < error(fused, truth)
    assert error(adapted, truth) < 0.85 * error(oem.restore(frames[3], calibration), truth)


@pytest.mark.parametrize("tremble", [0, 1])
@pytest.mark.parametrize(
    ("width", "speed"),
    [
        (3, 5),
        pytest.param(3, 14, marks=pytest.mark.slow),
        pytest.param(6, 9, marks=pytest.mark.slow),
    ],
)
def test_what_moves_leaves_no_ghost(width, speed, tremble):
    probe, calibration = bench()
    rows, columns = np.indices((180, 180))
    still, shifts = 0.6 * scene("tissue")[:180, :180], tremble * np.roll(trembling(7), 3, axis=0)
    cells = [
        0.5 * np.exp(-((rows - 80) ** 2 + (columns - 80 - speed * t) ** 2) / (2 * width**2))
        for t in range(-3, 4)
    ]
    frames = np.stack(
        [probe.frame(still + cell, shift) for cell, shift in zip(cells, shifts, strict=True)]
    )
    fused = oem.fuse(frames, calibration, window=7).frame(3)
    one, truth = oem.restore(frames[3], calibration), truth_under(fused, still + cells[3])
    trail = (np.max(cells, axis=0) > 0.1)[:160, :160]
    assert fused.used.all()
    assert error(fused, truth, trail) < 1.25 * error(one, truth, trail)
    elsewhere = inner(fused.mask) & (np.abs(rows - 80) > 35)[:160, :160]
    assert error(fused, truth, elsewhere) < error(one, truth, elsewhere)


def test_a_cut_and_a_dark_frame_do_not_leak_into_their_neighbours():
    probe, calibration = bench()
    frames = np.concatenate([probe.frame(scene(name), trembling(4)) for name in ("grass", "brick")])
    frames[1] = 0
    stack = oem.fuse(frames, calibration, window=5)
    assert np.flatnonzero(stack.frame(3).used).tolist() == [2, 3]
    assert "4–5: no match with frame 3" in " ".join(stack.frame(3).notes)
    assert np.flatnonzero(stack.frame(1).used).tolist() == [1]
    assert np.isfinite(stack.image.compute()).all()


def test_an_unreadable_frame_does_not_stop_the_clip():
    probe, calibration = bench()
    frames = probe.frame(scene("grass"), trembling(5)).astype(float)
    frames[2] = np.nan
    stack = oem.fuse(frames, calibration, window=3)
    lost, next_one = stack.frame(2), stack.frame(3)
    assert np.nanmin(lost.uncertainty) > 2 * np.nanmedian(next_one.uncertainty)
    assert np.flatnonzero(next_one.used).tolist() == [3, 4]
