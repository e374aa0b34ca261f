"""What calibration makes of real flats that are blurred more and more towards one side.

python benchmarks/out_of_focus.py
"""

import warnings

import numpy as np
from peer import REAL_DATA
from scipy import ndimage
from scipy.spatial import KDTree

import napari_oem as oem
from napari_oem.bundle.coverage import unresolved_part

STEPS = 5
CASES = [  # Flat, side, and the widest blur in pitches.
    ("fine_pitch", "right", 0.3),
    ("fine_pitch", "right", 0.45),
    ("fine_pitch", "bottom", 1.0),
    ("usaf", "top", 0.5),
    ("ferrule", "left", 0.8),
    ("colour", "left", 0.6),
]


def blurred(flat, side, widest):
    """Sharp for a third of the way across, and blurred by `widest` pixels near the far side."""
    rows, columns = np.indices(flat.shape) / np.array(flat.shape)[:, None, None]
    along = {"right": columns, "left": 1 - columns, "bottom": rows, "top": 1 - rows}[side]
    steps = np.clip((along - 0.35) / 0.5, 0, 1) * STEPS
    mixed = sum(
        np.maximum(1 - abs(steps - step), 0) * ndimage.gaussian_filter(flat, widest * step / STEPS)
        for step in range(STEPS + 1)
    )
    return mixed.round().astype(np.uint8)


def main():
    warnings.simplefilter("ignore", oem.OEMWarning)
    print("| Flat | Blur (pitches) | Cores found again | Left uncovered | Named out of focus |")
    print("|---|---|---|---|---|")
    for name, side, widest in CASES:
        flat = np.asarray(oem.read_frames(REAL_DATA / f"{name}_flat.tif")[0], np.float32)
        flat = flat[..., :3].mean(axis=-1) if flat.ndim == 3 else flat
        sharp = oem.calibrate(flat)
        calibration = oem.calibrate(blurred(flat, side, widest * sharp.pitch))
        misses = KDTree(calibration.cores).query(sharp.cores)[0] / sharp.pitch
        part = unresolved_part(calibration)
        named = f"{part.share:.0%}, {part.side}" if part else "none"
        found, uncovered = np.mean(misses < 0.25), np.mean(misses > 1.5)
        print(f"| {name} | {widest}, {side} | {found:.1%} | {uncovered:.1%} | {named} |")


if __name__ == "__main__":
    main()
