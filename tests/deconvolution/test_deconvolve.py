import pickle

import numpy as np
import pytest
from dense import Model, lattice, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import napari_oem as oem

MODEL = Model(lattice(14))
CORES = MODEL.cores
LIGHT, VALUES = MODEL.draw()
METHODS = ["vb", "admm", "mcmc"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-6, 1000.0])
def test_no_result_depends_on_the_units(method, factor):
    one, scaled = (oem.deconvolve(VALUES * k, CORES, method, seed=0) for k in (1, factor))
    # Rounding can send a chain down another, equally valid path.
    limit = 0.15 if method == "mcmc" else 1e-3
    assert rms((scaled.intensity / factor - one.intensity) / one.std) < limit
    assert rms(scaled.std / factor / one.std - 1) < limit
    assert scaled.noise_std / factor == pytest.approx(one.noise_std, rel=limit)
    assert scaled.prior.length == pytest.approx(one.prior.length, rel=1e-3)


@settings(max_examples=10)
@given(st.floats(0.2, 40), st.floats(0, 6.28), st.floats(-1e4, 1e4))
def test_no_result_depends_on_where_the_bundle_lies(zoom, turn, shift):
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    prior = oem.Prior(3.0, 1.5)
    here, there = (
        oem.deconvolve(VALUES, cores, prior=prior, noise_std=0.02)
        for cores in (CORES, zoom * CORES @ rotation + shift)
    )
    assert rms((here.intensity - there.intensity) / here.std) < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_a_missing_core_is_filled_from_its_neighbours_and_less_certain(method):
    values = VALUES.copy()
    values[90], values[100] = np.nan, np.inf
    fit = oem.deconvolve(values, CORES, method, measured_noise=0.02, seed=0)
    assert fit.std[[90, 100]].min() > 1.4 * np.median(fit.std)
    assert np.abs((fit.intensity - LIGHT) / fit.std)[[90, 100]].max() < 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0.0, 700.0])
@pytest.mark.filterwarnings("ignore::napari_oem.OEMWarning")
def test_a_constant_picture_stays_constant(method, level):
    fit = oem.deconvolve(np.full(len(CORES), level), CORES, method, seed=0, sweeps=90)
    np.testing.assert_allclose(fit.intensity, level, atol=1e-3)
    assert np.isfinite(fit.std).all()


@pytest.mark.filterwarnings("ignore::napari_oem.OEMWarning")
@settings(max_examples=25)
@given(st.integers(3, 40), st.integers(0, 1000), st.sampled_from(METHODS), st.booleans())
def test_any_few_points_give_finite_results(count, seed, method, in_a_line):
    rng = np.random.default_rng(seed)
    cores = rng.uniform(0, 50, (count, 2)) * (1, not in_a_line)
    cores = np.vstack([cores, cores[: count // 8]])
    values = rng.normal(1, 1, len(cores))
    values[rng.random(len(values)) < 0.2] = np.nan
    values[0] = 1.0
    fit = oem.deconvolve(values, cores, method, seed=0, sweeps=30)
    assert np.isfinite([fit.intensity, fit.std]).all()
    assert method == "vb" or fit.intensity.min() >= 0


def test_channels_are_deconvolved_apart_with_their_own_settings():
    couplings = [oem.Coupling(), oem.Coupling.none()]
    both = oem.deconvolve(
        np.column_stack([VALUES, 50 * LIGHT]), CORES, coupling=couplings, noise_std=[0.02, 0.001]
    )
    alone = oem.deconvolve(VALUES, CORES, noise_std=0.02)
    np.testing.assert_allclose(both.intensity[:, 0], alone.intensity)
    np.testing.assert_allclose(both.intensity[:, 1], 50 * LIGHT, atol=0.01)
    assert both.prior[0] == both.channels[0].prior == alone.prior
    assert "Channel 1" in pickle.loads(pickle.dumps(both)).summary()
    assert both.figure().axes[0].get_legend() is not None


def test_measured_noise_is_a_floor_that_keeps_its_pattern():
    pattern = np.linspace(0.03, 0.06, len(CORES))
    multiple = oem.deconvolve(VALUES, CORES, measured_noise=pattern).noise_std / pattern
    assert multiple.min() >= 1 - 1e-9
    assert np.ptp(multiple) < 1e-9


@pytest.mark.parametrize("method", ["vb", "admm"])
def test_running_out_of_iterations_says_so(method):
    with pytest.warns(oem.OEMWarning, match="did not converge.*more iterations"):
        fit = oem.deconvolve(VALUES - 1, CORES, method, max_iterations=1)
    assert not fit.converged


@pytest.mark.parametrize("method", METHODS)
def test_the_report_shows_what_was_learnt(method):
    fit = oem.deconvolve(VALUES, CORES, method, noise_std=0.02, seed=0)
    assert f"κ {fit.prior.kappa:.2f}, λ {fit.regularisation:.3g}" in fit.summary()
    assert [len(panel.lines) > 0 for panel in fit.figure().axes] == [True, True]


@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_to_one_and_can_cancel(method):
    seen = []
    oem.deconvolve(VALUES, CORES, method, seed=0, progress=lambda done, _: seen.append(done))
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(oem.Cancelled):
        oem.deconvolve(VALUES, CORES, method, progress=lambda done, _: np.less(done, 0.3))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": VALUES[:-1]}, "one value for each core"),
        ({"values": VALUES * np.nan}, "No core has a usable value"),
        ({"values": ["a"] * len(CORES)}, "must be numbers"),
        ({"cores": np.empty((0, 2))}, "no cores"),
        ({"cores": CORES.T}, r"\(N, 2\)"),
        ({"cores": CORES * 0}, "on top of each other"),
        ({"method": "em"}, "Choose from vb, admm, mcmc"),
        ({"noise_std": -1}, "0 or more"),
        ({"noise_std": np.ones(3)}, "one for each core"),
        ({"prior": {"length": 2}}, "napari_oem.Prior"),
        ({"coupling": 0.5}, "napari_oem.Coupling"),
        ({"regularisation": 1.0}, "Only ADMM"),
        ({"method": "admm", "regularisation": 0}, "above 0"),
        ({"method": "mcmc", "sweeps": 100, "burn_in": 100}, "shorten the burn-in"),
        ({"chains": 0}, "whole number"),
    ],
)
def test_bad_input_names_the_cause(arguments, words):
    with pytest.raises(oem.InputError, match=words):
        oem.deconvolve(**{"values": VALUES, "cores": CORES, **arguments})


@pytest.mark.parametrize("picture", ["camera", "brick", "gravel", "immunohistochemistry", "cell"])
def test_fine_texture_is_not_smoothed_away_as_noise(picture):
    """Without coupling and with little noise, the values themselves are all but the best answer."""
    cores = lattice(55) * 1.7
    light = np.atleast_3d(getattr(data, picture)()).mean(axis=2)[*np.rint(cores).astype(int).T]
    values = light + np.random.default_rng(0).normal(0, 1, len(light))
    fit = oem.deconvolve(values, cores, coupling=oem.Coupling.none())
    assert rms(fit.intensity - light) < 1.15 * rms(values - light)
