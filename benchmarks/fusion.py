"""Fusing the twelve real frames of a chart, beside PyFibreBundle's super-resolution.

Usage: python benchmarks/fusion.py [--picture side_by_side.png]

Needs the real frames in ../shared/data. Exits 1 if a limit is missed.
"""

import argparse
import sys
import time

import numpy as np
from matplotlib.figure import Figure
from peer import REAL_DATA, Peer
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator

import napari_oem as oem

MOST_ERROR, MOST_TIME = 0.65, 5.0
CHART_RADIUS = 250  # Pixels about the bundle's centre that hold groups 6 and 7.
# Group 7 in the first frame: (row, column) of each element's horizontal and vertical bars.
ELEMENTS = np.array(
    [
        [(642.2, 508.0), (633.3, 551.0)],
        [(593.0, 498.3), (585.7, 534.5)],
        [(549.1, 487.2), (542.6, 520.7)],
        [(509.5, 478.7), (504.1, 507.6)],
        [(474.9, 470.3), (469.9, 496.0)],
        [(444.1, 463.0), (439.9, 486.4)],
    ]
)
PERIODS = 12.5 * 2 ** (-np.arange(6) / 6)  # Pixels.
TURN = np.radians(10.0)
LEAST_DIP = 0.1

THEIRS = """
calibration = SuperRes.calib_multi_tri_interp(flat, stack, 5.2, 920, normalise=flat, filterSize=1)
picture = SuperRes.recon_multi_tri_interp(stack, calibration, numba=True)
"""


def theirs(frames, flat):
    """PyFibreBundle's picture on the first frame's grid, and its best time."""
    with Peer() as peer:
        peer.run(
            "from pybundle import SuperRes", flat=flat, stack=np.moveaxis(frames, 0, -1).copy()
        )
        seconds = min(peer.run(THEIRS) for _ in range(3))
        picture = peer.get("picture")
        row, column, radius = peer.get(
            "np.mean(calibration.coreY), np.mean(calibration.coreX), calibration.radius"
        )
    corner = np.array([row, column]) - radius
    places = (np.indices(flat.shape) - corner[:, None, None]) * (len(picture) - 1) / (2 * radius)
    return ndimage.map_coordinates(picture.astype(float), places, order=1), seconds


def ours(frames, flat):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        calibration = oem.calibrate(flat)
        fused = oem.fuse(frames, calibration)
        times.append(time.perf_counter() - start)
    return calibration, fused, min(times)


def dip(picture, centre, period, across):
    """How far the fainter of two gaps rises above its bars, as a share of the clear glass."""
    along = np.array([across[1], -across[0]])
    lengths = np.linspace(-0.8, 0.8, 17) * period
    best = -np.inf
    # The pictures are not registered with each other, so the bars may lie a little aside.
    for aside in np.linspace(-0.25, 0.25, 11) * period:
        steps = aside + np.arange(-2, 3) * period / 2
        places = centre + steps[:, None, None] * across + lengths[:, None] * along
        profile = ndimage.map_coordinates(picture, places.T, order=1).mean(axis=0)
        best = max(best, min(profile[1] - max(profile[[0, 2]]), profile[3] - max(profile[[2, 4]])))
    return best / np.median(picture[440:560, 560:600])


def dips(picture):
    """For each element, that of its poorer direction."""
    ways = np.array([(np.cos(TURN), np.sin(TURN)), (-np.sin(TURN), np.cos(TURN))])
    return np.array(
        [
            min(dip(picture, centre, period, way) for centre, way in zip(pair, ways, strict=True))
            for pair, period in zip(ELEMENTS, PERIODS, strict=True)
        ]
    )


def prediction_errors(frames, calibration, shifts, one):
    """RMS error in the last frame's core values: over the chart, and over the whole bundle."""
    cores, leak = calibration.cores, calibration.coupling.matrix(calibration.cores)
    values = np.array([calibration.sample(frame) for frame in frames])
    places, known = cores + shifts[-1], np.isfinite(values[:-1])
    eleven = oem.fuse(frames[:-1], calibration)
    pooled = LinearNDInterpolator((cores + shifts[:-1, None])[known], values[:-1][known])

    def seen(picture):
        return leak @ ndimage.map_coordinates(picture, places.T, order=1)

    predictions = {
        "One restored frame": seen(one.image),
        "Eleven, linear interpolation": pooled(places),
        "Eleven, `fuse`'s picture": seen(eleven.image),
        "The same, times its `core_gains`": seen(eleven.image) * eleven.core_gains,
    }
    inside = ndimage.binary_erosion(one.mask, iterations=15)
    whole = ndimage.map_coordinates(inside, places.T, order=0) & np.isfinite(values[-1])
    chart = whole & (np.hypot(*(cores - cores.mean(axis=0)).T) < CHART_RADIUS)
    return {
        name: np.array(
            [np.sqrt(np.mean((each - values[-1])[part] ** 2)) for part in (chart, whole)]
        )
        for name, each in predictions.items()
    }


def draw(pictures, path):
    figure = Figure(figsize=(9, 6), layout="constrained")
    for axes, (name, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
        part = picture[420:670, 440:580]
        axes.imshow(part / np.median(part), cmap="gray", vmin=0, vmax=1.25)
        axes.set(title=name, xticks=[], yticks=ELEMENTS[:, 0, 0] - 420)
        axes.set_yticklabels([f"7-{number}" for number in range(1, 7)])
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", help="Save group 7 as each method shows it.")
    options = parser.parse_args()
    frames = np.asarray(oem.read_frames(REAL_DATA / "shifted"))
    flat = np.asarray(oem.read_frames(REAL_DATA / "usaf_flat.tif")[0])
    their_picture, their_seconds = theirs(frames, flat)
    calibration, fused, seconds = ours(frames, flat)
    one = oem.restore(frames[0], calibration)

    errors = prediction_errors(frames, calibration, fused.shifts, one)
    single, linear, alone, with_gains = errors.values()
    print("| Predicting the twelfth frame from | Chart | Whole bundle |\n|---|---|---|")
    for name, pair in errors.items():
        cells = (f"{each:.4f} ({each / base:.2f})" for each, base in zip(pair, single, strict=True))
        print(f"| {name} | {' | '.join(cells)} |")

    pictures = {
        "One restored frame": one.image,
        "PyFibreBundle": their_picture,
        "fuse": fused.image,
    }
    print(f"\n| Dip | {' | '.join(f'7-{number}' for number in range(1, 7))} | Finest resolved |")
    print("|---" * 8 + "|")
    for name, picture in pictures.items():
        found = dips(picture)
        resolved = np.cumprod(found >= LEAST_DIP).sum()
        finest = f"7-{resolved}" if resolved else "none"
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in found)} | {finest} |")
    if options.picture:
        draw(pictures, options.picture)

    ratio = seconds / their_seconds
    print(
        f"\ncalibrate and fuse: {seconds:.1f} s. Theirs: {their_seconds:.1f} s. Ratio {ratio:.2f}."
    )
    predicts = alone[0] <= MOST_ERROR * single[0] and (with_gains <= MOST_ERROR * single).all()
    return not (predicts and (alone < linear).all() and ratio <= MOST_TIME)


if __name__ == "__main__":
    sys.exit(main())
