import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_oem.interpolation.adaptive import windows
from napari_oem.interpolation.adaptive.evidence import WINDOW_CORES
from napari_oem.interpolation.adaptive.grid import SAMPLES, CellGrid
from napari_oem.numerics.compiled import kernel
from napari_oem.numerics.vectors import WIDTH


def test_each_window_is_the_dense_gaussian_process():
    scratch = np.random.default_rng(0).normal(size=(windows.SCRATCH, WIDTH)).astype(np.float32)
    scratch[windows.DATA + 2 : windows.FACTOR : 3] **= 2
    given_values = scratch.astype(float)
    kernel(windows.predict)(scratch.ravel())
    for lane, (before, after) in enumerate(zip(given_values.T, scratch.T, strict=True)):
        terms = before[windows.BASIS : windows.VALUES].reshape(-1, windows.TERMS)
        u, uu, a, v, vv, mean = before[: windows.B].reshape(-1, windows.TERMS) @ terms.T
        b, nugget, unsmoothing = before[windows.B : windows.UNSMOOTHING + 1]
        u, v = (np.abs(np.subtract.outer(each, each)) for each in (u + 1j * uu, v + 1j * vv))
        covariance = np.outer(a, a) / (1 + u**2) + b**2 / (1 + v**2)
        values, smoothed_away, noise = before[windows.DATA : windows.FACTOR].reshape(-1, 3).T
        cores, samples = slice(WINDOW_CORES), slice(WINDOW_CORES, None)
        diagonal = nugget**2 * noise + windows.JITTER * (covariance.diagonal()[cores] + 0.01)
        residuals = values + unsmoothing * smoothed_away - mean[cores]
        weights = np.linalg.solve(covariance[cores, cores] + np.diag(diagonal), residuals)
        expected = mean[samples] + covariance[samples, cores] @ weights
        np.testing.assert_allclose(after[windows.PREDICTIONS :], expected, atol=2e-3, err_msg=lane)


@settings(max_examples=25)
@given(st.floats(0.6, 30), st.integers(1, 70), st.integers(1, 70), st.integers(0, 99))
def test_a_smooth_picture_is_enlarged_from_the_cells_in_use_alone(pitch, height, width, seed):
    random = np.random.default_rng(seed)
    centre = random.integers(0, (height, width))[:, None, None]
    mask = np.hypot(*(np.indices((height, width)) - centre)) < random.uniform(1, 60)
    grid = CellGrid(mask, pitch, 10_000)

    def ramp(places):
        return places[..., 0] - 2 * places[..., 1]

    samples = ramp(np.moveaxis(np.indices(np.multiply(grid.shape, SAMPLES)), 0, -1))
    planes = np.where(grid.in_use[:, None], grid.as_planes(samples), np.nan).astype(np.float32)
    picture = grid.enlarge(planes, 2.0, 5.0, -1.0)
    expected = 2 * ramp(grid.in_samples(np.argwhere(mask))) + 5
    assert picture[mask] == pytest.approx(expected, abs=2e-3)
    assert (picture[~mask] == -1).all()
