"""Remake the README's picture and the manual's illustrations and screenshots, in docs/images.

All are simulated. The plots of the paper's experiments come from their benchmark.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import display
import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import napari_oem as oem
from napari_oem.simulation import Camera, Probe, chart, tissue

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SHAPE = (320, 320)
PITCH = 4.6
MIDDLE = np.s_[70:250, 70:250]
REPEATS = 16

# A core averages over its face, which softens an edge a little.
CHART = ndimage.gaussian_filter(chart(SHAPE), 1.0)
TISSUE = tissue(SHAPE, alveolus=70, bacteria=30, seed=2)


def probe_with(**settings):
    return Probe(SHAPE, pitch=PITCH, gain_spread=0.06, seed=2, **settings)


def calibrated(probe):
    return oem.calibrate(probe.flat(REPEATS), background=probe.background(REPEATS))


def restored(probe, scene, calibration=None):
    return oem.restore(probe.frame(scene), calibration or calibrated(probe)).image


def show(axes, title, picture, limits, colours="gray"):
    shown = axes.imshow(picture[MIDDLE], colours, clim=limits, interpolation="lanczos")
    axes.set_title(title, fontsize=14)
    axes.set_axis_off()
    return shown


def save(figure, name):
    path = IMAGES / f"{name}.webp"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100, pil_kwargs={"quality": 88, "method": 6})


def comparison():
    figure = Figure(figsize=(12, 6.3), layout="constrained")
    probe = probe_with(background_share=0.3)
    calibration = calibrated(probe)
    titles = ("Raw frame", "Linear interpolation", "napari-oem", "True scene")
    for row, scene in zip(figure.subplots(2, 4), (CHART, TISSUE), strict=True):
        stages = oem.compare(probe.frame(scene), calibration)
        limits = 0, np.percentile(scene[MIDDLE], 99.7) * 1.1
        show(row[0], titles[0], stages.raw, (0, np.percentile(stages.raw[MIDDLE], 99.7)))
        pictures = stages.linear, stages.restored, scene
        for axes, title, picture in zip(row[1:], titles[1:], pictures, strict=True):
            show(axes, title, picture, limits)
        titles = ("",) * 4
    save(figure, "comparison")


def uncertainty():
    probe = probe_with()
    result = oem.restore(probe.frame(TISSUE), calibrated(probe))
    figure = Figure(figsize=(7.4, 6), layout="constrained")
    axes = figure.subplot_mosaic("ab;cc", height_ratios=(3, 2))
    figure.colorbar(show(axes["a"], "Picture", result.image, (0, 1)))
    top = np.percentile(result.uncertainty[MIDDLE], 99.5)
    figure.colorbar(show(axes["b"], "Uncertainty", result.uncertainty, (0, top), "magma"))

    row = len(TISSUE[MIDDLE]) // 2
    mean, std, truth = (each[MIDDLE][row] for each in (result.image, result.uncertainty, TISSUE))
    axes["a"].axhline(row, color="C0")
    band = mean - 2 * std, mean + 2 * std
    axes["c"].fill_between(range(len(mean)), *band, alpha=0.3, label="± 2 × uncertainty")
    axes["c"].plot(mean, label="picture")
    axes["c"].plot(truth, "k:", label="true scene")
    axes["c"].set(xlabel="Pixels along the line", ylabel="Brightness (flat = 1)", xmargin=0)
    axes["c"].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    save(figure, "uncertainty")


def pair(name, fault, cure):
    """Each side is what `show` takes after its axes."""
    figure = Figure(figsize=(6, 3.25), layout="constrained")
    for axes, side in zip(figure.subplots(1, 2), (fault, cure), strict=True):
        show(axes, *side)
    save(figure, f"faults/{name}")


def faults():
    probe, limits = probe_with(), (0, 1.0)
    calibration, frame = calibrated(probe), probe.frame(TISSUE)
    good = restored(probe, TISSUE, calibration)

    unflattened = restored(probe, TISSUE, oem.calibrate(frame, flat_field=False))
    own_limits = np.percentile(unflattened[MIDDLE], (0.5, 99.7))
    pair("no_flat", ("No flat", unflattened, own_limits), ("With a flat", good, limits))

    glowing = restored(probe, TISSUE, oem.calibrate(probe.flat(REPEATS)))
    pair("no_background", ("No background", glowing, limits), ("With a background", good, limits))

    moved = probe.replugged((0.7, 0.5))
    aligned = calibration.align(moved.frame(TISSUE))
    pair(
        "moved",
        ("Moved by a pixel", restored(moved, TISSUE, calibration), limits),
        ("Aligned", restored(moved, TISSUE, aligned), limits),
    )

    bright, wide = 8 * TISSUE, (0, 8)
    pair(
        "saturated",
        ("Saturated", restored(probe_with(camera=Camera(exposure=0.7)), bright), wide),
        ("Shorter exposure", restored(probe_with(camera=Camera(exposure=0.12)), bright), wide),
    )

    dim = restored(probe_with(camera=Camera(exposure=0.01)), TISSUE)
    pair("dark", ("Too little light", dim, limits), ("Enough light", good, limits))

    # Grey bars, so that both the dark and the bright overshoot show.
    tight, bars = probe_with(coupling=oem.Coupling.none()), 0.25 + 0.5 * CHART
    strong = calibrated(tight).with_coupling(oem.Coupling(alpha=0.6))
    pair(
        "halos",
        ("Coupling too strong", restored(tight, bars, strong), limits),
        ("The right coupling", restored(tight, bars, strong.with_coupling(tight.coupling)), limits),
    )

    burst = probe.frame(bars, np.random.default_rng(0).uniform(-PITCH, PITCH, (8, 2)))
    pair(
        "aliased",
        ("One frame", oem.restore(burst[0], calibration).image, limits),
        ("Eight frames, fused", oem.fuse(burst, calibration).image, limits),
    )

    dirt = 1 - 0.6 * blobs([(110, 120), (200, 150), (140, 215)], radius=8)
    dirty_flat = np.stack([probe.frame(dirt, seed=seed) for seed in range(REPEATS)])
    renewed = oem.calibrate(dirty_flat, background=probe.background(REPEATS))
    pair(
        "dust",
        ("Dirt since the flat", restored(probe, dirt * bars, calibration), limits),
        ("With a new flat", restored(probe, dirt * bars, renewed), limits),
    )

    alive = np.hypot(*(calibration.cores - (205, 160)).T) > 5 * PITCH
    blind = oem.restore(frame, calibration.with_cores(calibration.cores[alive]))
    top = blind.uncertainty[MIDDLE].max()
    pair(
        "dead_patch",
        ("A dead patch", blind.image, limits),
        ("Its uncertainty", blind.uncertainty, (0, top), "magma"),
    )


def blobs(centres, radius):
    rows, columns = np.indices(SHAPE)
    return sum(np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / radius**2) for r, c in centres)


def screenshots():
    """In a process of their own, with napari's default settings and a screen that is big enough."""
    script = Path(__file__).with_name("make_screenshots.py")
    screen = display.VIRTUAL_SCREEN if display.LINUX else ()
    with tempfile.TemporaryDirectory() as folder:
        variables = {**os.environ, "NAPARI_CONFIG": str(Path(folder) / "settings.yaml")}
        if screen:
            variables["QT_QPA_PLATFORM"] = "xcb"
        subprocess.run([*screen, sys.executable, script], env=variables, check=True)


if __name__ == "__main__":
    comparison()
    uncertainty()
    # The faults are made on purpose.
    warnings.simplefilter("ignore", oem.OEMWarning)
    faults()
    screenshots()
