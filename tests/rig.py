"""A small simulated probe whose recordings are on disk, for tests that go from files to files."""

import functools

import numpy as np
import tifffile

import napari_oem as oem
from napari_oem.simulation import Probe, tissue

SHAPE = (96, 112)


@functools.cache
def probe(channels=0):
    return Probe(SHAPE, pitch=5.0, channels=channels, background_share=0.0, seed=3)


@functools.cache
def calibration():
    return oem.calibrate(probe().flat())


@functools.cache
def scene():
    return tissue(SHAPE, alveolus=40)


def clip(count, seed=0):
    shifts = np.arange(count)[:, None] * [0.3, 0.5]
    return probe().frame(scene(), shift=shifts, seed=seed)


def write(path, frames):
    path.parent.mkdir(parents=True, exist_ok=True)
    is_rgb = frames.shape[-1] == 3
    tifffile.imwrite(path, frames, photometric="rgb" if is_rgb else "minisblack")
    return path


def pixels(path):
    return np.asarray(oem.read_frames(path))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())
