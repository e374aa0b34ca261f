"""Writing a file so that it appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_oem.errors import InputError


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
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        check_writable(target, overwrite=overwrite)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
