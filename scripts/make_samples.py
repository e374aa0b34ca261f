"""Regenerate the simulated samples: ``python scripts/make_samples.py [FOLDER]``.

Replaces the TIFF files in FOLDER, by default the checkout's ``sample_data``.
"""

import argparse
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from napari_oem.io.atomic import atomic_path
from napari_oem.simulation import Probe, chart, tissue

NOTE = "Simulated by napari_oem.simulation. Not a recording of any probe or tissue."
REPEATS = 16  # Frames averaged into a flat or a background, as one would at the bench.
TRUTH_LEVELS = 256  # Rounding the truth lets it compress.
CLIP_LENGTH = 24


def make_chart():
    probe = Probe((480, 480), pitch=4.6, gain_spread=0.06, background_share=0.3, dust=2, seed=1)
    # A core averages over its face, which softens an edge a little.
    return probe, ndimage.gaussian_filter(chart(probe.shape), 1.0), np.zeros(2)


def make_tissue():
    probe = Probe((480, 480), pitch=4.6, gain_spread=0.06, dust=2, seed=2)
    return probe, tissue(probe.shape, alveolus=85, seed=2), np.zeros(2)


def make_clip():
    """A probe that trembles on one spot, which suits fusing, and then sweeps, for a mosaic."""
    probe = Probe((224, 224), pitch=4.6, gain_spread=0.06, seed=3)
    trembling = 8
    tremor = np.random.default_rng(3).uniform(-0.6, 0.6, (CLIP_LENGTH, 2)) * probe.pitch
    way = np.maximum(np.arange(CLIP_LENGTH) - trembling + 1, 0) / (CLIP_LENGTH - trembling)
    path = np.column_stack([70 * np.sin(np.pi * way), 230 * way]) + tremor
    return probe, tissue((320, 480), alveolus=65, bacteria=45, seed=5), np.round(path + 10, 2)


def write_sample(folder, probe, scene, shifts):
    truth = np.squeeze([probe.truth(scene, shift) for shift in np.atleast_2d(shifts)])
    parts = {
        "frames": probe.frame(scene, shifts),
        "flat": np.rint(probe.flat(REPEATS).mean(axis=0)).astype(np.uint16),
        "background": np.rint(probe.background(REPEATS).mean(axis=0)).astype(np.uint16),
        "truth": np.rint(truth * TRUTH_LEVELS) / np.float32(TRUTH_LEVELS),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for part, pixels in parts.items():
        metadata = {"axes": "TYX"[-pixels.ndim :], "note": NOTE}
        if part == "truth" and shifts.ndim == 2:
            metadata["shifts"] = np.round(shifts - shifts[0], 2).tolist()
        with atomic_path(folder / f"{part}.tif", overwrite=True) as path:
            tifffile.imwrite(
                path,
                pixels,
                photometric="minisblack",
                compression="zlib",
                predictor=part != "truth",
                metadata=metadata,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "sample_data"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    for name, make in {"chart": make_chart, "tissue": make_tissue, "clip": make_clip}.items():
        write_sample(folder / name, *make())
        print(f"Wrote {folder / name}")


if __name__ == "__main__":
    main()
