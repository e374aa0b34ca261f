import dask.array as da
import numpy as np
import pytest
from scenes import PITCH, bench
from scipy.spatial import KDTree

import napari_oem as oem
from napari_oem.measure.spots import evidence, textures
from napari_oem.simulation import chart, tissue

TISSUE = tissue((160, 160), bacteria=0)


def some_cores(probe, count=12):
    inner = np.hypot(*(probe.cores - 80).T) < 60
    return np.random.default_rng(0).choice(np.flatnonzero(probe.visible & inner), count, False)


def test_the_textures_fit_as_dense_algebra_does():
    random = np.random.default_rng(0)
    points, values, pattern = random.normal(size=(19, 2)), random.normal(size=19), np.eye(19)[0]
    fits = textures.fit_textures(points[None], values[None], np.eye(19)[None], pattern[None, None])
    squares = np.square(points[:, None] - points).sum(axis=-1)
    texture = (1 + squares / 0.9**2) ** -2 / (2 - 2 * (1 + 0.9**-2) ** -2) + 0.004 * np.eye(19)
    likelihoods = []
    for model in (0, 5):
        covariance = textures.LEVELS[model] * texture + np.eye(19) + 1e6
        precision = np.linalg.inv(covariance)
        score = (precision @ values)[0] / np.sqrt(precision[0, 0])
        assert fits.score[0, 0, model] == pytest.approx(score, rel=1e-3)
        likelihoods.append(-(values @ precision @ values + np.linalg.slogdet(covariance)[1]) / 2)
    assert np.diff(fits.log_likelihood[0, [0, 5]]) == pytest.approx(np.diff(likelihoods), rel=1e-3)


def test_spots_on_tissue_are_found_with_their_brightness_even_if_they_saturate():
    probe, calibration = bench()
    light, lit = probe.light(TISSUE), some_cores(probe)
    light[lit] += [8, *[0.8] * 11]
    spots = oem.find_spots(probe.frame_of_cores(light), calibration)
    distances, which = KDTree(probe.cores[lit]).query(spots.positions)
    assert 0 in which
    assert 10 <= np.sum(distances < PITCH / 2) >= spots.count - 1
    assert np.median(spots.brightness) == pytest.approx(0.8, abs=0.1)
    assert spots.count_interval[0] <= 12 <= spots.count_interval[1] + 1


@pytest.mark.parametrize("name", ["tissue", "chart", "blank"])
def test_edges_and_fibres_are_no_spots(name):
    probe, calibration = bench()
    pictures = {"tissue": TISSUE, "chart": chart((160, 160)), "blank": np.zeros((9, 9))}
    assert oem.find_spots(probe.frame(pictures[name]), calibration).count == 0


@pytest.mark.parametrize("fault", ["hot pixels", "gain"])
def test_faults_that_the_flat_lacks_are_no_spots(fault):
    probe, calibration = bench()
    frame, odd = probe.frame(TISSUE), probe.cores[some_cores(probe)]
    if fault == "hot pixels":
        frame[tuple(np.rint(odd).astype(int).T)] = [4095, 3200] * 6
    else:
        near = KDTree(odd).query(np.argwhere(np.ones(frame.shape)))[0] < PITCH / 2
        frame = np.rint(frame * (1 + 0.3 * near.reshape(frame.shape))).astype(frame.dtype)
    assert oem.find_spots(frame, calibration).count == 0


def test_many_slight_faults_do_not_make_faults_of_plain_spots():
    slight, plain = np.tile([[3.0], [3], [7]], 200), np.tile([[20.0], [19], [20]], 20)
    spot, spill, fault = evidence._shares(np.hstack([slight, plain]), 20_000)
    assert (spot + spill)[200:].min() > 0.95
    assert (fault > spot + spill)[:200].all()


def test_a_count_over_saturated_cores_comes_with_a_warning():
    probe, calibration = bench()
    with pytest.warns(oem.OEMWarning, match="count may be too low"):
        assert oem.find_spots(probe.frame(np.full((9, 9), 9.0)), calibration).count == 0


def test_a_colour_stack_is_searched_lazily_and_a_spot_counts_once():
    probe, calibration = bench(channels=3)
    light, lit = np.full((len(probe.cores), 3), 0.2), some_cores(probe, 2)
    light[lit[0]] += 0.7
    light[lit[1], 2] += 0.7
    frame, read = probe.frame_of_cores(light), []

    def block(block_id):
        read.append(block_id[0])
        return frame[None]

    chunks = ((1,) * 50, *((side,) for side in frame.shape))
    stack = da.map_blocks(block, chunks=chunks, meta=np.empty((0,) * 4, frame.dtype))
    found = oem.find_spots(stack, calibration)
    assert (len(found), found[-1].count, read) == (50, 2, [49])
    assert oem.find_spots(frame, calibration, channel=0).count == 1


@pytest.mark.parametrize("rate", [0, 1, 5, float("nan"), "5%"])
def test_a_rate_that_is_no_share_is_refused(rate):
    probe, calibration = bench()
    with pytest.raises(oem.InputError, match="false_discovery_rate"):
        oem.find_spots(probe.flat(), calibration, rate)
