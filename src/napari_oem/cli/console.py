"""What every command shares: one-line errors and warnings, signals, and exit statuses."""

import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from napari_oem.errors import InputError, OEMWarning

FAILED = 1
BAD_INPUT = 2

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

_subjects: list[Path] = []
_received: list[int] = []


class Stopped(BaseException):
    """A signal asked the command to end. Not an `Exception`, so that no batch carries on."""


def run(command: Callable[[], Any]) -> int:
    """The exit status of `command`, with any failure said in a line."""
    for stream in (sys.stdout, sys.stderr):
        # Windows' code pages and the C locale lack µ and λ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # It logs a lost scheduler with a traceback, which the command says in a line.
    logging.getLogger("distributed.client").disabled = True
    try:
        with _stopping_on_signals(), _plain_warnings():
            return command() or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.UsageError as error:
        say(f"Error: {_one_line(error.format_message())}")
        say(f"See {error.ctx.command_path if error.ctx else 'napari-oem'} --help.")
        return BAD_INPUT
    except Stopped as stop:
        say(" ".join(["Stopped.", *getattr(stop, "__notes__", [])]))
        return 128 + stop.args[0]
    except (InputError, OSError, MemoryError) as error:
        return complain(error)


def complain(error: BaseException, subject: Path | None = None) -> int:
    """Say what went wrong with `subject`, and return the exit status that fits."""
    if isinstance(error, InputError):
        message = _about(subject, f"{error} {_flags_that_mend(error)}")
    elif isinstance(error, MemoryError):
        message = _about(subject, "There is not enough memory. Close other programs.")
    elif isinstance(error, OSError):
        message = _about(subject, str(error))
    else:
        message = _about(subject, f"A fault in napari-oem, please report it: {error!r}")
    say(" ".join([f"Error: {_one_line(message)}", *getattr(error, "__notes__", [])]))
    return BAD_INPUT if isinstance(error, InputError) else FAILED


@contextmanager
def about(subject: Path) -> Iterator[None]:
    """Make errors and warnings in the block name the file `subject`."""
    _subjects.append(subject)
    try:
        yield
    except InputError as error:
        error.args = (_about(subject, str(error)),)
        raise
    finally:
        _subjects.pop()


def say(text: str) -> None:
    """A line of standard error, clear of any progress bar."""
    _write(text, sys.stderr)


def show(text: str) -> None:
    """Lines of standard output, clear of any progress bar."""
    _write(text, sys.stdout)


def stop_if_asked() -> None:
    """Raise `Stopped` again: callbacks from compiled code swallow what a handler raises."""
    if _received:
        raise Stopped(_received[0])


def _write(text: str, stream: Any) -> None:
    from tqdm import tqdm

    # Names in files must not steer the terminal.
    tqdm.write(_CONTROL_CHARACTERS.sub("?", text), file=stream)
    stream.flush()


def _flags_that_mend(error: InputError) -> str:
    """The readers speak of Python's keywords."""
    from napari_oem.io.readers.raw import NeedsLayout
    from napari_oem.io.tables.positions import NeedsColumns

    if isinstance(error, NeedsLayout):
        return "The flags are --width, --height, --pixel-format and --offset."
    if isinstance(error, NeedsColumns):
        return "The flag is --core-columns ROW COLUMN."
    return "The flag is --keep-colour." if "keep_colour=" in str(error) else ""


def _about(subject: Path | None, message: str) -> str:
    if subject is None:
        return message
    name = re.escape(subject.name or os.fspath(subject))
    is_named = re.search(rf"(^|[\s/\\'\"]){name}(?![\w-])", message)
    # A folder called "frames" is not named by a sentence that has this word in it.
    if is_named and (subject.suffix or f"{os.sep}{subject.name}" in message):
        return message
    return f"{subject}: {message}"


def _one_line(text: str) -> str:
    return " ".join(line.strip() for line in text.splitlines() if line.strip())


@contextmanager
def _plain_warnings() -> Iterator[None]:
    said: set[object] = set()

    def show_once(message: Any, *_where: Any, **_more: Any) -> None:
        subject = _subjects[-1] if _subjects else None
        # Every frame of a clip may warn alike, with other figures.
        kind = (subject, re.sub(r"\d[\d.,]*", "", str(message)))
        if kind not in said:
            said.add(kind)
            say(f"Warning: {_one_line(_about(subject, str(message)))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", OEMWarning)
        warnings.showwarning = show_once
        yield


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    def stop(number: int, _frame: Any) -> None:
        _received.append(number)
        raise Stopped(number)

    can_handle = threading.current_thread() is threading.main_thread()
    # Under nohup a hang-up is ignored, and must stay so.
    wanted = [n for n in _SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in wanted if can_handle}
    try:
        yield
    except Exception:
        stop_if_asked()  # A library turned the signal into an error of its own.
        raise
    finally:
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, handler)
