"""Install all that the tests need and run the quick ones.

Further arguments go to pytest: ``-m slow`` runs the others.
"""

import sys

import display
import environment

# Two workers that each start a thread for every core would only fight over the cores.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
# Each takes one half, and so compiles and sets up little of what the other does.
TWO_WORKERS = ("--numprocesses=2", "--dist=worksteal")


def main():
    environment.install("test")
    pytest = ("-m", "pytest", *TWO_WORKERS, "-m", "not slow", *sys.argv[1:])
    if display.LINUX and display.install_packages(virtual_screen=True):
        variables = {**ONE_THREAD, "QT_QPA_PLATFORM": "xcb"}
        return environment.run(*pytest, launcher=display.VIRTUAL_SCREEN, variables=variables)
    if display.LINUX and not display.has_screen():
        return 1
    return environment.run(*pytest, variables=ONE_THREAD)


if __name__ == "__main__":
    sys.exit(main())
