"""Our times on usaf.tif as ratios to PyFibreBundle's, taken in turns in one run.

python benchmarks/speed.py
"""

import argparse
import itertools
import statistics
import time

import numpy as np
from peer import REAL_DATA, Peer

import napari_oem as oem

THEIR_CALIBRATION = "cal = pybundle.calib_tri_interp(flat, 5.2, 920, normalise=flat, filterSize=1)"
THEIR_FRAME = "pybundle.recon_tri_interp(frame, cal, numba=True)"
FRAMES_A_TURN = 50
PAUSE = 0.3  # Lets the other side's idle threads stop spinning.


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(ours, theirs, turns, repeats=1):
    """Median times of both sides. The first turn warms them up, and is not counted."""
    times = [], []
    for turn in range(turns + 1):
        for side, timed in zip(times, (lambda: seconds(ours), theirs), strict=True):
            time.sleep(PAUSE)
            taken = [timed() for _ in range(repeats)]
            side += taken if turn else []
    return tuple(map(statistics.median, times))


def bytes_touched(restorer, frame):
    """The frame, the picture, and the weights of the filter and of the interpolation."""
    (channel,) = restorer._channels()
    stencils = channel.interpolator._stencil, channel.deconvolver.filter(0)._stencil
    weights = sum(array.nbytes for stencil in stencils for array in vars(stencil).values())
    return frame.nbytes + 4 * frame.size + weights


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--no-mcmc", action="store_true")
    options = parser.parse_args()
    flat, frame, *moved = (
        np.asarray(oem.read_frames(REAL_DATA / f"{name}.tif")[0])
        for name in ("usaf_flat", "usaf", *(f"shifted/{number}" for number in range(1, 13)))
    )
    calibration = oem.calibrate(flat)
    restorer = oem.Restorer(calibration, frame)
    admm = oem.Restorer(calibration, frame, "admm")
    values, noise = calibration.sample(frame), calibration.noise_std(frame)
    clip = itertools.cycle(moved)
    glaring = frame.copy()
    for row, column in np.random.default_rng(0).integers((250, 400), (700, 900), (20, 2)):
        glaring[row : row + 8, column : column + 8] = 255

    def sampler():
        oem.deconvolve(values, calibration.cores, "mcmc", measured_noise=noise, seed=0)

    per_frame = {
        "`restorer(frame)`": lambda: restorer(frame),
        "`restorer(frame)`, ADMM": lambda: admm(frame),
        "`restorer(frame)`, 12 moving frames": lambda: restorer(next(clip)),
        "`restorer(frame)`, 20 saturated spots": lambda: restorer(glaring),
        "`restorer(frame).uncertainty`": lambda: restorer(frame).uncertainty,
    }
    once = {
        "`calibrate`": lambda: oem.calibrate(flat),
        "`restore`, VB": lambda: oem.restore(frame, calibration).uncertainty,
        "`restore`, ADMM": lambda: oem.restore(frame, calibration, "admm").uncertainty,
        "`Restorer(...)`": lambda: oem.Restorer(calibration, frame),
    }

    print("| Ours | Time | Theirs | Time | Ratio |\n|---|---|---|---|---|")

    def show(name, their_name, ours, theirs):
        scale, unit = (1e3, "ms") if theirs < 0.1 else (1, "s")
        times = f"{ours * scale:.2f} {unit} | {their_name} | {theirs * scale:.2f} {unit}"
        print(f"| {name} | {times} | {ours / theirs:.2f} |", flush=True)

    with Peer() as peer:
        peer.run(THEIR_CALIBRATION, flat=flat, frame=frame)
        for name, call in per_frame.items():
            times = in_turns(call, lambda: peer.run(THEIR_FRAME), options.turns, FRAMES_A_TURN)
            show(name, "`recon_tri_interp`", *times)
        for name, call in once.items():
            times = in_turns(call, lambda: peer.run(THEIR_CALIBRATION), options.turns)
            show(name, "`calib_tri_interp`", *times)
        if not options.no_mcmc:
            times = in_turns(sampler, lambda: peer.run(THEIR_CALIBRATION), 1)
            show("`deconvolve`, MCMC, 2 × 1,500 sweeps", "`calib_tri_interp`", *times)

    size = bytes_touched(restorer, frame)
    source, target = np.ones(size, np.uint8), np.ones(size, np.uint8)
    times = in_turns(
        lambda: restorer(frame),
        lambda: seconds(lambda: np.copyto(target, source)),
        options.turns,
        FRAMES_A_TURN,
    )
    show("`restorer(frame)`", f"a plain copy of {size / 1e6:.0f} MB", *times)


if __name__ == "__main__":
    main()
