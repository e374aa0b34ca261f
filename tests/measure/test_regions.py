import csv

import dask.array as da
import numpy as np
import pytest
from dense import PITCH, Model, lattice, rms
from scenes import bench, scene
from scipy import ndimage

import napari_oem as oem
from napari_oem.measure.regions.roughness import Bands
from napari_oem.measure.regions.weights import RATIOS, weigh
from napari_oem.measure.table import write_table
from napari_oem.restoration.linear import interpolate_linearly

SHAPE = (160, 160)


def squares(side, step):
    labels = np.zeros(SHAPE, int)
    corners = range(36, 125 - side, step)
    for label, (top, left) in enumerate(((r, c) for r in corners for c in corners), 1):
        labels[top : top + side, left : left + side] = label
    return labels


@pytest.mark.parametrize("level", [4, 10, 16])
def test_the_error_is_that_of_the_dense_posterior(level):
    cores = lattice(18)
    model, ones = Model(cores), np.ones(len(cores))
    leak = model.coupling.matrix(cores, PITCH)
    bands = Bands(cores / PITCH, ones > 0, leak, ones[None], ones[None])
    pixels = np.argwhere(np.ones((20, 16))) + 36
    weights = weigh([pixels], cores, PITCH, leak, bands, ones)
    used = weights.copies @ weights.mixtures[0, level]
    ours = used @ used + RATIOS[level] * (weights.edge[0, level] + weights.between[0])

    def between(these, those):
        squared = np.square(these[:, None] - those).sum(axis=-1) / PITCH**2
        return RATIOS[level] * bands.scene.correlation(squared) + 1e4  # The level is unknown.

    toward = model.leak @ between(cores, pixels).mean(axis=1)
    among = model.leak @ between(cores, cores) @ model.leak.T + np.eye(len(cores))
    exact = between(pixels, pixels).mean() - toward @ np.linalg.solve(among, toward)
    assert np.sqrt(ours / exact) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["tissue", "camera"])
def test_intervals_hold_the_truth_and_the_means_beat_linear(name):
    probe, calibration = bench()
    labels, shifts = squares(10, 13), [(0, 0), (90, 170), (200, 40), (300, 300), (130, 260)]
    frames = probe.frame(scene(name), shifts)
    found = oem.measure_regions(frames, calibration, labels)
    truth = np.array(
        [ndimage.mean(probe.truth(scene(name), s), labels, found.labels) for s in shifts]
    )
    linear = ndimage.mean(interpolate_linearly(frames[0], calibration).image, labels, found.labels)
    assert 0.9 <= np.mean(np.abs(found.mean - truth) < 1.96 * found.std) <= 0.99
    assert rms(found.mean[0] - truth[0]) < 0.7 * rms(linear - truth[0])


def test_the_noise_follows_the_brightness_and_the_calibrations_part_is_shared():
    probe, calibration = bench()
    levels = np.repeat([0.1, 1.5], 12)
    frames = [probe.frame(np.full(SHAPE, x), seed=seed) for seed, x in enumerate(levels)]
    found = oem.measure_regions(frames, calibration, squares(20, 22))
    assert rms((found.mean - levels[:, None]) / found.std) == pytest.approx(1, abs=0.2)
    own = np.sqrt(found.std**2 - found.calibration_std**2)
    for some in (levels < 1, levels > 1):
        ragged = found.mean[some].std(axis=0, ddof=1)
        assert rms(ragged) / rms(own[some]) == pytest.approx(1, abs=0.2)


def test_regions_without_a_number_are_marked_in_the_table(tmp_path):
    probe, calibration = bench(channels=3)
    labels = np.zeros(SHAPE, np.uint16)
    labels[:6, :6], labels[70:90, :30], labels[40:60, 60:80], labels[100:120, 70:90] = 9, 2, 700, 5
    light = np.full((*SHAPE, 3), [0.2, 0.4, 0.6])
    burnt = light.copy()
    burnt[104:114, 74:84, 1] = 9
    frames = da.from_array(np.stack([probe.frame(light), probe.frame(burnt)]), (1, -1, -1, -1))
    found = oem.measure_regions(
        frames, calibration.with_pixel_size(2), labels, frame_times=[0, 0.5]
    )
    assert found.labels.tolist() == [2, 5, 9, 700]
    assert found.area.tolist() == [600, 400, 36, 400]
    assert found.status[1, :, 1].tolist() == ["partly outside", "saturated", "outside", "ok"]
    assert np.isnan(found.std[1, 1:3, 1]).all()
    np.testing.assert_allclose(found.mean[0, [0, 1, 3]], [[0.2, 0.4, 0.6]] * 3, atol=0.01)
    found.save(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert len(rows) == 2 * 4 * 3
    wanted = {"time_s": "0.5", "label": "5", "channel": "1", "mean_flat": "", "area_um2": "1600"}
    assert wanted.items() <= rows[16].items()
    with pytest.raises(oem.InputError, match="already exists"):
        found.save(tmp_path / "table.csv")


def test_a_table_keeps_text_as_text_and_is_written_whole_or_not_at_all(tmp_path):
    path = tmp_path / "table.csv"
    write_table(path, {"channel": np.array(["=1+1", 'a,"b']), "mean": -np.ones(2)}, overwrite=False)
    wanted = ["channel,mean", "'=1+1,-1", '"a,""b",-1']
    assert path.read_text().splitlines() == wanted
    with pytest.raises(ValueError, match="shorter"):
        write_table(path, {"label": np.arange(3), "mean": np.ones(2)}, overwrite=True)
    assert [each.read_text().splitlines() for each in tmp_path.iterdir()] == [wanted]


def test_dead_cores_widen_the_intervals_enough():
    labels, picture, spreads = squares(10, 13), scene("tissue"), []
    for share in (0.0, 0.15):
        probe = oem.simulation.Probe(SHAPE, dead_share=share)
        calibration = oem.calibrate(probe.flat(), background=probe.background(), cores=probe.cores)
        found = oem.measure_regions(probe.frame(picture), calibration, labels)
        truth = ndimage.mean(probe.truth(picture), labels, found.labels)
        assert np.mean(np.abs(found.mean - truth) < 1.96 * found.std) > 0.85
        spreads.append(rms(found.std))
    assert spreads[1] > 1.3 * spreads[0]


@pytest.mark.parametrize(
    ("labels", "says"),
    [
        (np.ones((80, 80), int), "shape"),
        (np.ones((2, *SHAPE), int), "shape"),
        (np.full(SHAPE, 0.5), "whole numbers"),
        (np.full(SHAPE, -1), "whole numbers"),
        (np.zeros(SHAPE, int), "all 0"),
        (None, "shape"),
    ],
)
def test_bad_labels_are_refused(labels, says):
    probe, calibration = bench()
    with pytest.raises(oem.InputError, match=says):
        oem.measure_regions(probe.flat(), calibration, labels)
