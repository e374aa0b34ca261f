"""Natural scenes and a probe to look at them with, for the tests of fusing and mosaicking."""

import functools

import numpy as np
from scipy import ndimage
from skimage import color, data

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, tissue

PITCH = 5.0


@functools.cache
def scene(name):
    """A picture of scikit-image's, or "tissue", blurred as by a core's aperture."""
    if name == "tissue":
        picture = tissue((512, 512), alveolus=60)
    else:
        picture = getattr(data, name)() / 255
        picture = color.rgb2gray(picture) if picture.ndim == 3 else picture
    return ndimage.gaussian_filter(picture.astype(float), 0.25 * PITCH)


@functools.cache
def bench(size=160, full_well=40_000, channels=0):
    """A probe and its calibration."""
    probe = Probe((size, size), pitch=PITCH, channels=channels, camera=Camera(full_well=full_well))
    return probe, oem.calibrate(probe.flat(4), background=probe.background(4))


def trembling(count, seed=0):
    """Shifts of up to a pitch, from the first frame."""
    shifts = np.random.default_rng(seed).uniform(-0.7, 0.7, (count, 2)) * PITCH
    shifts[0] = 0
    return shifts


def truth_under(result, picture, start=(0, 0)):
    """The scene on the result's grid, if its reference frame had its corner at `start`."""
    corner = result.origin + start
    places = corner[:, None, None] + result.step * np.indices(result.mask.shape)
    return ndimage.map_coordinates(picture, places, order=1, mode="mirror")


def inner(mask):
    return ndimage.binary_erosion(mask, iterations=round(1.5 * PITCH))


def error(result, truth, where=None):
    where = inner(result.mask) if where is None else where
    return np.sqrt(np.mean((result.image - truth)[where] ** 2))


def coverage(result, truth):
    return np.mean((np.abs(result.image - truth) < 1.96 * result.uncertainty)[inner(result.mask)])


def worst_core(transforms, truth, calibration):
    """Pixels between a core's place by `transforms` and by the `truth`, from its first frame."""
    wrong = transforms - np.linalg.inv(truth[0]) @ truth
    cores = np.column_stack([calibration.cores, np.ones(len(calibration.cores))])
    return np.linalg.norm(wrong @ cores.T, axis=1).max()
