"""Cores that make no peak of their own: dim beside bright ones, merged, or out of focus."""

import math

import numpy as np
from scipy.spatial import Delaunay, QhullError

from napari_oem.bundle.detection.centres import SpotFit
from napari_oem.bundle.detection.outline import Outline
from napari_oem.bundle.pixels.peaks import apart, dark_level, level_at
from napari_oem.numerics.neighbours import nearest

# Radii of empty circles, in pitches. Even packing leaves 0.58, and one missing core 1.
_ROOMY, _GAP, _WIDE_GAP = 0.74, 0.83, 1.25
_ROUNDS = 4
_MOST_PLACINGS = 12


def add_hidden_cores(fit: SpotFit, outline: Outline, pitch: float, faintest: float) -> None:
    """Try a core wherever there is room, and keep it if the fit gives it light of its own.

    `faintest` is the brightness that noise could give a spot.
    """
    watched = np.ones(len(fit.cores), bool)
    usual = np.zeros(len(fit.cores))  # For each core on trial, the brightness of those around.
    for _ in range(_ROUNDS):
        places, radii, beside = _empty_circles(fit.positions, watched, outline, pitch, _ROOMY)
        chosen = apart(places, radii, 0.85 * pitch)
        around = np.median(np.maximum(fit.brightness, usual)[beside[chosen]], axis=1)
        known = len(usual)
        fit.add(places[chosen], 0.05 * around)
        usual = np.r_[usual, around]
        fit.improve(3, np.arange(len(usual)) >= known)
        # A dim core shows its light only once the dim ones beside it are in the fit too.
        hopeful = fit.brightness > 0.03 * usual
        hopeful[:known] = True
        fit.keep(hopeful)
        usual = usual[hopeful]
        if len(usual) == known:
            break
        watched = _within(fit.positions, fit.positions[known:], 2.2 * pitch)
        fit.improve(10, watched)
        keep = np.ones(len(watched), bool)
        positions, brightness = fit.positions[watched], fit.brightness[watched]
        # A faint fit crowded against a neighbour is a lobe of that neighbour.
        roomy = apart(positions, brightness, 0.68 * pitch) | (brightness > 0.4 * usual[watched])
        keep[watched] = roomy & apart(positions, brightness, 0.5 * pitch)
        fit.keep(keep)
        watched, usual = watched[keep], usual[keep]

    tried = np.flatnonzero(usual)
    places = fit.positions[tried]
    # Under dust there is less light, and so less noise.
    least = np.maximum(np.minimum(faintest, 4.5 * fit.doubt(places)), 0.07 * usual[tried])
    keep = np.ones(len(usual), bool)
    keep[tried] = (fit.brightness[tried] > least) & (outline.depth(places) > 0)
    fit.keep(keep)


def with_lit_gaps_filled(
    fit: SpotFit, picture: np.ndarray, outline: Outline, pitch: float, *, even: bool
) -> np.ndarray:
    """The fitted cores, and points in the gaps that are lit although no spot shows there.

    Out of focus, neighbouring cores run together. Their light still tells of the scene, so it is
    read at about the bundle's pitch. A dark gap is a dead core, and stays empty. But in a
    picture that is not `even`, a gap of several cores is a dark part of the scene.
    """
    dark = dark_level(picture)
    cores, brightness = fit.positions, fit.brightness
    watched = np.ones(len(cores), bool)
    for _ in range(_MOST_PLACINGS):
        places, radii, beside = _empty_circles(cores, watched, outline, pitch, _GAP)
        light = level_at(picture, places, pitch) - dark
        rim = level_at(picture, cores[beside].reshape(-1, 2), pitch).reshape(-1, 3) - dark
        usual, spots = np.median(rim, axis=1), np.median(brightness[beside], axis=1)
        # Between clear spots, light that their tails and the pedestal explain is not a core's.
        unexplained = np.abs(level_at(fit.residual, places, pitch)) > 0.25 * spots
        blurred = (spots < 0.3 * usual) | (light > 0.8 * usual)
        lit = (light > 0.08 * usual) & (unexplained | blurred)
        if not even:
            lit |= (radii > _WIDE_GAP) | (beside >= len(fit.cores)).any(axis=1)
        chosen = np.flatnonzero(lit)[apart(places[lit], radii[lit], 0.8 * pitch)]
        if len(chosen) == 0:
            break
        cores, brightness = np.vstack([cores, places[chosen]]), np.r_[brightness, spots[chosen]]
        watched = _within(cores, places[chosen], 2.2 * pitch)
        watched[beside[lit]] = True
    return cores


def _within(cores: np.ndarray, places: np.ndarray, distance: float) -> np.ndarray:
    return nearest(places, cores, 1, distance)[0][:, 0] < 0.999 * distance


def _has_open_side(cores: np.ndarray, which: np.ndarray, pitch: float, radius: float) -> np.ndarray:
    """Whether a circle of `radius` pitches might fit between two neighbours of these cores."""
    places = cores.take(which, axis=0)
    distances, near = (each.T[1:] for each in nearest(cores, places, 7, 1.45 * pitch))
    close = distances < (1.55 * radius + 0.1) * pitch
    steps = (cores.T.take(near, axis=1) - places.T[:, None]) / np.maximum(distances, 1e-9)
    downs, acrosses = np.where(close, steps, steps[:, :1]).astype(np.float32)
    widest = math.cos(2 * math.acos(0.5 / radius) - 0.1)
    is_open = np.zeros(len(places), bool)
    for down, across in zip(downs, acrosses, strict=True):
        follows = (across * downs > down * acrosses) & (down * downs + across * acrosses >= widest)
        is_open |= ~follows.any(axis=0)
    return is_open


def _empty_circles(
    cores: np.ndarray, watched: np.ndarray, outline: Outline, pitch: float, smallest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, radii in pitches and three rim cores of the empty circles inside the bundle."""
    candidates = np.flatnonzero(watched)
    # Triangulating is slow, so it is done only for the cores that have an open side.
    open_sided = candidates[_has_open_side(cores, candidates, pitch, smallest)]
    try:
        corners = open_sided[Delaunay(cores[open_sided]).simplices]
    except (QhullError, ValueError):
        return np.empty((0, 2)), np.empty(0), np.empty((0, 3), int)
    first = cores[corners[:, 0]]
    u, v = (cores[corners[:, corner]] - first for corner in (1, 2))
    area = 2 * (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])
    turned = (u**2).sum(1, keepdims=True) * v - (v**2).sum(1, keepdims=True) * u
    centres = first + turned[:, ::-1] * (1, -1) / np.where(area == 0, 1e-9, area)[:, None]
    radii = np.hypot(*(centres - first).T) / pitch
    clearance = nearest(cores, centres, 1, 2 * pitch)[0][:, 0] / pitch
    radii = np.where(clearance < 1.99, clearance, radii)
    roomy = np.flatnonzero(radii > smallest)
    roomy = roomy[outline.depth(centres[roomy]) > 0.15 * pitch]
    return centres[roomy], radii[roomy], corners[roomy]
