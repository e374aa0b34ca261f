"""Our times on usaf.tif as ratios to PyFibreBundle's, taken in turns, with compiled code warm.

python benchmarks/speed.py
"""

import functools
import itertools
import warnings

import numpy as np
from peer import REAL_DATA, THEIR_CALIBRATION, THEIR_FRAME, Peer
from ratios import Row, in_turns, print_table, timed

import napari_oem as oem

FRAMES_A_TURN = 30
UNIT, FRAME = "PyFibreBundle's calibration", "PyFibreBundle's frame"


def read(name):
    return np.asarray(oem.read_frames(REAL_DATA / f"{name}.tif")[0])


def timers(calls):
    return {name: functools.partial(timed, call) for name, call in calls.items()}


def bytes_touched(restorer, frame):
    """The frame, the picture, and the weights of the filter and of the interpolation."""
    (channel,) = restorer._channels()
    stencils = channel.interpolator._stencil, channel.deconvolver.filter(0)._stencil
    weights = sum(array.nbytes for stencil in stencils for array in vars(stencil).values())
    return frame.nbytes + 4 * frame.size + weights


def first_pictures(peer, flat, frame, calibration, turns):
    plain = "`restore`, `adaptive=False`: learning, picture and uncertainty"
    adaptive = "`restore`, default settings"
    calls = {
        "`calibrate`": lambda: oem.calibrate(flat),
        plain: lambda: oem.restore(frame, calibration, adaptive=False).uncertainty,
        adaptive: lambda: oem.restore(frame, calibration).uncertainty,
        "`restore`, ADMM": lambda: oem.restore(frame, calibration, "admm").uncertainty,
        "`Restorer(...)`": lambda: oem.Restorer(calibration, frame),
    }
    targets = {"`calibrate`": 0.6, plain: 1.0}
    times = in_turns({UNIT: lambda: peer.timed(THEIR_CALIBRATION)} | timers(calls), turns)
    for name in calls:
        yield Row(name, times[name], UNIT, times[UNIT], targets.get(name))
    yield Row(adaptive, times[adaptive], "`adaptive=False`", times[plain], 2)

    with warnings.catch_warnings(action="ignore"):  # Too short to mix: it only compiles.
        oem.deconvolve_frame(frame, calibration, "mcmc", sweeps=20, seed=0)
    fits = []
    sampling = timed(lambda: fits.append(oem.deconvolve_frame(frame, calibration, "mcmc", seed=0)))
    samples = np.median(fits[0].effective_samples["intensity"])
    name = f"MCMC, default settings: {samples:.0f} effective samples at the median core"
    yield Row(name, sampling, UNIT, times[UNIT], 8)


def later_frames(peer, frame, calibration, turns):
    restorer, admm = (oem.Restorer(calibration, frame, method) for method in ("vb", "admm"))
    adaptive = oem.Restorer(calibration, frame, adaptive=True)
    clip = itertools.cycle([read(f"shifted/{number}") for number in range(1, 13)])
    glaring = frame.copy()
    for row, column in np.random.default_rng(0).integers((250, 400), (700, 900), (20, 2)):
        glaring[row : row + 8, column : column + 8] = 255
    plain = "`Restorer`: a picture"
    both = "`Restorer(adaptive=True)`: a picture and its uncertainty"
    work = {
        plain: (lambda: restorer(frame), None),
        f"{plain}, ADMM": (lambda: admm(frame), None),
        f"{plain}, 12 moving frames": (lambda: restorer(next(clip)), None),
        f"{plain}, 20 saturated spots": (lambda: restorer(glaring), 0.6),
        f"{plain} and its uncertainty": (lambda: restorer(frame).uncertainty, 0.6),
        f"{plain} and its uncertainty, moving": (lambda: restorer(next(clip)).uncertainty, 0.6),
        both: (lambda: adaptive(frame).uncertainty, 6),
        f"{both}, moving": (lambda: adaptive(next(clip)).uncertainty, 6),
    }
    size = bytes_touched(restorer, frame)
    source, target = np.ones(size, np.uint8), np.ones(size, np.uint8)
    copy = f"a plain copy of the {size / 1e6:.0f} MB that it touches"
    calls = {name: call for name, (call, _) in work.items()}
    calls[copy] = lambda: np.copyto(target, source)
    theirs = {FRAME: lambda: peer.timed(THEIR_FRAME)}
    times = in_turns(theirs | timers(calls), turns, FRAMES_A_TURN)
    for name, (_, most) in work.items():
        yield Row(name, times[name], FRAME, times[FRAME], most)
    yield Row(plain, times[plain], copy, times[copy])


def rows(turns=3):
    flat, frame = read("usaf_flat"), read("usaf")
    calibration = oem.calibrate(flat)
    with Peer() as peer:
        peer.run(THEIR_CALIBRATION, flat=flat, frame=frame)
        yield from first_pictures(peer, flat, frame, calibration, turns)
        yield from later_frames(peer, frame, calibration, turns)


if __name__ == "__main__":
    print_table(rows())
