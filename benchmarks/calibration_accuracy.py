"""How well `calibrate` finds cores, reads them and measures their noise.

Prints the tables of docs/figures.md. The real frames are read from ../shared/data.
"""

import sys
from pathlib import Path

import numpy as np
from peer import REAL_DATA

import napari_oem as oem
from napari_oem.defaults import READINGS
from napari_oem.simulation import Camera, Probe, tissue

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from core_scores import against_truth, crowding_and_gaps, noise_scores, true_index

FLATS = {
    "plain": {},
    "70% vignetting, dust, clipped outline": {"vignetting": 0.7, "dust": 10, "outline": "clipped"},
    "saturated, hot pixels, square outline": {
        "camera": Camera(exposure=1.1, hot_pixels=1e-3),
        "outline": "square",
    },
    "dim: 8 bits, grey levels 8 to 35": {
        "camera": Camera(bit_depth=8, exposure=0.105, black_level=0.03)
    },
    "wide spots (0.3 pitch)": {"spot_width": 0.3},
}
CAMERAS = {
    "shot noise, 60% background": {},
    "90% background": {"background_share": 0.9},
    "mostly read noise": {"camera": Camera(read_noise=200)},
    "3 px pitch": {"pitch": 3},
}


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def probe_of(pitch=5, **options):
    return Probe((int(50 * pitch),) * 2, pitch=pitch, **options)


def real_flats():
    for name in ("usaf_flat", "ferrule_flat", "fine_pitch_flat", "colour_flat"):
        found = oem.calibrate(oem.read_frames(REAL_DATA / f"{name}.tif"))
        shares = [f"{share:.2%}" for share in crowding_and_gaps(found)]
        yield f"`{name}.tif`", f"{len(found.cores):,}", f"{found.pitch:.2f}", *shares


def simulated_flats():
    for name, options in FLATS.items():
        probes = [probe_of(pitch, **options) for pitch in (3, 4, 6, 12, 20)]
        scores = np.array([against_truth(oem.calibrate(p.flat()).cores, p) for p in probes])
        recall, precision, _ = scores.min(axis=0)
        yield name, f"{recall:.2%}", f"{precision:.2%}", *(f"{e:.3f}" for e in scores[:, 2])


def readings():
    for pitch, width in ((6, 0.22), (4, 0.28), (3.3, 0.33)):
        probe = probe_of(pitch, spot_width=width, background_share=0.2)
        scene = np.random.default_rng(0).random(probe.shape)
        errors = []
        for reading in READINGS:
            found = oem.calibrate(probe.flat(8), background=probe.background(8), reading=reading)
            truth = probe.coupled(probe.light(scene))[true_index(found, probe)]
            errors.append(np.sqrt(np.nanmean((found.sample(probe.frame(scene)) - truth) ** 2)))
        yield pitch, width, *(f"{error:.4f}" for error in errors)


def noise():
    for name, options in CAMERAS.items():
        probe = probe_of(**options)
        scene = tissue(probe.shape, alveolus=50)
        found = [oem.calibrate(probe.flat(n), background=probe.background(n)) for n in (1, 8)]
        yield name, *(f"{np.nanstd(noise_scores(each, probe, scene)[0]):.2f}" for each in found)


def clips():
    def errors(clip, flat, background=None):
        found = oem.calibrate(clip, background=background)
        mean, truth = (
            oem.calibrate(each, background=background, cores=found.cores).gain
            for each in (clip.mean(axis=0), flat)
        )
        return [f"{np.log(np.abs(gain / truth)).std():.1%}" for gain in (mean, found.gain)]

    probe, scene = probe_of(background_share=0.3), tissue((800, 800), alveolus=60)
    for count in (30, 100):
        clip = probe.frame(scene, np.random.default_rng(0).normal(4, 3, (count, 2)).cumsum(axis=0))
        yield f"simulated tissue, {count} frames", *errors(clip, probe.flat(8), probe.background(8))
    real = np.asarray(oem.read_frames([REAL_DATA / "shifted" / f"{n}.tif" for n in range(1, 13)]))
    yield "real chart, 12 frames", *errors(real, oem.read_frames(REAL_DATA / "usaf_flat.tif"))


if __name__ == "__main__":
    table("Real flats", ["Flat", "Cores", "Pitch (px)", "Crowded", "Gaps"], real_flats())
    pitches = ["3 px", "4 px", "6 px", "12 px", "20 px"]
    table("Simulated flats", ["Flat", "Recall", "Precision", *pitches], simulated_flats())
    table("RMS error of core values", ["Pitch (px)", "Spot width", *READINGS], readings())
    table("True over measured noise", ["Probe", "One flat", "Eight flats"], noise())
    table("Error of gains from a clip", ["Clip", "Plain mean", "`calibrate`"], clips())
