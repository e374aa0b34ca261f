import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import PITCH, bench, coverage, error, inner, scene, truth_under
from scipy import ndimage

import napari_oem as oem
from napari_oem.fusion.merging import picture as merged_picture
from napari_oem.fusion.merging.samples import SampleGrid
from napari_oem.fusion.result import name_frames
from napari_oem.fusion.tracking.adjustment import Graph
from napari_oem.fusion.tracking.tracker import Link
from napari_oem.registration.match import Match

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning", "error::RuntimeWarning")

START = np.array([150.0, 30.0])


def loop(count=60, radius=110):
    angles = np.linspace(0, 2 * np.pi, count)
    jitter = np.random.default_rng(0).normal(0, 1, (count, 2))
    return radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)]) + jitter - jitter[0]


def line(count, start=(0, 0)):
    return start + np.arange(count)[:, None] * (4.3, 11.1)


@pytest.mark.parametrize("name", ["tissue", pytest.param("astronaut", marks=pytest.mark.slow)])
def test_a_loop_closes_and_is_sharper_than_a_frame(name):
    probe, calibration = bench()
    shifts = loop()
    frames = probe.frame(scene(name), START + shifts)
    wide = oem.mosaic(frames, calibration)
    assert np.hypot(*(wide.shifts - shifts).T).max() <= 1
    assert np.hypot(*(wide.shifts - shifts)[-1]) < 0.2
    assert len(wide.pieces) == 1 and wide.used.all()
    assert np.abs(wide.origin - shifts.min(axis=0)).max() <= 1
    assert np.abs(wide.image.shape - np.ptp(shifts, axis=0) - 160).max() <= 2
    truth = truth_under(wide, scene(name), START)
    assert error(wide, truth) < error(
        oem.restore(frames[0], calibration), probe.truth(scene(name), START)
    )
    assert coverage(wide, truth) > 0.9


def test_light_that_the_flat_missed_leaves_no_seam_and_holds_no_frame_back():
    probe, calibration = bench()
    rows, columns = (probe.cores - 80).T
    light = 1 - 0.2 * (rows**2 + columns**2) / 80**2 + 0.06 * np.sin(rows / 3 + columns / 5)
    light -= 0.4 * np.exp(-((rows - 20) ** 2 + columns**2) / 60)
    faint, shifts = 0.5 + 0.3 * scene("tissue"), loop(40, 80)
    frames = [probe.frame_of_cores(light * probe.light(faint, START + each)) for each in shifts]
    wide = oem.mosaic(frames, calibration, adaptive=False)
    assert np.hypot(*(wide.shifts - shifts).T).max() <= 1
    ratio = np.where(wide.mask, wide.image / truth_under(wide, faint, START), 1)
    ripple = ndimage.gaussian_filter(ratio, 2) - ndimage.gaussian_filter(ratio, 6)
    assert ripple[ndimage.binary_erosion(wide.mask, iterations=20)].std() < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", ["brick", "coins"])
def test_a_scene_in_rows_is_not_taken_for_dirt(name):
    probe, calibration = bench(256)
    shifts = loop(radius=150)
    frames = probe.frame(scene(name), np.array([150, 0]) + shifts)
    wide = oem.mosaic(frames, calibration, adaptive=False)
    assert np.hypot(*(wide.shifts - shifts).T).max() <= 0.5


def test_a_jump_starts_a_piece_and_says_where():
    probe, calibration = bench()
    shifts = np.concatenate([line(6), line(5, (300, 200))])
    with pytest.warns(oem.OEMWarning, match="lost after frame 5: piece 1 starts at frame 6"):
        wide = oem.mosaic(probe.frame(scene("tissue"), shifts), calibration)
    assert [np.flatnonzero(piece.used).tolist() for piece in wide.pieces] == [
        list(range(6)),
        list(range(6, 11)),
    ]
    assert wide.image is wide.pieces[0].image and np.isnan(wide.shifts[6:]).all()
    for piece in wide.pieces:
        assert error(piece, truth_under(piece, scene("tissue"), shifts[piece.reference])) < 0.015


def test_a_look_alike_is_not_pasted():
    probe, calibration = bench()
    first = scene("tissue")
    twin = 0.6 * first + 0.4 * first[::-1, ::-1]
    frames = np.concatenate([probe.frame(first, line(8)), probe.frame(twin, line(16)[8:])])
    with pytest.warns(oem.OEMWarning, match="lost after frame 7"):
        assert len(oem.mosaic(frames, calibration, adaptive=False).pieces) == 2


def test_pieces_join_up_when_the_probe_returns_and_blank_frames_are_bridged():
    probe, calibration = bench()
    shifts = np.concatenate([line(6), line(26)[:8:-1]])
    frames = probe.frame(scene("grass"), shifts)
    frames[2] = probe.frame(np.full((9, 9), 0.4))
    frames[12] = probe.background()
    with pytest.warns(oem.OEMWarning, match="^Left out frames 2, 12: blank.$"):
        wide = oem.mosaic(frames, calibration, adaptive=False)
    assert len(wide.pieces) == 1
    assert np.abs(wide.shifts - shifts)[wide.used].max() < 1


def test_nothing_to_follow_is_refused():
    probe, calibration = bench()
    with pytest.raises(oem.InputError, match="0–2: blank"):
        oem.mosaic(probe.background(3), calibration)


def test_blocks_leave_no_seams(monkeypatch):
    probe, calibration = bench(128, channels=3)
    frames = probe.frame(scene("grass"), line(4))
    whole = oem.mosaic(frames, calibration, adaptive=False)
    monkeypatch.setattr(merged_picture, "_BLOCK", 48)
    tiled = oem.mosaic(frames, calibration, adaptive=False)
    assert whole.image.shape == (141, 161, 3)
    assert np.abs(tiled.image - whole.image)[inner(whole.mask)].max() < 0.005


@pytest.mark.slow
def test_adapted_blocks_leave_no_seams(monkeypatch):
    probe, calibration = bench()
    frames = probe.frame(scene("tissue"), line(4))
    whole = oem.mosaic(frames, calibration)
    monkeypatch.setattr(merged_picture, "_BLOCK", 48)
    tiled = oem.mosaic(frames, calibration)
    truth = truth_under(whole, scene("tissue"))
    assert error(tiled, truth) < 1.05 * error(whole, truth)
    steps = np.abs(np.diff(tiled.image - whole.image, axis=1))[50:120, 24:168].mean(axis=0)
    assert steps[23::48].mean() < 1.5 * steps.mean()


def test_adjustment_is_weighted_least_squares():
    random = np.random.default_rng(0)
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (1, 3)]
    places = random.uniform(0, 200, (5, 2))
    shifts = [places[b] - places[a] + random.normal(0, 0.01, 2) for a, b in ends]
    roots = random.normal(0, 1, (len(ends), 2, 2)) + 2 * np.eye(2)
    links = [
        Link(*pair, Match(shift, root.T @ root, *[None] * 13))
        for pair, shift, root in zip(ends, shifts, roots, strict=True)
    ]
    steps = [np.eye(5)[b] - np.eye(5)[a] for a, b in ends]
    design = np.vstack([np.kron(step[1:], root) for step, root in zip(steps, roots, strict=True)])
    dense = np.linalg.lstsq(design, np.einsum("lij,lj->li", roots, shifts).ravel())[0]
    assert np.allclose(Graph(5, links, PITCH).shifts().ravel(), [0, 0, *dense], atol=1e-4)


@given(st.integers(0, 1000), st.sampled_from([1e-8, 1.0, 1e8]))
def test_merging_keeps_the_total_precision_and_the_weighted_means(seed, unit):
    random = np.random.default_rng(seed)
    positions, values = random.uniform(-10, 10, (2000, 2)), unit * random.random(2000)
    variances = unit**2 * random.uniform(0.1, 10, 2000)
    gathered = SampleGrid(np.full(2, -10.0), np.full(2, 10.0), PITCH)
    for part in np.split(np.arange(2000), 4):
        gathered.add(positions[part], values[part], *[variances[part]] * 3)
    merged = gathered.between(np.full(2, -20.0), np.full(2, 20.0))
    assert len(merged.values) <= 400
    before = np.column_stack([np.ones(2000), values / unit, positions + 10]).T @ (
        unit**2 / variances
    )
    columns = np.ones(len(merged.values)), merged.values / unit, merged.positions + 10
    assert np.allclose(np.column_stack(columns).T @ (unit**2 / merged.variances), before, rtol=1e-4)


def test_long_lists_of_frames_are_cut_short():
    assert name_frames([3]) == "frame 3"
    assert name_frames([7, 2, 5, 6]) == "frames 2, 5–7"
    assert name_frames(range(0, 40, 2)).endswith("14 and 12 more")
