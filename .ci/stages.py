"""Run the checks. Name stages to run only those; what follows -- goes to pytest."""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import environments
from environments import ROOT, Environment, uv

sys.path.append(str(ROOT / "scripts"))
import display

# The readers, the writers and the main job.
AT_THE_FLOOR = ["tests/io", "tests/batch/test_restore_files.py", "tests/released/test_files.py"]


class Stages:
    """Each stage gets a `run` that raises if its command fails."""

    def __init__(self, outside, for_pytest):
        self._outside, self._for_pytest = outside, for_pytest
        self._newest_python = environments.newest_python()
        self._newest = Environment(environments.HOME / "newest")
        self._installing = threading.Lock()

    def tests(self, run):
        """The README's test command, on the newest Python with the newest libraries."""
        self._readme_tests(run, *self._for_pytest)

    def lint(self, run):
        """Style, the direction of imports, and types."""
        self._install_newest(run)
        failures = []
        for line in ("ruff check .", "ruff format --check .", "lint-imports", "mypy"):
            program, *arguments = line.split()
            try:
                run(self._newest.program(program), *arguments)
            except subprocess.CalledProcessError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def docs(self, run):
        """The manual's site, with warnings as errors."""
        self._install_newest(run)
        run(self._newest_python, "scripts/docs.py", OEM_VENV=self._newest.folder)

    def oldest(self, run):
        """A built wheel on the oldest Python, with every dependency at its floor."""
        python = self._wheel_at_the_floor(run, "oldest").python
        run(*screen(), python, ROOT / "scripts" / "check_install.py", cwd=self._outside)
        run(python, "-m", "pytest", "-q", "-m", "not slow", *(self._for_pytest or AT_THE_FLOOR))

    def git(self, run):
        """The last commit from a git URL, with no extras and so with no Qt."""
        bare = Environment(self._outside / "git")
        bare.create(
            run, self._newest_python, f"napari-oem @ git+{ROOT.as_uri()}", "-cconstraints.txt"
        )
        run(bare.python, ROOT / "scripts" / "check_install.py", "--no-qt", cwd=self._outside)

    def slow(self, run):
        """The tests that are marked slow."""
        self._readme_tests(run, "-m", "slow", *self._for_pytest)

    def floors(self, run):
        """All the quick tests, widgets too, with every dependency at its floor."""
        self._all_quick_tests(run, self._wheel_at_the_floor(run, "floors"))

    def unpinned(self, run):
        """All the quick tests with what a fresh install gets today."""
        fresh = Environment(self._outside / "unpinned")
        fresh.create(run, self._newest_python, f"{ROOT}[test]")
        self._all_quick_tests(run, fresh)

    def fiji(self, run):
        """Our results in Bio-Formats and ImageJ. Needs Java, and Debian or Ubuntu."""
        with_pip = Environment(self._outside / "fiji")
        with_pip.create(run, self._newest_python, ROOT, "pip", "-cconstraints.txt")
        run(with_pip.python, "scripts/check_in_fiji.py")

    def _install_newest(self, run):
        install = "-c", "import environment; environment.install('test')"
        with self._installing:
            run(self._newest_python, *install, cwd=ROOT / "scripts", OEM_VENV=self._newest.folder)

    def _readme_tests(self, run, *arguments):
        self._install_newest(run)
        run(self._newest_python, "scripts/test.py", *arguments, OEM_VENV=self._newest.folder)

    def _all_quick_tests(self, run, environment):
        pytest = ("-m", "pytest", "-q", "--numprocesses=2", "-m", "not slow", *self._for_pytest)
        run(*screen(), environment.python, *pytest)

    def _wheel_at_the_floor(self, run, name):
        built, floors = self._outside / f"{name}-dist", self._outside / f"{name}-floors.txt"
        run(uv(), "build", "--quiet", "--python", self._newest_python, "--out-dir", built)
        floors.write_text("\n".join(environments.floors()), encoding="utf-8")
        [wheel] = built.glob("*.whl")
        environment = Environment(self._outside / name)
        pins = (f"-c{floors}", "-c.ci/oldest-constraints.txt")
        environment.create(run, environments.oldest_python(), f"{wheel}[test]", *pins)
        return environment


# A group's first stage prints as it goes. The rest run in turn beside it, and so use the time
# that it spends on the network or on one core.
QUICK = [["tests", "oldest", "git", "lint", "docs"]]
LONG = [["slow"], ["floors"], ["unpinned"], ["fiji"]]


def screen():
    """What to put before a command that opens windows."""
    return display.VIRTUAL_SCREEN if display.LINUX else ()


def run_stage(stages, name, *, live):
    """The stage's line for the summary, and whether it passed."""
    started, passed = time.monotonic(), True
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:

        def run(*command, cwd=ROOT, **variables):
            subprocess.run(
                [str(part) for part in command],
                cwd=cwd,
                env=os.environ | {key: str(value) for key, value in variables.items()},
                stdout=None if live else log,
                stderr=subprocess.STDOUT,
                check=True,
            )

        title = f"== {name}: {getattr(stages, name).__doc__}"
        print(title if live else f"== {name} has begun", flush=True)
        try:
            getattr(stages, name)(run)
        except (subprocess.CalledProcessError, OSError) as error:
            passed = False
            print(f"{name}: {error}", flush=True)
        if not live:
            log.seek(0)
            print(f"{title}\n{log.read()}", flush=True)
    return f"{name:9}{'ok' if passed else 'FAILED':7}{time.monotonic() - started:4.0f} s", passed


def main():
    names = [name for group in QUICK + LONG for name in group]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stages", nargs="*", metavar="STAGE", help=", ".join(names))
    parser.add_argument("--long", action="store_true", help="the stages of .ci/long")
    parser.add_argument("--no-real-data", action="store_true", help="skip tests that need it")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    asked = parser.parse_args(sys.argv[1:split])
    if unknown := set(asked.stages) - set(names):
        parser.error(f"there is no stage {unknown.pop()}")
    groups = [[name] for name in asked.stages] or (LONG if asked.long else QUICK)

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Without bytecode, each process that a test starts would compile the libraries' source again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.stdout.reconfigure(errors="backslashreplace")
    if not asked.no_real_data:
        os.environ["OEM_REQUIRE_REAL_DATA"] = "1"
    if display.LINUX:
        os.environ["QT_QPA_PLATFORM"] = "xcb"
        if not display.install_packages(virtual_screen=True):
            return 1
    # scripts/test.py installs with uv if it finds it, which saves minutes.
    os.environ["PATH"] += os.pathsep + str(Path(uv()).parent)

    results = []
    with tempfile.TemporaryDirectory() as outside, ThreadPoolExecutor(2) as pool:
        stages = Stages(Path(outside).resolve(), sys.argv[split + 1 :])
        for group in groups:
            running = [pool.submit(run_stage, stages, n, live=n == group[0]) for n in group]
            results += [each.result() for each in running]
    print(*(line for line, _ in results), sep="\n")
    return int(not all(passed for _, passed in results))


if __name__ == "__main__":
    sys.exit(main())
