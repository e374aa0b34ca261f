"""Errors are RMS, in posterior standard deviations."""

import numpy as np
import pytest
from dense import PITCH, Model, lattice, rms
from scipy import optimize, special

import napari_oem as oem
from napari_oem.deconvolution.solver import Problem
from napari_oem.deconvolution.vb import find_fixed_point
from napari_oem.model import local_filter, vecchia
from napari_oem.model.covariance import Field
from napari_oem.model.hyperprior import Hyperprior
from napari_oem.model.observations import observe
from napari_oem.model.system import System

CORES = lattice(18)
MEAN_LIMITS = {"vb": 0.05, "admm": 0.05, "mcmc": 0.15}
CASES = {
    "default": {},
    "quiet": {"noise": 0.002},
    "noisy": {"noise": 0.2, "mean": 2.0},
    "smooth": {"kappa": 1.9, "length": 4 * PITCH},
    "rough": {"kappa": 0.7, "length": 10 * PITCH},
    "strong coupling": {"alpha": 1.07 * PITCH, "beta": 2.0, "noise": 0.01},
    "not normalised": {"normalise": False},
    "uneven noise": {"noise": np.random.default_rng(0).uniform(0.01, 0.06, len(CORES))},
}


def std_of(precision):
    return np.sqrt(np.diag(np.linalg.inv(precision)))


@pytest.mark.parametrize("method", MEAN_LIMITS)
@pytest.mark.parametrize("case", CASES)
def test_mean_and_std_match_dense_algebra(case, method):
    model = Model(CORES, **CASES[case])
    values = model.draw()[1]
    values[[40, 41, 58, 200]] = np.nan
    mean, precision = model.posterior(values)
    std = std_of(precision)
    fit = model.deconvolve(values, method)
    assert fit.converged
    assert rms((fit.intensity - mean) / std) < MEAN_LIMITS[method]
    assert rms(fit.std / std - 1) < 0.1
    assert rms((fit.upper - mean) / std - 1.96) < 0.2
    assert rms((mean - fit.lower) / std - 1.96) < 0.2
    assert fit.prior == model.prior
    np.testing.assert_array_equal(fit.noise_std, model.noise)


@pytest.mark.parametrize("case", ["default", "noisy", "smooth", "strong coupling"])
def test_the_shorter_supports_of_large_bundles_match_too(case, monkeypatch):
    monkeypatch.setattr(vecchia, "_SMALL_BUNDLE", 0)
    monkeypatch.setattr(local_filter, "_WORK", 0)
    model = Model(lattice(30), **CASES[case])
    values = model.draw()[1]
    mean, precision = model.posterior(values)
    fit = model.deconvolve(values, "vb")
    assert rms((fit.intensity - mean) / std_of(precision)) < 0.05
    assert rms(fit.std / std_of(precision) - 1) < 0.1


@pytest.fixture(scope="module")
def dark():
    model = Model(lattice(15), mean=0.02, noise=0.04)
    values = model.draw(seed=3, lowest=0.0)[1]
    return model, values, *model.posterior(values)


def test_admm_matches_a_dense_non_negative_solver(dark):
    model, values, mean, precision = dark
    root = np.linalg.cholesky(precision).T
    expected = optimize.nnls(root, root @ mean)[0]
    assert np.mean(expected == 0) > 0.15
    fit = model.deconvolve(values, "admm")
    assert fit.converged
    assert fit.intensity.min() == 0
    assert rms((fit.intensity - expected) / std_of(precision)) < 0.01
    assert max(fit.history["primal_residual"][-1], fit.history["dual_residual"][-1]) <= 1e-3


@pytest.fixture(scope="module")
def truncated_draws(dark):
    """The last state of many dense Gibbs chains, which invert the normal distribution."""
    _, _, mean, precision = dark
    rng = np.random.default_rng(0)
    states = np.tile(np.abs(mean)[:, None], 2000)
    for _ in range(30):
        for core, row in enumerate(precision):
            spread = row[core] ** -0.5
            centre = states[core] - (row @ states - row @ mean) * spread**2
            above = rng.random(states.shape[1]) * special.ndtr(centre / spread)
            states[core] = centre - spread * special.ndtri(above)
    return states


@pytest.mark.parametrize("step", ["gibbs", "hamiltonian"])
def test_mcmc_matches_an_independent_sampler_where_cores_sit_at_zero(dark, truncated_draws, step):
    model, values, unbounded, _ = dark
    mean, std = truncated_draws.mean(axis=1), truncated_draws.std(axis=1)
    assert rms((unbounded - mean) / std) > 0.5
    options = {"sweeps": 350, "burn_in": 30} if step == "hamiltonian" else {}
    fit = model.deconvolve(values, "mcmc", step=step, **options)
    assert rms((fit.intensity - mean) / std) < 0.15
    assert rms(fit.std / std - 1) < 0.1
    lower, upper = np.quantile(truncated_draws, [0.025, 0.975], axis=1)
    assert fit.lower.min() >= 0
    assert max(rms((fit.lower - lower) / std), rms((fit.upper - upper) / std)) < 0.25


def test_admm_uses_the_regularisation_that_it_is_given():
    model = Model(CORES)
    values = model.draw()[1]
    fit = model.deconvolve(values, "admm", regularisation=0.3)
    mean, precision = Model(CORES, variance=model.noise**2 / 0.3).posterior(values)
    assert fit.regularisation == pytest.approx(0.3)
    assert rms((fit.intensity - mean) / std_of(precision)) < 0.05
    assert rms(fit.std / std_of(precision) - 1) < 0.1


def test_vb_settles_where_the_plain_dense_updates_do():
    model = Model(CORES, noise=0.06)
    values, count = model.draw()[1], len(CORES)
    hyperprior = Hyperprior.about(0.002, 0.1, (1e-9, 1e9), variance_is_free=True)
    observations = observe(values, CORES, PITCH, model.coupling)
    system = System(observations, Field(3.0, 1.5, 0.1, model.mean))
    point = find_fixed_point(Problem(system, 0.002, hyperprior), 50, None)
    assert len(point.history["change"]) < 15

    leak, inverse = model.leak, np.linalg.inv(model.covariance / model.variance)
    gram, noise, variance = leak.T @ leak, 0.002, 0.1
    for _ in range(150):
        covariance = np.linalg.inv(gram / noise + inverse / variance)
        offset = covariance @ leak.T @ (values - model.mean) / noise
        b = 20 * hyperprior.b_scale * noise / (hyperprior.b_scale + noise)
        misfit = np.sum((values - model.mean - leak @ offset) ** 2) + np.sum(gram * covariance)
        roughness = offset @ inverse @ offset + np.sum(inverse * covariance)
        noise = (b + misfit / 2) / (count / 2 + 10 - 1)
        variance = (hyperprior.variance_scale + roughness / 2) / (count / 2 + 0.001 - 1)
    assert point.noise_variance == pytest.approx(noise, rel=0.03)
    assert point.prior_variance == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("method", ["vb", "mcmc"])
@pytest.mark.parametrize(("noise", "measured"), [(0.02, 0.02), (0.08, None)])
def test_intervals_cover_the_truth_when_everything_is_learnt(method, noise, measured):
    model = Model(lattice(40), noise=noise)
    inside = []
    for seed in range(2):
        light, values = model.draw(seed)
        fit = oem.deconvolve(
            values, model.cores, method, model.coupling, measured_noise=measured, seed=seed
        )
        assert fit.converged
        inside.append((fit.lower < light) & (light < fit.upper))
    assert 0.92 < np.mean(inside) < 0.98
