"""Run the speed benchmarks and print the manual's table. It takes about four minutes.

python benchmarks/run.py [PART ...]
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cold_start
import scaling
import speed
from ratios import Row, Timing, print_table

SLIDER_TARGET = 1.5


def slider_rows():
    """From slider.py, in a process of its own since it needs a screen."""
    command = [sys.executable, str(Path(__file__).with_name("slider.py"))]
    variables = dict(os.environ)
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(variables):
        if not shutil.which("xvfb-run"):
            print("The slider is left out: it needs a screen, or xvfb-run.", file=sys.stderr)
            return
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
        variables["QT_QPA_PLATFORM"] = "xcb"
    table = subprocess.check_output(command, env=variables, text=True)
    for line in table.partition("---|\n")[2].splitlines():
        pace, includes, *milliseconds, _ = (cell.strip() for cell in line.strip("|").split("|"))
        theirs, ours = (Timing(float(each) / 1e3, None) for each in milliseconds)
        work = f"A slider step on a restored clip, {pace}, with {includes}"
        yield Row(work, ours, "napari's step on an array", theirs, SLIDER_TARGET)


PARTS = {
    "cold": cold_start.rows,
    "warm": speed.rows,
    "slider": slider_rows,
    "scaling": scaling.rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; all by default")
    parts = parser.parse_args().parts or list(PARTS)
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    print_table(row for part in parts for row in PARTS[part]())


if __name__ == "__main__":
    main()
