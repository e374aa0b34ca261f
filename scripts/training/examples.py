"""Shine random scenes through random bundles, and keep the stationary results with the truth."""

import functools
import warnings

import numpy as np
from scenes import PITCH, SIDE, anywhere, between, clouds, scene, spots, warped
from scipy import ndimage, stats

import napari_oem as oem
from napari_oem.interpolation.adaptive.evidence import Survey
from napari_oem.interpolation.adaptive.grid import BORDER, SAMPLES
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.model.geometry import pitch_of
from napari_oem.model.prior import as_field
from napari_oem.model.vecchia import precision_factor, prior_pull
from napari_oem.simulation.packing import pack

CELLS = 42  # A side of the part of the grid that is kept.
_PICTURE = 186
_CORNER = (SIDE - _PICTURE) // 2


@functools.cache
def lattice(packing):
    points = pack(packing, (900, 900), PITCH, np.random.default_rng(0))
    return points[:, 0] + 1j * points[:, 1]


def bundle(random):
    """Cores on and about a picture of `_PICTURE` pixels a side."""
    kind = random.choice(["irregular", "hexagonal", "square", "random"], p=[0.84, 0.08, 0.04, 0.04])
    if kind == "square":
        points = PITCH * (np.arange(-90, 90)[:, None] + 1j * np.arange(-90, 90)).ravel()
    elif kind == "random":
        points = random.uniform(-450, 450, (30_000, 2)) @ [1, 1j]
    else:
        points = lattice(kind)
    points = (points + anywhere(random) - (1 + 1j) * SIDE / 2) * np.exp(1j * random.uniform(0, 7))
    points += random.normal(0, PITCH * between(random, 0.005, 0.09), (len(points), 2)) @ [1, 1j]
    cores = np.column_stack([points.real, points.imag])
    cores *= PITCH / pitch_of(cores[np.abs(cores).max(axis=1) < 100])
    kept = np.abs(cores).max(axis=1) < _PICTURE / 2 + 2 * PITCH
    if random.random() < 0.25:
        kept &= np.hypot(*cores.T) < _PICTURE * random.uniform(0.5, 0.62)
    return cores[kept] + _PICTURE / 2


def with_bacteria(random, cores, truth):
    """Spots too small to light more than the one core that each lies on."""
    lit = random.choice(cores, int(between(random, 3, 50))) + _CORNER
    dots, width = np.zeros_like(truth), PITCH * between(random, 0.22, 0.36)
    brightness = between(random, 0.08, 0.6) * between(random, 0.5, 2, len(lit))
    dots[tuple(np.rint(lit).astype(int).T)] = brightness * 2 * np.pi * width**2
    return truth * between(random, 0.2, 1) + ndimage.gaussian_filter(dots, width)


def missing_cores(random, cores, share):
    missing = random.random(len(cores)) < share
    while random.random() < 0.12:
        missing |= np.hypot(*(cores - random.choice(cores)).T) < PITCH * between(random, 1, 5)
    return missing


def some_coupling(random):
    choice = random.random()
    if choice < 0.65:
        return oem.Coupling() if choice > 0.12 else oem.Coupling.none()
    return oem.Coupling(random.uniform(0.3, 0.8), random.uniform(1.1, 2))


def some_noise(random, light):
    """Standard deviations that follow the light and each core's gain."""
    level = (
        between(random, 0.005, 0.016) if random.random() < 0.55 else between(random, 0.001, 0.15)
    )
    glow = random.choice([0.01, 0.3, 1.5, 1.5, 1.5, 100])
    gains = np.exp(random.normal(0, between(random, 0.03, 0.15), len(light)))
    return level * gains * np.sqrt((glow + np.maximum(light, 0)) / (glow + 0.3))


def restored_cores(random, cores, truth):
    """A frame as `restore` has it: estimates, their spread, the data's pull and the prior."""
    # A core does not lie at quite the same place on both faces of a bundle.
    astray = random.normal(0, PITCH * between(random, 0.02, 0.15), cores.shape)
    astray *= random.random() < 0.1
    light = ndimage.map_coordinates(truth, (cores + astray).T + _CORNER, order=1)
    coupling = some_coupling(random)
    leak = coupling.matrix(cores)
    actual = leak
    if random.random() < 0.2:
        actual = oem.Coupling(coupling.alpha * between(random, 0.92, 1.08), coupling.beta).matrix(
            cores
        )
    values = actual @ light
    noise = some_noise(random, values)
    if random.random() < 0.12:
        # Real cores' gains change with the light's modes, which no flat records.
        values *= 1 + random.normal(0, between(random, 0.005, 0.04), len(values))
    values += noise * random.standard_normal(len(values)) * between(random, 0.95, 1.07)
    values[missing_cores(random, cores, random.choice([0.002, 0.002, 0.01, 0.05]))] = np.nan
    if random.random() < 0.04:
        values[values > np.nanpercentile(values, random.uniform(95, 99.7))] = np.nan
    method = "admm" if random.random() < 0.08 else "vb"
    fit = oem.deconvolve(values, cores, method, coupling, measured_noise=noise, max_iterations=25)
    intensity, std = fit.intensity, fit.std
    if method == "vb" and random.random() < 0.06:
        # As MCMC gives them, without the wait.
        intensity, variance = stats.truncnorm.stats(-intensity / std, np.inf, intensity, std)
        std = np.sqrt(np.fmax(variance, 1e-4 * std**2))
        intensity += 0.03 * std * random.standard_normal(len(std))
    pull = np.nan_to_num((values - leak @ intensity) / fit.noise_std**2) @ leak
    return cores, intensity, std, pull, fit.prior


def bare_values(random, cores, truth):
    """Values as `interpolate` is given them, with or without their noise, and the truth."""
    if random.random() < 0.75:
        # Core values that were not deconvolved: a leaked scene, and noise that counts as scene.
        truth = 0.6 * truth + 0.4 * ndimage.gaussian_filter(truth, 0.8 * PITCH)
        truth = warped(random, truth, 0.4 * PITCH, PITCH * between(random, 0.02, 0.25))
        if random.random() < 0.4:
            truth *= np.exp(random.uniform(-0.7, 0.7) * spots(random))
        grain = ndimage.gaussian_filter(random.standard_normal(truth.shape), 0.25 * PITCH)
        grain *= (
            np.exp(random.uniform(0, 0.5) * clouds(random, between(random, 3, 40))) / grain.std()
        )
        truth += between(random, 0.003, 0.05) * grain * (truth + 0.01) ** random.choice([0, 0.5, 1])
    cores = cores[~missing_cores(random, cores, random.choice([0, 0.06, 0.1, 0.14]))]
    values = ndimage.map_coordinates(truth, cores.T + _CORNER, order=1)
    noise = some_noise(random, values) * (random.random() < 0.25)
    values += noise * random.standard_normal(len(values))
    fit = oem.deconvolve(
        values, cores, "vb", oem.Coupling.none(), noise_std=noise, max_iterations=25
    )
    field = as_field(fit.prior, pitch_of(cores))
    factor = precision_factor(cores / pitch_of(cores), field.length, field.kappa)
    pull = prior_pull(factor, fit.intensity - field.mean, field.variance)
    return (cores, fit.intensity, fit.std * noise.any(), pull, fit.prior), truth


def example(seed):
    """Arrays on a grid of `CELLS` × `CELLS`, in the evidence's units."""
    random = np.random.default_rng(seed)
    cores, truth = bundle(random), scene(random)
    if seed % 6 == 0:
        truth = with_bacteria(random, cores, truth)
    with warnings.catch_warnings(action="ignore"):
        if random.random() < 0.3 and np.ptp(truth) > 0.01:
            estimates, truth = bare_values(random, cores, truth)
        else:
            estimates = restored_cores(random, cores, truth)
    cores, intensity, std, pull, prior = estimates
    pitch = pitch_of(cores)
    field, mask = as_field(prior, pitch), bundle_mask(cores, pitch, (_PICTURE, _PICTURE))
    survey, shares = Survey(cores, pitch, mask, field), std**2 / field.variance
    evidence = survey(intensity - field.mean, shares, pull, field.variance)

    grid = survey.grid
    samples = np.moveaxis(np.indices(np.multiply(grid.shape, SAMPLES)), 0, -1)
    pixels = np.moveaxis((samples - grid.in_samples(np.zeros(2))) * grid.cell / SAMPLES, -1, 0)
    truth = ndimage.map_coordinates(truth, pixels + _CORNER, order=3, mode="nearest")
    scored = ndimage.map_coordinates(mask, pixels, order=0)
    planes = {
        **{
            name: getattr(evidence, name)
            for name in ("stationary", "surprise", "variance", "cells")
        },
        "truth": grid.as_planes(((truth - field.mean) / evidence.unit).astype(np.float32)),
        "scored": grid.as_planes(scored),
        "in_use": grid.in_use[:, None],
        "members": survey.members.astype(np.uint16),
        "offsets": survey.offsets.astype(np.float16),
    }
    kept = slice(BORDER - 1, BORDER - 1 + CELLS)
    for name, each in planes.items():
        each = each[kept, :, kept]
        planes[name] = np.pad(each, [(0, CELLS - len(each)), (0, 0), (0, CELLS - each.shape[2])])
    return planes | {"cores": evidence.cores}
