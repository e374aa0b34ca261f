"""Writing a file so that it appears whole or not at all."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_oem.errors import InputError

# Virus scanners and indexers on Windows hold a new file for a moment.
_PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


class NotRenamed(PermissionError):
    """Finished files could not be given their names. The message says where they are kept."""

    @classmethod
    def after(cls, error: OSError, moves: Iterable[tuple[Path, Path]]) -> "NotRenamed":
        left = ", and ".join(f"{kept} to {name.name}" for kept, name in moves)
        return cls(
            f"The work is finished and kept, but could not be given its name: "
            f"{str(error.strerror or error).rstrip('.')}. Close any program that holds the files, "
            f"then rename {left}."
        )


def retried(action: Callable[..., object], *arguments: object) -> None:
    """``action(*arguments)``, tried for a few seconds while another program holds the file."""
    for pause in _PAUSES_SECONDS:
        try:
            action(*arguments)
            return
        except OSError as error:
            if not (isinstance(error, PermissionError) or error.errno == errno.EBUSY):
                raise
        time.sleep(pause)
    action(*arguments)


def flush(file: Path) -> None:
    """Wait until `file` is on disk: network disks may report that they are full only now."""
    # A scanner that holds the file is no reason to give it up.
    with suppress(PermissionError), file.open("rb+") as written:
        os.fsync(written.fileno())


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise `InputError` if `path` cannot be made, or would replace a file unasked."""
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or ask to overwrite it "
            "(--overwrite, or overwrite=True in Python)."
        )


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Give a scratch path to write to, and rename it to `path` if the block succeeds."""
    target = Path(path)
    check_writable(target, overwrite=overwrite)
    scratch = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        flush(scratch)
        check_writable(target, overwrite=overwrite)
    except BaseException:
        with suppress(OSError):
            scratch.unlink()
        raise
    try:
        retried(scratch.replace, target)
    except OSError as error:
        raise NotRenamed.after(error, [(scratch, target)]) from error
