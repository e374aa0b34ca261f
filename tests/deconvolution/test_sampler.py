import numpy as np
import pytest
from dense import PITCH, Model, lattice
from scipy import signal, stats

import napari_oem as oem
from napari_oem.deconvolution import vb
from napari_oem.deconvolution.mcmc.columns import weighted_residuals
from napari_oem.deconvolution.mcmc.moments import Summary, Tally
from napari_oem.deconvolution.mcmc.sampler import Chain, Sampler
from napari_oem.deconvolution.mcmc.steps import standard_normals
from napari_oem.deconvolution.solver import Problem
from napari_oem.model.covariance import Field
from napari_oem.model.hyperprior import Hyperprior
from napari_oem.model.observations import observe
from napari_oem.model.system import System
from napari_oem.numerics import compiled

HYPERPRIOR = Hyperprior(
    b_scale=0.004,
    variance_scale=0.3,
    noise_range=(0.002, 0.02),
    variance_is_free=True,
    variance_shape=4.0,
)


def draw_from_the_joint(model, root, rng):
    """b, σ², γ² and x from their priors, refusing what is out of bounds; then the values."""
    while True:
        b = rng.gamma(HYPERPRIOR.b_shape, HYPERPRIOR.b_scale)
        noise = b / rng.gamma(HYPERPRIOR.noise_shape)
        prior = HYPERPRIOR.variance_scale / rng.gamma(HYPERPRIOR.variance_shape)
        light = model.mean + np.sqrt(prior) * root @ rng.normal(size=len(root))
        if light.min() >= 0 and HYPERPRIOR.noise_range[0] < noise < HYPERPRIOR.noise_range[1]:
            values = model.leak @ light + rng.normal(0, np.sqrt(noise), len(light))
            return light, noise, prior, b, values


def joint_distribution_scores(step, trials):
    """A draw of the joint distribution stays one under a correct sampler (Geweke's test)."""
    model = Model(lattice(4), variance=1.0, mean=0.35, length=1.5 * PITCH)
    root, rng = np.linalg.cholesky(model.covariance), np.random.default_rng(1)
    changes = []
    for _ in range(trials):
        light, noise, prior, b, values = draw_from_the_joint(model, root, rng)
        system = System(
            observe(values, model.cores, PITCH, model.coupling), Field(1.5, 1.5, 0.1, model.mean)
        )
        sampler = Sampler(Problem(system, 0.004, HYPERPRIOR), step)
        chain = Chain(light, system.residuals(light), noise, prior, b, rng)

        def summaries(chain=chain, values=values):
            x, logs = chain.intensity, np.log([chain.noise, chain.prior, chain.b])
            misfit = np.sum((values - model.leak @ x) ** 2) / chain.noise
            roughness = np.sum(np.linalg.solve(root, x - model.mean) ** 2) / chain.prior
            return np.array([*logs, *logs**2, x.mean(), x.min(), x.var(), misfit, roughness])

        before, after = summaries(), []
        for _ in range(8):
            sampler.sweep(chain)
            after.append(summaries())
        np.testing.assert_allclose(chain.residuals, system.residuals(chain.intensity), atol=1e-9)
        changes.append(np.mean(after, axis=0) - before)
    assert np.std(changes, axis=0).min() > 0
    return np.mean(changes, axis=0) / stats.sem(changes, axis=0)


@pytest.mark.parametrize(("step", "trials"), [("gibbs", 700), ("hamiltonian", 300)])
def test_the_sampler_keeps_the_joint_distribution(step, trials, monkeypatch):
    monkeypatch.setattr(vb, "_MOST_PROBES", 3)  # VB only tunes the sampler.
    monkeypatch.setattr(compiled, "THREADS", 1)
    assert np.abs(joint_distribution_scores(step, trials)).max() < 3.5


@pytest.mark.parametrize("misfit", [1.0, 60.0, 100.0, 400.0, 1e5])
def test_the_noise_is_drawn_from_its_truncated_law(misfit):
    hyperprior = Hyperprior(1.0, 1.0, (0.8, 1.1), variance_is_free=True)
    rng = np.random.default_rng(0)
    draws = [hyperprior.draw_noise(100, misfit, 10.0, rng) for _ in range(1000)]
    grid = np.linspace(0.8, 1.1, 20_000)
    logs = stats.invgamma(60, scale=10 + misfit / 2).logpdf(grid)
    expected = np.average(grid, weights=np.exp(logs - logs.max()))
    assert np.mean(draws) == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize("level", [0.0, 0.5], ids=["most cores held", "most cores moved"])
def test_residuals_follow_the_intensities_under_uneven_noise(level):
    model, rng = Model(lattice(9)), np.random.default_rng(0)
    noise = rng.uniform(0.01, 0.04, len(model.cores))
    values = level + np.maximum(model.draw()[1] - model.mean - 0.2, 0)
    values[[30, 31]] = np.nan
    observations = observe(values, model.cores, PITCH, model.coupling, measured_noise=noise)
    system = System(observations, Field(3.0, 1.5, 0.1, level))
    hyperprior = Hyperprior.about(6e-4, 0.1, (1e-4, 1e-2), variance_is_free=True)
    sampler = Sampler(Problem(system, 6e-4, hyperprior), "gibbs")
    chain = sampler.new_chain(rng)
    for _ in range(200):
        sampler.sweep(chain)
    expected = weighted_residuals(system, chain.intensity)
    np.testing.assert_allclose(chain.residuals, expected, atol=1e-9)
    misfits = system.misfits(system.residuals(chain.intensity))
    np.testing.assert_allclose((chain.residuals.reshape(2, -1) ** 2).sum(axis=1), misfits)


def test_the_quick_normals_are_normal_and_independent():
    normals = standard_normals(400_000, np.random.default_rng(0)).astype(float)
    assert stats.kstest(normals, "norm").pvalue > 0.01
    assert np.mean(np.abs(normals) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)
    for pairs in (normals.reshape(2, -1), normals.reshape(2, -1) ** 2):
        assert abs(np.corrcoef(pairs)[0, 1]) < 0.01


def test_a_chain_too_long_for_the_histogram_is_thinned():
    chain = np.zeros((1, 70_000, 1))
    chain[0, :3500] = -5
    assert summarised(chain).quantile(0.5) == pytest.approx(0.09, abs=0.01)


def summarised(chains):
    size = chains.shape[2]
    tallies = [Tally(np.full(size, -6.0), np.full(size, 6.0), chains.shape[1]) for _ in chains]
    for tally, chain in zip(tallies, chains, strict=True):
        for draw in chain:
            tally.add(draw)
    return Summary(tallies)


def test_running_summaries_match_those_of_the_stored_draws():
    noise = np.random.default_rng(0).normal(size=(2, 2000, 50))
    chains = np.ascontiguousarray(signal.lfilter([0.6], [1, -0.8], noise, axis=1))
    summary, draws = summarised(chains), chains.reshape(-1, 50)
    np.testing.assert_allclose(summary.mean, draws.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(summary.std, draws.std(axis=0), rtol=1e-9)
    np.testing.assert_allclose(summary.quantile(0.9), np.quantile(draws, 0.9, axis=0), atol=0.03)
    assert np.median(summary.effective_samples) == pytest.approx(4000 * 0.2 / 1.8, rel=0.2)
    assert summary.r_hat.max() < 1.03


def test_split_r_hat_sees_one_chain_drift():
    drifting = np.random.default_rng(0).normal(size=(1, 400, 5)) + np.linspace(-2, 2, 400)[:, None]
    assert summarised(drifting).r_hat.min() > 1.2


def test_a_seed_repeats_the_run_and_another_does_not():
    model = Model(lattice(10))
    values = model.draw()[1]
    first, again, other = (
        oem.deconvolve(values, model.cores, "mcmc", noise_std=0.02, seed=seed, chains=3, sweeps=300)
        for seed in (5, 5, 6)
    )
    np.testing.assert_array_equal(first.intensity, again.intensity)
    assert not np.array_equal(first.intensity, other.intensity)
    assert first.history["prior_variance"].shape == (3, 300)
    assert first.burn_in == 100


def test_chains_that_have_not_mixed_say_so():
    model = Model(lattice(12), alpha=1.3 * PITCH, beta=2.0, noise=0.001)
    with pytest.warns(oem.OEMWarning, match="not mixed.*more sweeps"):
        fit = model.deconvolve(model.draw()[1], "mcmc", sweeps=20, burn_in=0)
    assert not fit.converged
    assert "did NOT converge" in fit.summary()
