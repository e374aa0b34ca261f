"""Outputs that belong together appear together, whole, or not at all."""

import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from napari_oem.errors import InputError
from napari_oem.io.atomic import NotRenamed, check_writable, flush, retried
from napari_oem.io.export.names import UNFINISHED
from napari_oem.io.export.writers import read_record


class Protected:
    """Input files, known by any of their names, and the folders that hold them."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        paths = {path.resolve() for path in inputs}
        paths |= {folder for path in paths for folder in path.parents}
        self._identities = {_identity(path) for path in paths if path.exists()}

    def __contains__(self, path: Path) -> bool:
        return path.exists() and _identity(path) in self._identities

    def check(self, targets: Iterable[Path]) -> None:
        """Raise `InputError` if writing a target would replace an input."""
        for target in targets:
            if target in self:
                raise InputError(f"Writing {target} would destroy an input. Choose another name.")


def check_targets(targets: Iterable[Path], *, overwrite: bool) -> None:
    """Raise `InputError` unless every target can be written without losing anything."""
    for target in targets:
        if target.is_dir() and read_record(target) is None:
            raise InputError(
                f"{target} is a folder that napari-oem did not write, so it is never replaced. "
                "Choose another name."
            )
        check_writable(target, overwrite=overwrite)
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise InputError(f"{target} is not an ordinary file. Choose another name.")
        if not os.access(target.parent, os.W_OK):
            raise InputError(f"Cannot write {target}: its folder is read-only. Choose another.")


@contextmanager
def staged(targets: Collection[Path], *, overwrite: bool) -> Iterator[dict[Path, Path]]:
    """Give a scratch path for each target, and `publish` them if the block succeeds."""
    check_targets(targets, overwrite=overwrite)
    scratch_of = {target: _beside(target, UNFINISHED) for target in targets}
    with ExitStack() as clean_up:
        for scratch in scratch_of.values():
            clean_up.callback(remove, scratch)
        yield scratch_of
        try:
            publish(scratch_of, overwrite=overwrite)
        except NotRenamed:
            clean_up.pop_all()
            raise


def publish(scratch_of: Mapping[Path, Path], *, overwrite: bool) -> None:
    """Rename each scratch path to its target, the first one last.

    A failure undoes them all, and raises `NotRenamed`.
    """
    for scratch in scratch_of.values():
        for file in scratch.rglob("*") if scratch.is_dir() else [scratch]:
            if file.is_file():
                flush(file)
    check_targets(scratch_of, overwrite=overwrite)
    old = {target: _beside(target, ".old") for target in scratch_of if os.path.lexists(target)}
    # The old set leaves before the new one comes, so a new picture never has an old uncertainty.
    moves = [*old.items(), *((scratch_of[target], target) for target in reversed([*scratch_of]))]
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            retried(source.rename, destination)
    except BaseException as error:
        with suppress(OSError):
            for source, destination in reversed(begun):
                if not os.path.lexists(source):
                    retried(destination.rename, source)
        if not isinstance(error, OSError):
            raise
        kept = [(scratch, target) for target, scratch in scratch_of.items() if scratch.exists()]
        raise NotRenamed.after(error, kept) from error
    for aside in old.values():
        remove(aside)


def remove(path: Path) -> None:
    """Delete a file or folder that we made, if it is there."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _identity(path: Path) -> object:
    status = path.stat()
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _beside(target: Path, ending: str) -> Path:
    # Shortened, since file systems limit a name to 255 bytes.
    return target.with_name(f"{target.name[:50]}.{uuid.uuid4().hex[:8]}{ending}")
