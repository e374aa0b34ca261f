import numpy as np
import pytest
from dense import PITCH, Model, lattice
from hypothesis import given
from hypothesis import strategies as st

import napari_oem as oem
from napari_oem.model.covariance import correlation_table
from napari_oem.model.geometry import pitch_of
from napari_oem.model.kriging import krige
from napari_oem.model.learning.noise_bounds import noise_ceiling
from napari_oem.model.observations import observe
from napari_oem.model.patches import partition
from napari_oem.numerics.stencil import Stencil, store


def test_the_default_coupling_gives_the_published_shares():
    cores = lattice(21)
    distances = np.linalg.norm(cores - cores[220], axis=1) / PITCH
    light = oem.Coupling().matrix(cores).toarray()[:, 220]
    rings = np.histogram(distances, [0, 0.5, 1.4, 2.3], weights=light)[0]
    np.testing.assert_allclose(rings, [0.61, 0.34, 0.04], atol=0.03)
    np.testing.assert_allclose(oem.Coupling().shares(), [0.61, 0.34, 0.04], atol=0.005)


@pytest.mark.parametrize("normalise", [True, False])
def test_the_sparse_coupling_is_the_dense_one_without_its_tail(normalise):
    model = Model(lattice(12), normalise=normalise)
    np.testing.assert_allclose(model.coupling.matrix(model.cores).toarray(), model.leak, atol=2e-3)


@given(st.floats(0.3, 0.9), st.floats(0.8, 2.5))
def test_shares_round_trip(alpha, beta):
    again = oem.Coupling.from_shares(*oem.Coupling(alpha, beta).shares())
    assert (again.alpha, again.beta) == pytest.approx((alpha, beta), rel=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: oem.Coupling(alpha=-1),
        lambda: oem.Coupling(beta=float("nan")),
        lambda: oem.Coupling(units="µm"),
        lambda: oem.Coupling.from_shares(0.04, 0.34, 0.61),
        lambda: oem.Prior(kappa=2.1),
        lambda: oem.Prior(length=0),
        lambda: oem.Prior(mean="1"),
        lambda: oem.Prior.fit(np.ones((64, 64)), lattice(10)),
        lambda: oem.Prior.fit([], lattice(10)),
    ],
)
def test_impossible_settings_are_refused(make):
    with pytest.raises(oem.InputError):
        make()


def test_pitch_of_hexagonal_and_square_packing():
    assert pitch_of(lattice(20)) == pytest.approx(PITCH, rel=0.02)
    assert pitch_of(3.0 * np.indices((20, 20)).reshape(2, -1).T) == 3.0


@given(st.floats(0.3, 100), st.floats(0.5, 2), st.floats(1e-3, 1e4))
def test_the_table_matches_the_formula(length, kappa, distance):
    target = distance * np.array([0.6, 0.8]).reshape(2, 1, 1)
    core = np.zeros((1, 2)), np.zeros((1, 1), int), np.zeros(1)
    value = krige(correlation_table(length, kappa), *core, target).solutions[0, 0, 0]
    assert value == pytest.approx(np.exp(-((distance / length) ** kappa)), abs=3e-6)


@given(st.integers(1, 300), st.integers(1, 20), st.integers(0, 99))
def test_a_partition_holds_each_core_once_in_narrow_groups(count, size, seed):
    positions = np.random.default_rng(seed).uniform(0, 30, (count, 2))
    groups = partition(positions, size, widest=10.0)
    assert sorted(groups[groups >= 0]) == list(range(count))
    assert max(np.ptp(positions[group[group >= 0]], axis=0).max() for group in groups) <= 10


def test_a_stencil_is_a_weighted_sum_laid_out_in_tiles():
    rng = np.random.default_rng(0)
    inputs, exact = rng.integers(0, 30, (3, 7)), rng.normal(size=(3, 7, 16))
    in_use, values = rng.random((3, 16)) < 0.8, rng.normal(size=30).astype(np.float32)
    stencil = Stencil.blank(inputs, in_use, np.array([[2, -1], [0, 1]]))
    store(exact, stencil.weights, stencil.scales)
    tiles = ((5 + np.einsum("bkl,bk->bl", exact, values[inputs])) * in_use).reshape(3, 4, 4)
    expected = np.block([[tiles[2], np.zeros((4, 4))], [tiles[0], tiles[1]]])
    np.testing.assert_allclose(stencil.apply(values, 5.0), expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_noise_ceiling_is_above_the_noise_and_near_it_where_the_scene_is_calm(seed):
    rng, cores = np.random.default_rng(seed), lattice(50)
    texture = rng.normal(0, 30, len(cores)) * (cores[:, 0] > 100)
    values = texture + 0.3 * cores[:, 1] + rng.normal(0, 2, len(cores))
    values[cores[:, 1] > 220] = 0  # Clipped, which must not pass for calm.
    assert 4 < noise_ceiling(observe(values, cores, PITCH, oem.Coupling.none())) < 10


def test_the_prior_is_learnt_through_coupling_and_noise():
    model = Model(lattice(45), length=2 * PITCH, kappa=1.6)
    prior = oem.deconvolve(
        model.draw()[1], model.cores, "vb", model.coupling, oem.Prior(units="px"), model.noise
    ).prior
    assert prior.length == pytest.approx(model.length, rel=0.2)
    assert prior.kappa == pytest.approx(model.kappa, abs=0.12)
    assert prior.variance == pytest.approx(model.variance, rel=0.25)


def test_prior_fit_recovers_the_field_that_drew_the_pictures():
    cores = np.rint(lattice(35))
    model = Model(cores, length=2 * PITCH, kappa=1.2)
    pictures = np.zeros((3, 200, 200))
    for seed, picture in enumerate(pictures):
        picture[tuple(cores.astype(int).T)] = 10**seed * model.draw(seed)[0]
    prior = oem.Prior.fit(pictures, cores, units="px")
    assert prior.length == pytest.approx(model.length, rel=0.2)
    assert prior.kappa == pytest.approx(model.kappa, abs=0.12)
    assert (prior.variance, prior.mean) == (None, None)
