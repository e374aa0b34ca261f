"""Scaling an uncertainty until it holds at cores that were hidden from the picture."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_oem.defaults import CREDIBLE_LEVEL

_HIDDEN_SHARE = 0.1
_FEWEST_HIDDEN = 40
_REACH = 1.96  # Standard deviations, for `CREDIBLE_LEVEL`.
_STRATA = (0.0, 0.25, 0.5, 0.75, 0.9, 1.0)  # Quantiles of the picture's slope.
_LOG_FACTORS = np.linspace(-1.5, 1.5, 121)[:, None]
_PULL = 3.0  # Towards no change: as strong as the evidence of about 25 cores.

Pictures = tuple[np.ndarray, np.ndarray]


def cross_validated(
    pictures_from: Callable[[np.ndarray], Pictures],
    values: np.ndarray,
    noise_std: np.ndarray,
    cores: np.ndarray,
    pitch: float,
) -> Pictures:
    """The picture of all `values`, and its uncertainty scaled from blank places to edges.

    `pictures_from` gives a picture and its uncertainty from the cores that a bool array picks.
    """
    image, uncertainty = pictures_from(np.ones(len(cores), bool))
    inside = np.isfinite(_read(uncertainty, cores))
    hidden = inside & (np.random.default_rng(0).random(len(cores)) < _HIDDEN_SHARE)
    if hidden.sum() < _FEWEST_HIDDEN:
        return image, uncertainty
    trial, trial_std = pictures_from(~hidden)
    at, mask = cores[hidden], np.isfinite(uncertainty)
    errors = np.abs(_read(trial, at) - values[hidden]) + 1e-30
    std, slopes = _read(trial_std, at), _read(_slope(trial, mask, pitch), at)

    order, knots = np.argsort(slopes), []
    for low, high in itertools.pairwise(_STRATA):
        some = order[round(low * len(order)) : round(high * len(order))]
        widths = _REACH * np.hypot(np.exp(_LOG_FACTORS) * std[some], noise_std[hidden][some])
        beyond = np.log(errors[some] / widths)
        # The quantile loss, which is least where the interval holds its share of the errors.
        loss = (np.maximum(beyond, 0) - (1 - CREDIBLE_LEVEL) * beyond).sum(axis=1)
        best = np.argmin(loss + _PULL * _LOG_FACTORS[:, 0] ** 2)
        knots.append((np.median(slopes[some]), np.exp(_LOG_FACTORS[best, 0])))
    uncertainty[mask] *= np.interp(_slope(image, mask, pitch)[mask], *np.transpose(knots))
    return image, uncertainty


def _read(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(picture, places.T, float, order=1, cval=np.nan)


def _slope(picture: np.ndarray, mask: np.ndarray, pitch: float) -> np.ndarray:
    """The size of the picture's gradient, averaged over three pitches within the mask."""
    picture = np.pad(np.where(mask, picture, np.nan), [(0, 1), (0, 1)], constant_values=np.nan)
    slope = np.hypot(np.diff(picture, axis=0)[:, :-1], np.diff(picture, axis=1)[:-1])
    known, side = np.isfinite(slope), 2 * round(1.5 * pitch) + 1
    weights = ndimage.uniform_filter(known.astype(np.float32), side)
    return ndimage.uniform_filter(np.where(known, slope, 0), side) / np.maximum(weights, 1e-6)
