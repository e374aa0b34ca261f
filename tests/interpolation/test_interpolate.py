import numpy as np
import pytest
from dense import PITCH, Model, lattice, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import Delaunay

import napari_oem as oem

MODEL = Model(lattice(16))
CORES = MODEL.cores
SHAPE = (78, 91)
LIGHT, VALUES = MODEL.draw()


def dense_picture(mask, values, covariance, noise=0.0):
    across = MODEL.between(np.argwhere(mask), CORES)
    weights = np.linalg.solve(MODEL.covariance + noise**2 * np.eye(len(CORES)), across.T).T
    variance = MODEL.variance - ((across - weights @ covariance) * weights).sum(axis=1)
    return MODEL.mean + weights @ (values - MODEL.mean), np.sqrt(variance)


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_picture_and_uncertainty_match_the_dense_process(noise):
    out = oem.interpolate(LIGHT, CORES, SHAPE, MODEL.prior, noise_std=noise)
    mean, std = dense_picture(out.mask, LIGHT, 0 * MODEL.covariance, noise)
    assert rms((out.image[out.mask] - mean) / std) < 0.1
    assert rms(out.uncertainty[out.mask] / std - 1) < 0.02
    assert out.image.dtype == out.uncertainty.dtype == np.float32
    assert (out.image[~out.mask] == 0).all()
    np.testing.assert_array_equal(np.isnan(out.uncertainty), ~out.mask)


@pytest.mark.parametrize("noise", [0.005, 0.02, 0.1, 0.3])
def test_the_cores_own_uncertainty_is_carried_as_the_full_covariance_would(noise):
    mean, precision = Model(CORES, noise=noise).posterior(VALUES)
    covariance = np.linalg.inv(precision)
    out = oem.interpolate(mean, CORES, SHAPE, MODEL.prior, np.sqrt(np.diag(covariance)))
    assert rms(out.uncertainty[out.mask] / dense_picture(out.mask, mean, covariance)[1] - 1) < 0.1


def test_tiles_leave_no_seams():
    out = oem.interpolate(LIGHT, CORES, SHAPE, MODEL.prior)
    bends = np.abs(np.diff(out.image[12:64, 12:78], 2, axis=1)).reshape(52, -1, 4).mean(axis=(0, 1))
    assert bends[2:].mean() < 1.1 * bends[:2].mean()


def test_gaps_are_inside_the_mask_and_less_certain():
    centre = (40, 45)
    distances = np.linalg.norm(CORES - centre, axis=1)
    kept = distances > 4 * PITCH
    without = oem.interpolate(LIGHT[kept], CORES[kept], SHAPE, MODEL.prior)
    as_nan = oem.interpolate(np.where(kept, LIGHT, np.nan), CORES, SHAPE, MODEL.prior)
    for out in (without, as_nan):
        assert out.mask[centre]
        assert out.uncertainty[centre] > 3 * np.nanmedian(out.uncertainty)


@settings(max_examples=15)
@given(st.floats(0.3, 4), st.floats(-20, 20))
def test_the_mask_covers_the_cores_and_little_more(zoom, shift):
    cores = (CORES + shift) * zoom
    shape = (int(110 * zoom), int(120 * zoom))
    mask = oem.interpolate(LIGHT, cores, shape, MODEL.prior).mask
    on_picture = np.rint(cores[(cores > 0).all(axis=1)]).astype(int)
    assert mask[tuple(on_picture.T)].all()
    hull = Delaunay(cores).find_simplex(np.moveaxis(np.indices(shape), 0, -1)) >= 0
    assert ndimage.distance_transform_edt(~hull)[mask].max() < 1.2 * PITCH * zoom + 1


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_constant_is_reproduced_and_repeated_points_do_no_harm(adaptive):
    out = oem.interpolate(np.full(len(CORES), 1000.0), CORES, SHAPE, adaptive=adaptive)
    np.testing.assert_allclose(out.image[out.mask], 1000, rtol=1e-6)
    repeated = np.r_[LIGHT, LIGHT[:9] + 0.1], np.r_[CORES, CORES[:9]]
    twice = oem.interpolate(*repeated, SHAPE, adaptive=adaptive)
    once = oem.interpolate(LIGHT, CORES, SHAPE, adaptive=adaptive)
    assert np.abs(twice.image - once.image)[once.mask & twice.mask].max() < 0.12
    assert np.nanmedian(twice.uncertainty) < 1.3 * np.nanmedian(once.uncertainty)


def test_channels_come_last():
    out = oem.interpolate(np.column_stack([LIGHT, 2 * LIGHT]), CORES, (*SHAPE, 2))
    assert out.image.shape == out.uncertainty.shape == (*SHAPE, 2)
    np.testing.assert_allclose(out.image[..., 1], 2 * out.image[..., 0], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"shape": (10,)}, "height, width"),
        ({"shape": (5, 80, 80)}, "height, width"),
        ({"shape": (20_000, 20_000)}, "100 megapixels"),
        ({"cores": CORES + 1000}, "No core lies within"),
        ({"std": np.ones(5)}, "one for each core"),
    ],
)
def test_bad_input_names_the_cause(arguments, words):
    with pytest.raises(oem.InputError, match=words):
        oem.interpolate(**{"values": LIGHT, "cores": CORES, "shape": SHAPE, **arguments})
