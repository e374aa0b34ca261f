"""Timings taken in turns, and the table of ratios that the speed benchmarks print."""

import statistics
import time
from typing import NamedTuple

PAUSE = 0.2  # Lets the idle threads of whatever ran before stop spinning.


class Timing(NamedTuple):
    """Seconds on the clock, and summed over the processors."""

    wall: float
    cpu: float | None


class Row(NamedTuple):
    """Our figure beside another of the same run, and the most that their ratio should be."""

    work: str
    ours: Timing | float  # A plain number is megabytes.
    against: str
    theirs: Timing | float
    target: float | None = None


def timed(call):
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    return Timing(time.perf_counter() - wall, time.process_time() - cpu)


def median(timings):
    return Timing(*map(statistics.median, zip(*timings, strict=True)))


def in_turns(timers, turns, repeats=1):
    """The median `Timing` of each of the named `timers`. A first turn warms them up, uncounted."""
    taken = {name: [] for name in timers}
    for turn in range(turns + 1):
        for name, timer in timers.items():
            time.sleep(PAUSE)
            timings = [timer() for _ in range(repeats)]
            taken[name] += timings if turn else []
    return {name: median(timings) for name, timings in taken.items()}


def print_table(rows):
    """Print each row as it comes."""
    print("| Work | Ours | Against | Theirs | Ratio | Target | Ratio of CPU time |")
    print("|---|---|---|---|---|---|---|")
    for work, ours, against, theirs, target in rows:
        is_time = isinstance(ours, Timing)
        ratio = ours.wall / theirs.wall if is_time else ours / theirs
        # Windows counts CPU time in ticks longer than a frame, and none for other processes.
        cpu_ratio = f"{ours.cpu / theirs.cpu:.2f}" if is_time and theirs.cpu else ""
        verdict = "" if target is None else f"{target:g}{', missed' if ratio > target else ''}"
        cells = work, _amount(ours), against, _amount(theirs), f"{ratio:.2f}", verdict, cpu_ratio
        print(f"| {' | '.join(cells)} |", flush=True)


def _amount(figure):
    if not isinstance(figure, Timing):
        return f"{figure:.0f} MB"
    return f"{1e3 * figure.wall:.1f} ms" if figure.wall < 0.1 else f"{figure.wall:.2f} s"
