"""Install napari-oem into .venv and restore a sample.

The sample opens in napari if there is a screen. Otherwise it is restored to files in
demo_output/, with a before-and-after picture.
"""

import argparse
import sys

import display
import environment


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", action="store_true", help="write files even with a screen")
    in_napari = not parser.parse_args().files and display.has_screen()
    environment.install("all" if in_napari else "")
    if in_napari:
        if display.install_packages(virtual_screen=False):
            print("Opening napari. Close its window to finish.", flush=True)
            if environment.run("examples/napari_session.py") == 0:
                return 0
        print("napari could not be shown, so the sample goes to files.", flush=True)
    return environment.run("scripts/before_and_after.py", environment.ROOT / "demo_output")


if __name__ == "__main__":
    sys.exit(main())
