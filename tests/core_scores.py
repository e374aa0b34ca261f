"""Scores for found cores. The tests and benchmarks/calibration_accuracy.py share them."""

import numpy as np
from scipy.spatial import Delaunay, KDTree


def against_truth(found, probe):
    """Recall, precision and RMS centre error in pixels, against a simulated probe's live cores."""
    reach = 0.35 * probe.pitch
    missed_by = KDTree(found).query(probe.cores[probe.visible])[0]
    off_by = KDTree(probe.cores[~probe.dead]).query(found)[0]
    matched = missed_by < reach
    return matched.mean(), (off_by < reach).mean(), np.sqrt(np.mean(missed_by[matched] ** 2))


def crowding_and_gaps(calibration):
    """The shares of cores within half a pitch of another, and of triangles that span a gap."""
    cores = calibration.cores / calibration.pitch
    crowded = KDTree(cores).query(cores, k=2)[0][:, 1] < 0.5
    corners = cores[Delaunay(cores).simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    radii = np.linalg.norm(sides, axis=2).prod(axis=1) / (4 * areas + 1e-12)
    return crowded.mean(), np.mean((radii >= 0.85) & (radii <= 2))


def true_index(calibration, probe):
    """For each calibrated core, which of the probe's it is."""
    return KDTree(probe.cores).query(calibration.cores)[1]


def noise_scores(calibration, probe, scene):
    """Each value's error over its `noise_std`, and that `noise_std`."""
    frame = probe.frame(scene)
    truth = probe.coupled(probe.light(scene))[true_index(calibration, probe)]
    spread = calibration.noise_std(frame)
    return (calibration.sample(frame) - truth) / spread, spread
