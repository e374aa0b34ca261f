"""An unfinished Zarr run: ``out.zarr.partial/``, which a later run can continue."""

import json
import re
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import locket
import numpy as np

from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.io.atomic import atomic_path
from napari_oem.io.export.names import UNFINISHED
from napari_oem.io.export.staging import remove

_RUN, _LOCK, _JOURNAL = "run.json", "lock", "checksums"
_STORES = re.compile(r"stores-[0-9a-f]{8}")
_OUR_NAMES = re.compile(rf"{_LOCK}|{_RUN}(\.\w+\{UNFINISHED})?|{_STORES.pattern}")
_DEFAULT_OPTIONS = {
    "max_iterations": defaults.MAX_ITERATIONS,
    "sweeps": defaults.MCMC_SWEEPS,
    "chains": defaults.MCMC_CHAINS,
    "step": defaults.MCMC_STEP,
    "credible_level": defaults.CREDIBLE_LEVEL,
}


class Unfinished:
    """The stores of a run, and a journal with a checksum for each frame that is in them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.done = 0
        self._journal = folder / _JOURNAL

    def verified(self, stores: Mapping[str, Any]) -> Iterator[int]:
        """Count up `done` over the frames that really are stored, as after a power cut."""
        lines = self._journal.read_bytes().split(b"\n")[:-1] if self._journal.exists() else []
        for index, line in enumerate(lines):
            try:
                stored = checksum({content: store.read(index) for content, store in stores.items()})
            except (OSError, RuntimeError, ValueError):  # A chunk that cannot be decoded.
                break
            if line != b"%d" % stored:
                break
            self.done += 1
            yield self.done
        with self._journal.open("ab") as journal:
            journal.truncate(sum(len(line) + 1 for line in lines[: self.done]))

    def note(self, frame_checksum: int) -> None:
        """Record that the next frame is stored."""
        with self._journal.open("ab") as journal:
            journal.write(b"%d\n" % frame_checksum)
        self.done += 1


def checksum(pictures: Mapping[str, np.ndarray]) -> int:
    value = 0
    for picture in pictures.values():
        value = zlib.crc32(np.ascontiguousarray(picture, "<f4").data, value)
    return value


def unfinished_path(output: Path) -> Path:
    return output.with_name(output.name + UNFINISHED)


def check_unfinished(output: Path, *, resume: bool, overwrite: bool) -> None:
    """Raise `InputError` if starting on `output` would throw work, or another's files, away."""
    folder = unfinished_path(output)
    if _read_run(folder) is not None:
        if not (resume or overwrite):
            raise InputError(
                f"{folder} holds an unfinished run. "
                "Continue it with --resume, or start again with --overwrite."
            )
    elif folder.exists() and not (
        folder.is_dir() and all(_OUR_NAMES.fullmatch(entry.name) for entry in folder.iterdir())
    ):
        raise InputError(f"{folder} is in the way, and is not a run of napari-oem. Move it.")


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """The names of the settings in which an earlier run differs from this one."""
    earlier = _spelt_out(stored)
    return [
        name
        for name, value in _spelt_out(wanted).items()
        if name in wanted and earlier.get(name) != value
    ]


def _spelt_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the defaults filled in, so that Python, napari and the command resume each other."""
    options = {k: v for k, v in (settings.get("options") or {}).items() if v is not None}
    prior = options.get("prior")
    if isinstance(prior, dict) and all(v is None for k, v in prior.items() if k != "units"):
        del options["prior"]
    reading = {name: value for name, value in (settings.get("reading") or {}).items() if value}
    # Version 0.1 had neither of these, and so did not store them.
    older = {"adaptive": False, "linear": False}
    return {**older, **settings, "options": _DEFAULT_OPTIONS | options, "reading": reading}


def check_same_run(path: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Raise `InputError` unless what is stored at `path` was made as `wanted`."""
    changed = differences(stored, wanted)
    if "software" in changed:
        raise InputError(
            f"Cannot resume {path}: {stored.get('software')} began it, and its frames may differ "
            f"from those of {wanted['software']}. Finish it with that version, or start again "
            "with --overwrite instead of --resume."
        )
    if changed:
        flag = "--adaptive" if stored.get("adaptive") else "--no-adaptive"
        raise InputError(
            f"Cannot resume {path}: this run differs in {', '.join(changed).replace('_', ' ')}. "
            f"Repeat the first run's command{f' with {flag}' * ('adaptive' in changed)}, "
            "or start again with --overwrite instead of --resume."
        )


@contextmanager
def unfinished_run(
    output: Path, identity: Mapping[str, Any], *, resume: bool
) -> Iterator[Unfinished]:
    """Start or continue the run for `output`. Its folder outlives an interrupt or a full disk."""
    folder = unfinished_path(output)
    folder.mkdir(exist_ok=True)
    lock = locket.lock_file(str(folder / _LOCK), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise InputError(f"Another run is writing {output}. Wait for it to end.") from None
    keep = True
    try:
        run = _read_run(folder) if resume else None
        resumed = run is not None
        if run is not None:
            check_same_run(folder, run["identity"], identity)
        else:
            keep = False
            run = _start(folder, identity)
        unfinished = Unfinished(folder / run["stores"])
        try:
            yield unfinished
        except BaseException as error:
            # Bad input leaves nothing behind, but never costs an earlier run its work.
            keep = resumed or (unfinished.done > 0 and not isinstance(error, InputError))
            raise
        keep = False
    finally:
        lock.release()
        if not keep:
            remove(folder)


def _start(folder: Path, identity: Mapping[str, Any]) -> dict[str, Any]:
    for entry in folder.iterdir():
        if entry.name not in (_LOCK, _RUN):
            remove(entry)
    # A new name, so that workers still busy with an abandoned run cannot write into this one.
    run: dict[str, Any] = {"identity": identity, "stores": f"stores-{uuid.uuid4().hex[:8]}"}
    with atomic_path(folder / _RUN, overwrite=True) as scratch:
        scratch.write_text(json.dumps(run), encoding="utf-8")
    (folder / run["stores"]).mkdir()
    return run


def _read_run(folder: Path) -> dict[str, Any] | None:
    try:
        run = json.loads((folder / _RUN).read_bytes())
        return (
            run if _STORES.fullmatch(run["stores"]) and isinstance(run["identity"], dict) else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
